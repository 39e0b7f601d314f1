"""Each particle's own data association, and the pose that it draws from it."""

import math
from typing import NamedTuple

import numpy as np

from slam_ros.filters.fastslam_landmarks import (
    EVIDENCE,
    NEW,
    OUTLIER,
    UNUSED,
    XX,
    XY,
    YY,
    Pair,
    Seen,
    Symmetric2,
    X,
    Y,
    mahalanobis,
    robust_inverse,
    turn_covariance,
    turn_detection,
)
from slam_ros.filters.particle_set import Symmetric3, Triple, draw, wrap_angle
from slam_ros.numeric import Array, Indices, kernel
from slam_ros.records import NO_ID


class Candidates(NamedTuple):
    """Detection j can only be one of slots[starts[j] : starts[j + 1]], in any particle."""

    starts: Indices
    slots: Indices


@kernel
def propose(
    filters: Array,
    poses: Array,
    owed: Symmetric3,
    seen: Seen,
    candidates: Candidates,
    gate: float,
    normals: Array,
) -> tuple[Indices, Array]:
    """Draw new poses in place. Return each particle's matches, and its log likelihood.

    A particle's pose starts as a Gaussian with the `owed` covariance, which every match narrows.
    With none owed this is FastSLAM 1.0.
    """
    matches = np.empty((len(poses), len(seen.ids)), np.int64)
    log_likelihoods = np.zeros(len(poses))
    for i in range(len(poses)):
        pose = poses[i, 0], poses[i, 1], poses[i, 2]
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        covariance = _along_map_axes(owed, cos, sin)
        for j in range(len(seen.ids)):
            offset, noise = turn_detection(seen, j, cos, sin)
            place = pose[0] + offset[0], pose[1] + offset[1]
            by_x, by_y, spread = _project(covariance, offset, noise)
            slot, cost = _associate(filters, i, j, place, spread, seen, candidates, matches, gate)
            matches[i, j] = slot
            log_likelihoods[i] -= cost / 2
            if slot >= 0 and filters[slot, i, EVIDENCE] > 0:
                error, total = _innovation(filters, slot, i, place, spread)
                pose, covariance = _correct(pose, covariance, by_x, by_y, error, total)
                cos, sin = math.cos(pose[2]), math.sin(pose[2])
        x, y, turn = draw(covariance, (normals[i, 0], normals[i, 1], normals[i, 2]))
        poses[i, 0], poses[i, 1], poses[i, 2] = pose[0] + x, pose[1] + y, wrap_angle(pose[2] + turn)
    return matches, log_likelihoods


@kernel
def _associate(
    filters: Array,
    i: int,
    j: int,
    place: Pair,
    spread: Symmetric2,
    seen: Seen,
    candidates: Candidates,
    matches: Indices,
    gate: float,
) -> tuple[int, float]:
    """Return particle i's likeliest slot for detection j, and minus twice its log likelihood.

    A new landmark costs as much as a match on the gate. It takes a slot that other particles
    use for a landmark nearby, if there is one, so that all have it under one id.
    """
    named = seen.ids[j] != NO_ID
    best, least, vacant = NEW, math.inf, UNUSED if named else NEW
    for k in range(candidates.starts[j], candidates.starts[j + 1]):
        slot = candidates.slots[k]
        if filters[slot, i, EVIDENCE] <= 0:
            if vacant < 0 and not _is_taken(matches, i, j, slot):
                vacant = slot
            continue
        error, total = _innovation(filters, slot, i, place, spread)
        distance = mahalanobis(error, total)
        overlaps = error[0] ** 2 + error[1] ** 2 < (2 * seen.radii[j]) ** 2
        if (named or overlaps or distance < gate**2) and not _is_taken(matches, i, j, slot):
            cost = _cost(distance, total)
            if cost < least:
                best, least = slot, cost
    return (best, least) if best >= 0 else (vacant, _cost(gate**2, spread))


@kernel
def _cost(distance: float, covariance: Symmetric2) -> float:
    """Return minus twice the log of a Gaussian with Huber's tails, but for a constant."""
    if distance > OUTLIER:
        distance = 2 * math.sqrt(OUTLIER * distance) - OUTLIER
    return distance + math.log(covariance[0] * covariance[2] - covariance[1] ** 2)


@kernel
def _is_taken(matches: Indices, i: int, j: int, slot: int) -> bool:
    """One landmark cannot explain two detections of one scan."""
    taken = False
    for earlier in range(j):
        taken |= matches[i, earlier] == slot
    return taken


@kernel
def _innovation(
    filters: Array, slot: int, i: int, place: Pair, spread: Symmetric2
) -> tuple[Pair, Symmetric2]:
    error = filters[slot, i, X] - place[0], filters[slot, i, Y] - place[1]
    xx, xy, yy = filters[slot, i, XX], filters[slot, i, XY], filters[slot, i, YY]
    return error, (spread[0] + xx, spread[1] + xy, spread[2] + yy)


@kernel
def _along_map_axes(covariance: Symmetric3, cos: float, sin: float) -> Symmetric3:
    xx, xy, xt, yy, yt, tt = covariance
    xx, xy, yy = turn_covariance((xx, xy, yy), cos, sin)
    return xx, xy, cos * xt - sin * yt, yy, sin * xt + cos * yt, tt


@kernel
def _project(
    covariance: Symmetric3, offset: Pair, noise: Symmetric2
) -> tuple[Triple, Triple, Symmetric2]:
    """Return the two columns of P H', and H P H' + R, for a point at `offset` from the robot."""
    (xx, xy, xt, yy, yt, tt), (x, y) = covariance, offset
    by_x = xx - y * xt, xy - y * yt, xt - y * tt
    by_y = xy + x * xt, yy + x * yt, yt + x * tt
    spread = (
        by_x[0] - y * by_x[2] + noise[0],
        by_x[1] + x * by_x[2] + noise[1],
        by_y[1] + x * by_y[2] + noise[2],
    )
    return by_x, by_y, spread


@kernel
def _correct(
    pose: Triple, covariance: Symmetric3, by_x: Triple, by_y: Triple, error: Pair, total: Symmetric2
) -> tuple[Triple, Symmetric3]:
    """The Kalman update of the pose. u and v are the columns of the gain."""
    a, b, c = robust_inverse(error, total)
    u = a * by_x[0] + b * by_y[0], a * by_x[1] + b * by_y[1], a * by_x[2] + b * by_y[2]
    v = b * by_x[0] + c * by_y[0], b * by_x[1] + c * by_y[1], b * by_x[2] + c * by_y[2]
    x, y = error
    xx, xy, xt, yy, yt, tt = covariance
    pose = (
        pose[0] + u[0] * x + v[0] * y,
        pose[1] + u[1] * x + v[1] * y,
        pose[2] + u[2] * x + v[2] * y,
    )
    return pose, (
        xx - u[0] * by_x[0] - v[0] * by_y[0],
        xy - u[0] * by_x[1] - v[0] * by_y[1],
        xt - u[0] * by_x[2] - v[0] * by_y[2],
        yy - u[1] * by_x[1] - v[1] * by_y[1],
        yt - u[1] * by_x[2] - v[1] * by_y[2],
        tt - u[2] * by_x[2] - v[2] * by_y[2],
    )
