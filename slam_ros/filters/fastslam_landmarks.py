"""The 2 x 2 Kalman filters of FastSLAM: filters[slot, :, particle] is one landmark in one map."""

import math
from typing import NamedTuple

import numpy as np

from slam_ros.errors import SlamError
from slam_ros.filters.particle_set import Pair, Symmetric2, directions_of, turn_covariance
from slam_ros.limits import MAX_DETECTIONS, MAX_RANGE
from slam_ros.numeric import Array, Indices, kernel, subkernel
from slam_ros.records import NO_ID, Points

X, Y, XX, XY, YY, EVIDENCE, SIGHTINGS, SEEN_AT = range(8)
FIELDS = 8
"""A particle has the landmark of a slot only while its EVIDENCE is positive."""

NEW, UNUSED = -1, -2
"""What a detection is matched with, if not with a slot."""

MAX_EVIDENCE = 20.0
LEAST_VARIANCE = 1e-10
OUTLIER = 9.0
"""Past this squared Mahalanobis distance, a detection's pull stops growing with its error."""


class Seen(NamedTuple):
    """One scan's detections, in the base frame."""

    positions: Array
    noises: Array
    """Rows of (xx, xy, yy)."""
    radii: Array
    ids: Indices


class Detection(NamedTuple):
    position: Pair
    noise: Symmetric2
    radius: float
    named: bool


def usable_points(points: Points) -> Seen:
    """Return the finite detections with a positive covariance, the nearest first."""
    if len(points) > MAX_DETECTIONS:
        raise SlamError(f"a scan has {len(points)} detections; give at most {MAX_DETECTIONS}")
    positions, covariances, radii = (
        np.array(part, np.float64, order="C")
        for part in (points.positions, points.covariances, points.radii)
    )
    return _usable(positions, covariances, radii, np.array(points.ids, np.int64))


@kernel
def _usable(positions: Array, covariances: Array, radii: Array, ids: Indices) -> Seen:
    order, ranges, count = np.empty(len(ids), np.int64), np.empty(len(ids)), 0
    for j in range(len(ids)):
        distance = math.hypot(positions[j, 0], positions[j, 1])
        determinant = covariances[j, 0, 0] * covariances[j, 1, 1] - covariances[j, 0, 1] ** 2
        if distance < MAX_RANGE and covariances[j, 0, 0] > 0 and 0 < determinant < math.inf:
            place = count
            while place > 0 and ranges[place - 1] > distance:
                order[place], ranges[place] = order[place - 1], ranges[place - 1]
                place -= 1
            order[place], ranges[place], count = j, distance, count + 1
    seen = Seen(np.empty((count, 2)), np.empty((count, 3)), np.empty(count), order[:count])
    for k in range(count):
        j = order[k]
        seen.positions[k, 0], seen.positions[k, 1] = positions[j, 0], positions[j, 1]
        seen.noises[k, 0] = covariances[j, 0, 0] + LEAST_VARIANCE
        seen.noises[k, 1] = covariances[j, 0, 1]
        seen.noises[k, 2] = covariances[j, 1, 1] + LEAST_VARIANCE
        seen.radii[k], seen.ids[k] = radii[j] if 0 < radii[j] < MAX_RANGE else 0.0, ids[j]
    return seen


@subkernel
def detection_of(seen: Seen, j: int) -> Detection:
    position = seen.positions[j, 0], seen.positions[j, 1]
    noise = seen.noises[j, 0], seen.noises[j, 1], seen.noises[j, 2]
    return Detection(position, noise, seen.radii[j], seen.ids[j] != NO_ID)


@subkernel
def turn_detection(detection: Detection, direction: Pair) -> tuple[Pair, Symmetric2]:
    """Return a detection's offset from the robot, and its covariance, along the map's axes."""
    (x, y), (cos, sin) = detection.position, direction
    return (cos * x - sin * y, sin * x + cos * y), turn_covariance(detection.noise, direction)


@subkernel
def mahalanobis(error: Pair, covariance: Symmetric2) -> float:
    """Return the squared distance."""
    (x, y), (xx, xy, yy) = error, covariance
    return (yy * x * x - 2 * xy * x * y + xx * y * y) * (1 / (xx * yy - xy * xy))


@subkernel
def robust_inverse(error: Pair, covariance: Symmetric2) -> Symmetric2:
    """Return the inverse of an innovation's covariance, with Huber's weight for an outlier."""
    xx, xy, yy = covariance
    scale, distance = 1 / (xx * yy - xy * xy), mahalanobis(error, covariance)
    if distance > OUTLIER:
        scale *= math.sqrt(OUTLIER / distance)
    return scale * yy, -scale * xy, scale * xx


@kernel
def update_landmarks(
    filters: Array, poses: Array, seen: Seen, matches: Indices, now: int
) -> Indices:
    """Correct or start each particle's matched landmarks. Return by slot how many saw it."""
    witnesses, directions = np.zeros(len(filters), np.int64), directions_of(poses)
    for j in range(len(matches)):
        detection = detection_of(seen, j)
        for i in range(len(poses)):
            slot = matches[j, i]
            if slot < 0:
                continue
            offset, noise = turn_detection(detection, (directions[i, 0], directions[i, 1]))
            place = poses[i, 0] + offset[0], poses[i, 1] + offset[1]
            evidence, sightings = filters[slot, EVIDENCE, i], filters[slot, SIGHTINGS, i]
            if evidence > 0:
                mean = filters[slot, X, i], filters[slot, Y, i]
                covariance = filters[slot, XX, i], filters[slot, XY, i], filters[slot, YY, i]
                mean, covariance = _fuse(mean, covariance, place, noise)
            else:
                mean, covariance, sightings = place, noise, 0.0
            filters[slot, X, i], filters[slot, Y, i] = mean
            filters[slot, XX, i], filters[slot, XY, i], filters[slot, YY, i] = covariance
            filters[slot, EVIDENCE, i] = min(evidence + 1, MAX_EVIDENCE)
            filters[slot, SIGHTINGS, i], filters[slot, SEEN_AT, i] = sightings + 1, now
            witnesses[slot] += 1
    return witnesses


@subkernel
def _fuse(
    mean: Pair, covariance: Symmetric2, place: Pair, noise: Symmetric2
) -> tuple[Pair, Symmetric2]:
    """The Kalman update. Given the pose, a detection measures the landmark's place directly."""
    (xx, xy, yy), (x, y) = covariance, (place[0] - mean[0], place[1] - mean[1])
    a, b, c = robust_inverse((x, y), (xx + noise[0], xy + noise[1], yy + noise[2]))
    k00, k01, k10, k11 = xx * a + xy * b, xx * b + xy * c, xy * a + yy * b, xy * b + yy * c
    mean = mean[0] + k00 * x + k01 * y, mean[1] + k10 * x + k11 * y
    return mean, (xx - k00 * xx - k01 * xy, xy - k00 * xy - k01 * yy, yy - k10 * xy - k11 * yy)
