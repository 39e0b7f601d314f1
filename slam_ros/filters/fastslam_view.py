"""Which landmarks a scan can concern: those it may have detected, and those it should have.

The filter gets no scan, so it cannot see walls. It learns the scanner's field of view from the
detections, and each landmark's lines of sight from the places where it was seen.
"""

import math

import numpy as np

from slam_ros.filters.fastslam_landmarks import EVIDENCE, SEEN_AT, SIGHTINGS, Seen
from slam_ros.filters.fastslam_maps import FREE, SECTORS, Slots
from slam_ros.filters.fastslam_proposal import Candidates
from slam_ros.filters.particle_set import Symmetric3, Triple, wrap_angle
from slam_ros.models import se2
from slam_ros.numeric import Array, Indices, Mask, kernel
from slam_ros.records import NO_ID

VIEW_SECTORS = 16
RANGE_MARGIN = 1.1


class Lookout:
    """The fields of view of the robot's scanners, as far as detections have shown them."""

    def __init__(self) -> None:
        self._views: dict[tuple[int, ...], Array] = {}
        """For each mount and sector, the least and the greatest bearing of any detection."""

    def expect(
        self, slots: Slots, pose: Array, mount: Array, seen: Seen, matched: Indices
    ) -> tuple[Indices, Mask]:
        """Learn from a scan, in which detection j was of slot matched[j].

        Return the slots in view, and whether each has been seen along this line of sight.
        """
        key = tuple(round(4 * part) for part in mount.tolist())
        if key not in self._views:
            self._views[key] = np.tile([np.inf, -np.inf], (VIEW_SECTORS, 1))
        x, y, yaw = se2.compose(pose, mount).tolist()
        rays = _rays(seen.positions, np.array(mount, np.float64))
        _learn(self._views[key], slots, rays, seen, matched, yaw)
        return _find_expected(self._views[key], slots, rays, seen.radii, (x, y, yaw))


@kernel
def find_candidates(
    slots: Slots, poses: Array, owed: Symmetric3, seen: Seen, named: Indices, gate: float
) -> Candidates:
    """Pair detections with the slots that any particle's gate could reach.

    `named` holds the slot of each detection that has an id, or FREE.
    """
    (x, y, yaw), scatter, turn_scatter = _bounds(poses)
    cos, sin = math.cos(yaw), math.sin(yaw)
    starts = np.zeros(len(named) + 1, np.int64)
    found, count = np.empty(len(named) * len(slots), np.int64), 0
    for j in range(len(named)):
        forward, left = seen.positions[j, 0], seen.positions[j, 1]
        lever = math.hypot(forward, left)
        place = x + cos * forward - sin * left, y + sin * forward + cos * left
        deviation = math.sqrt(owed[0] + owed[3]) + lever * math.sqrt(owed[5])
        variance = deviation**2 + seen.covariances[j, 0, 0] + seen.covariances[j, 1, 1]
        reach = scatter + lever * turn_scatter + 2 * seen.radii[j]
        for slot in range(len(slots)):
            record = slots[slot]
            if seen.ids[j] != NO_ID:
                near = slot == named[j]
            else:
                distance = math.sqrt((record["x"] - place[0]) ** 2 + (record["y"] - place[1]) ** 2)
                gap = max(distance - reach - record["scatter"], 0.0)
                near = gap**2 < gate**2 * (variance + record["deviation"] ** 2)
            if near and record["id"] != FREE:
                found[count] = slot
                count += 1
        starts[j + 1] = count
    return Candidates(starts, found[:count])


@kernel
def _bounds(poses: Array) -> tuple[Triple, float, float]:
    """Return a central pose, and how far any particle is from it in position and in yaw."""
    left = bottom = least = math.inf
    right = top = most = -math.inf
    for i in range(len(poses)):
        turn = wrap_angle(poses[i, 2] - poses[0, 2])
        left, right = min(left, poses[i, 0]), max(right, poses[i, 0])
        bottom, top = min(bottom, poses[i, 1]), max(top, poses[i, 1])
        least, most = min(least, turn), max(most, turn)
    centre = (left + right) / 2, (bottom + top) / 2, poses[0, 2] + (least + most) / 2
    return centre, math.hypot(right - left, top - bottom) / 2, (most - least) / 2


@kernel
def _rays(positions: Array, mount: Array) -> Array:
    """Return each detection's range and bearing at the scanner."""
    rays = np.empty((len(positions), 2))
    for j in range(len(positions)):
        x, y = positions[j, 0] - mount[0], positions[j, 1] - mount[1]
        rays[j, 0], rays[j, 1] = math.hypot(x, y), wrap_angle(math.atan2(y, x) - mount[2])
    return rays


@kernel
def _learn(
    view: Array, slots: Slots, rays: Array, seen: Seen, matched: Indices, yaw: float
) -> None:
    for j in range(len(rays)):
        distance, bearing = rays[j, 0], rays[j, 1]
        part = _sector(bearing, VIEW_SECTORS)
        view[part, 0], view[part, 1] = min(view[part, 0], bearing), max(view[part, 1], bearing)
        if matched[j] >= 0:
            record, sector = slots[matched[j]], _sector(yaw + bearing, SECTORS)
            record["sight_ranges"][sector] = max(record["sight_ranges"][sector], distance)
            record["farthest"] = max(record["farthest"], distance)
            record["radius"] += (seen.radii[j] - record["radius"]) * (
                0.1 if record["radius"] else 1
            )


@kernel
def _find_expected(
    view: Array, slots: Slots, rays: Array, radii: Array, scanner: Triple
) -> tuple[Indices, Mask]:
    expected, proven = np.empty(len(slots), np.int64), np.empty(len(slots), np.bool_)
    count = 0
    for slot in range(len(slots)):
        record = slots[slot]
        x, y = record["x"] - scanner[0], record["y"] - scanner[1]
        distance = math.sqrt(x * x + y * y)
        if record["id"] == FREE or distance > RANGE_MARGIN * record["farthest"]:
            continue
        direction = math.atan2(y, x)
        bearing = wrap_angle(direction - scanner[2])
        part = _sector(bearing, VIEW_SECTORS)
        in_view = view[part, 0] <= bearing <= view[part, 1]
        if in_view and not _is_hidden(distance, bearing, record["radius"], rays, radii):
            expected[count] = slot
            proven[count] = distance <= record["sight_ranges"][_sector(direction, SECTORS)]
            count += 1
    return expected[:count], proven[:count]


@kernel
def _is_hidden(distance: float, bearing: float, radius: float, rays: Array, radii: Array) -> bool:
    """Tell whether a nearer detection covers any part of a landmark."""
    hidden = False
    for j in range(len(rays)):
        nearer = rays[j, 0] < distance - radius - radii[j]
        clearance = radius / distance + radii[j] / rays[j, 0]
        hidden |= nearer and abs(wrap_angle(rays[j, 1] - bearing)) < clearance
    return hidden


@kernel
def _sector(angle: float, sectors: int) -> int:
    return math.floor(angle / (2 * math.pi) * sectors) % sectors


@kernel
def count_misses(filters: Array, slots: Indices, spared: Array, penalty: float, now: int) -> None:
    """Take evidence from landmarks not seen `now`, unless they have `spared` sightings."""
    for k in range(len(slots)):
        for i in range(filters.shape[1]):
            landmark = filters[slots[k], i]
            if landmark[SEEN_AT] != now and landmark[SIGHTINGS] < spared[k]:
                landmark[EVIDENCE] = max(landmark[EVIDENCE] - penalty, 0.0)
