"""Which landmarks a scan can concern: those it may have detected, and those it should have.

The filter gets no scan, so it cannot see walls. It learns the scanner's field of view from the
detections, and each landmark's lines of sight from the places where it was seen.
"""

import math
from typing import NamedTuple

import numpy as np

from slam_ros.filters.fastslam_landmarks import EVIDENCE, SEEN_AT, SIGHTINGS, Seen
from slam_ros.filters.fastslam_maps import FREE, SECTORS, Slots
from slam_ros.filters.fastslam_proposal import Candidates
from slam_ros.filters.particle_set import Symmetric3, Triple, wrap_angle
from slam_ros.numeric import Array, Indices, Mask, kernel, subkernel
from slam_ros.records import NO_ID

VIEW_SECTORS = 16
RANGE_MARGIN = 1.1
WELL_SEEN = 3
"""With this many times the sightings that confirm it, a landmark may hide behind walls."""


class Doubt(NamedTuple):
    now: int
    penalty: float
    confirm_sightings: int
    new_viewpoint: bool
    """An unconfirmed landmark suffers from every miss, any other only from a new viewpoint."""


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
        return _look(self._views[key], slots, pose, np.array(mount, np.float64), seen, matched)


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
        variance = deviation**2 + seen.noises[j, 0] + seen.noises[j, 2]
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


@subkernel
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
def _look(
    view: Array, slots: Slots, pose: Array, mount: Array, seen: Seen, matched: Indices
) -> tuple[Indices, Mask]:
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = pose[0] + cos * mount[0] - sin * mount[1], pose[1] + sin * mount[0] + cos * mount[1]
    rays = _rays(seen.positions, mount)
    _learn(view, slots, rays, seen, matched, pose[2] + mount[2])
    return _find_expected(view, slots, rays, seen.radii, (x, y, pose[2] + mount[2]))


@subkernel
def _rays(positions: Array, mount: Array) -> Array:
    """Return each detection's range and bearing at the scanner."""
    rays = np.empty((len(positions), 2))
    for j in range(len(positions)):
        x, y = positions[j, 0] - mount[0], positions[j, 1] - mount[1]
        rays[j, 0], rays[j, 1] = math.hypot(x, y), wrap_angle(math.atan2(y, x) - mount[2])
    return rays


@subkernel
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


@subkernel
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


@subkernel
def _is_hidden(distance: float, bearing: float, radius: float, rays: Array, radii: Array) -> bool:
    """Tell whether a nearer detection covers any part of a landmark."""
    hidden = False
    for j in range(len(rays)):
        nearer = rays[j, 0] < distance - radius - radii[j]
        clearance = radius / distance + radii[j] / rays[j, 0]
        hidden |= nearer and abs(wrap_angle(rays[j, 1] - bearing)) < clearance
    return hidden


@subkernel
def _sector(angle: float, sectors: int) -> int:
    return math.floor(angle / (2 * math.pi) * sectors) % sectors


@kernel
def count_misses(
    filters: Array, slots: Slots, expected: Indices, proven: Mask, witnesses: Indices, doubt: Doubt
) -> None:
    """Take evidence from the expected landmarks that were not seen. Ids are trusted."""
    for k in range(len(expected)):
        slot = expected[k]
        if witnesses[slot] == filters.shape[1] or slots[slot]["detector_id"] != NO_ID:
            continue
        spared = float(doubt.confirm_sightings)
        if doubt.new_viewpoint:
            spared = math.inf if proven[k] else WELL_SEEN * spared
        for i in range(filters.shape[1]):
            landmark = filters[slot, i]
            if landmark[SEEN_AT] != doubt.now and landmark[SIGHTINGS] < spared:
                landmark[EVIDENCE] = max(landmark[EVIDENCE] - doubt.penalty, 0.0)


@kernel
def agreement(
    filters: Array, slots: Slots, particle: int, matched: Indices, expected: Indices, confirm: int
) -> float:
    """Return the share of a scan that bears out one particle's map, or NaN if it says nothing.

    A scan contradicts the map where it both misses a landmark and shows a strange one. Either
    alone is what occlusion or exploring looks like.
    """
    explained = missed = 0
    for slot in matched:
        explained += slot >= 0 and _is_confirmed(filters, slots, slot, particle, confirm)
    for slot in expected:
        unseen = True
        for other in matched:
            unseen &= slot != other
        missed += unseen and _is_confirmed(filters, slots, slot, particle, confirm)
    return explained / (explained + min(missed, len(matched) - explained))


@subkernel
def _is_confirmed(filters: Array, slots: Slots, slot: int, particle: int, confirm: int) -> bool:
    trusted = filters[slot, particle, SIGHTINGS] >= confirm or slots[slot]["detector_id"] != NO_ID
    return trusted and filters[slot, particle, EVIDENCE] > 0
