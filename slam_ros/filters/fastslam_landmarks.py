"""The 2 x 2 Kalman filters of FastSLAM: filters[slot, particle] is one landmark in one map."""

import math
from typing import NamedTuple

import numpy as np

from slam_ros.numeric import Array, Indices, Mask, kernel

X, Y, XX, XY, YY, EVIDENCE, SIGHTINGS, SEEN_AT = range(8)
FIELDS = 8
"""A particle has the landmark of a slot only while its EVIDENCE is positive."""

NEW, UNUSED = -1, -2
"""What a detection is matched with, if not with a slot."""

MAX_EVIDENCE = 20.0
OUTLIER = 9.0
"""Past this squared Mahalanobis distance, a detection's pull stops growing with its error."""

Pair = tuple[float, float]
Symmetric2 = tuple[float, float, float]
"""A covariance of (x, y) as (xx, xy, yy)."""


class Seen(NamedTuple):
    """One scan's detections, in the base frame."""

    positions: Array
    covariances: Array
    radii: Array
    ids: Indices


@kernel
def turn_covariance(covariance: Symmetric2, cos: float, sin: float) -> Symmetric2:
    xx, xy, yy = covariance
    shear = 2 * cos * sin * xy
    return (
        cos * cos * xx - shear + sin * sin * yy,
        cos * sin * (xx - yy) + (cos * cos - sin * sin) * xy,
        sin * sin * xx + shear + cos * cos * yy,
    )


@kernel
def turn_detection(seen: Seen, j: int, cos: float, sin: float) -> tuple[Pair, Symmetric2]:
    """Return a detection's offset from the robot, and its covariance, along the map's axes."""
    x, y = seen.positions[j, 0], seen.positions[j, 1]
    noise = seen.covariances[j, 0, 0], seen.covariances[j, 0, 1], seen.covariances[j, 1, 1]
    return (cos * x - sin * y, sin * x + cos * y), turn_covariance(noise, cos, sin)


@kernel
def mahalanobis(error: Pair, covariance: Symmetric2) -> float:
    """Return the squared distance."""
    (x, y), (xx, xy, yy) = error, covariance
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)


@kernel
def robust_inverse(error: Pair, covariance: Symmetric2) -> Symmetric2:
    """Return the inverse of an innovation's covariance, with Huber's weight for an outlier."""
    xx, xy, yy = covariance
    scale, distance = 1 / (xx * yy - xy * xy), mahalanobis(error, covariance)
    if distance > OUTLIER:
        scale *= math.sqrt(OUTLIER / distance)
    return scale * yy, -scale * xy, scale * xx


@kernel
def update_landmarks(filters: Array, poses: Array, seen: Seen, matches: Indices, now: int) -> Mask:
    """Correct or start each particle's matched landmarks. Return which slots that concerned."""
    touched = np.zeros(len(filters), np.bool_)
    for i in range(len(poses)):
        cos, sin = math.cos(poses[i, 2]), math.sin(poses[i, 2])
        for j in range(matches.shape[1]):
            slot = matches[i, j]
            if slot < 0:
                continue
            offset, noise = turn_detection(seen, j, cos, sin)
            place = poses[i, 0] + offset[0], poses[i, 1] + offset[1]
            landmark = filters[slot, i]
            if landmark[EVIDENCE] > 0:
                _correct(landmark, place, noise)
            else:
                landmark[X], landmark[Y] = place
                landmark[XX], landmark[XY], landmark[YY] = noise
                landmark[EVIDENCE] = landmark[SIGHTINGS] = 0.0
            landmark[EVIDENCE] = min(landmark[EVIDENCE] + 1, MAX_EVIDENCE)
            landmark[SIGHTINGS] += 1
            landmark[SEEN_AT], touched[slot] = now, True
    return touched


@kernel
def _correct(landmark: Array, place: Pair, noise: Symmetric2) -> None:
    """Given the pose, a detection measures the landmark's position directly."""
    xx, xy, yy = landmark[XX], landmark[XY], landmark[YY]
    error = place[0] - landmark[X], place[1] - landmark[Y]
    a, b, c = robust_inverse(error, (xx + noise[0], xy + noise[1], yy + noise[2]))
    k00, k01, k10, k11 = xx * a + xy * b, xx * b + xy * c, xy * a + yy * b, xy * b + yy * c
    landmark[X] += k00 * error[0] + k01 * error[1]
    landmark[Y] += k10 * error[0] + k11 * error[1]
    landmark[XX] -= k00 * xx + k01 * xy
    landmark[XY] -= k00 * xy + k01 * yy
    landmark[YY] -= k10 * xy + k11 * yy
