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
    Detection,
    Seen,
    X,
    Y,
    detection_of,
    mahalanobis,
    robust_inverse,
    turn_detection,
)
from slam_ros.filters.particle_set import (
    NO_NOISE,
    Pair,
    Symmetric2,
    Symmetric3,
    Triple,
    added_up,
    cos_sin,
    draw,
    turned,
    wrap_angle,
)
from slam_ros.numeric import Array, Indices, kernel, subkernel


class Candidates(NamedTuple):
    """Detection j can only be one of slots[starts[j] : starts[j + 1]], in any particle."""

    starts: Indices
    slots: Indices


@kernel
def propose(
    filters: Array, poses: Array, owed: Symmetric3, seen: Seen, candidates: Candidates, gate: float
) -> tuple[Indices, Array, Array]:
    """Correct the poses in place. Return matches[j, i], log likelihoods and pose covariances.

    A particle's pose starts as a Gaussian with the `owed` covariance, which every match narrows.
    With none owed this is FastSLAM 1.0.
    """
    matches = np.empty((len(seen.ids), len(poses)), np.int64)
    log_likelihoods, covariances = np.zeros(len(poses)), np.empty((len(poses), 6))
    for i in range(len(poses)):
        _store(covariances, i, turned(owed, cos_sin(poses[i, 2])))
    for j in range(len(seen.ids)):
        detection = detection_of(seen, j)
        first, last = candidates.starts[j], candidates.starts[j + 1]
        for i in range(len(poses)):
            covariance = _load(covariances, i)
            offset, noise = turn_detection(detection, cos_sin(poses[i, 2]))
            place = poses[i, 0] + offset[0], poses[i, 1] + offset[1]
            by_x, by_y, spread = _project(covariance, offset, noise)

            # A new landmark takes a slot that other particles use for one nearby, if it can.
            best, least, vacant = NEW, math.inf, UNUSED if detection.named else NEW
            for k in range(first, last):
                slot = candidates.slots[k]
                if filters[slot, i, EVIDENCE] > 0:
                    error, total = _innovation(filters, slot, i, place, spread)
                    cost = _match_cost(detection, error, total, gate, filters[slot, i, EVIDENCE])
                    if cost < least and not _is_taken(matches, j, i, slot):
                        best, least = slot, cost
                elif vacant < 0 and not _is_taken(matches, j, i, slot):
                    vacant = slot

            if best >= 0:
                error, total = _innovation(filters, best, i, place, spread)
                (x, y, turn), covariance = _correct(covariance, by_x, by_y, error, total)
                _nudge(poses, i, x, y, turn)
                _store(covariances, i, covariance)
            else:
                best, least = vacant, _cost(gate**2, spread, 1.0)
            matches[j, i] = best
            log_likelihoods[i] -= least / 2
    return matches, log_likelihoods, covariances


@kernel
def draw_poses(poses: Array, covariances: Array, normals: Array, share: float) -> Symmetric3:
    """Draw a `share` of each covariance. Return the mean of the rest, in the robot's frame.

    Each row of `normals` moves two neighbours in opposite directions, so draws cancel in the mean.
    """
    rest, scale = NO_NOISE, math.sqrt(share)
    for i in range(len(poses)):
        covariance = _load(covariances, i)
        row, scale = i // 2, -scale
        x, y, turn = draw(covariance, (normals[row, 0], normals[row, 1], normals[row, 2]))
        own = turned(covariance, cos_sin(-poses[i, 2]))
        rest = added_up(rest, own, (1 - share) / len(poses))
        _nudge(poses, i, scale * x, scale * y, scale * turn)
    return rest


@subkernel
def _match_cost(
    detection: Detection, error: Pair, total: Symmetric2, gate: float, evidence: float
) -> float:
    """Past the gate there is no match, unless the ids agree or the two bodies would overlap.

    A landmark's evidence is its prior, so a duplicate starves beside the real one.
    """
    distance = mahalanobis(error, total)
    overlap = error[0] ** 2 + error[1] ** 2 < (2 * detection.radius) ** 2
    if distance < gate**2 or overlap or detection.named:
        return _cost(distance, total, evidence)
    return math.inf


@subkernel
def _cost(distance: float, covariance: Symmetric2, prior: float) -> float:
    """Return -2 log of a prior times a Gaussian with Huber's tails, but for a constant."""
    if distance > OUTLIER:
        distance = 2 * math.sqrt(OUTLIER * distance) - OUTLIER
    return distance + math.log((covariance[0] * covariance[2] - covariance[1] ** 2) / prior**2)


@subkernel
def _is_taken(matches: Indices, j: int, i: int, slot: int) -> bool:
    """One landmark cannot explain two detections of one scan."""
    earlier = 0
    while earlier < j and matches[earlier, i] != slot:
        earlier += 1
    return earlier < j


@subkernel
def _innovation(
    filters: Array, slot: int, i: int, place: Pair, spread: Symmetric2
) -> tuple[Pair, Symmetric2]:
    error = filters[slot, i, X] - place[0], filters[slot, i, Y] - place[1]
    xx, xy, yy = filters[slot, i, XX], filters[slot, i, XY], filters[slot, i, YY]
    return error, (spread[0] + xx, spread[1] + xy, spread[2] + yy)


@subkernel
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


@subkernel
def _correct(
    covariance: Symmetric3, by_x: Triple, by_y: Triple, error: Pair, total: Symmetric2
) -> tuple[Triple, Symmetric3]:
    """Return the pose's Kalman step and its new covariance. u and v are the gain's columns."""
    a, b, c = robust_inverse(error, total)
    u = a * by_x[0] + b * by_y[0], a * by_x[1] + b * by_y[1], a * by_x[2] + b * by_y[2]
    v = b * by_x[0] + c * by_y[0], b * by_x[1] + c * by_y[1], b * by_x[2] + c * by_y[2]
    (x, y), (xx, xy, xt, yy, yt, tt) = error, covariance
    step = u[0] * x + v[0] * y, u[1] * x + v[1] * y, u[2] * x + v[2] * y
    return step, (
        xx - u[0] * by_x[0] - v[0] * by_y[0],
        xy - u[0] * by_x[1] - v[0] * by_y[1],
        xt - u[0] * by_x[2] - v[0] * by_y[2],
        yy - u[1] * by_x[1] - v[1] * by_y[1],
        yt - u[1] * by_x[2] - v[1] * by_y[2],
        tt - u[2] * by_x[2] - v[2] * by_y[2],
    )


@subkernel
def _nudge(poses: Array, i: int, x: float, y: float, turn: float) -> None:
    poses[i, 0] += x
    poses[i, 1] += y
    poses[i, 2] = wrap_angle(poses[i, 2] + turn)


@subkernel
def _load(rows: Array, i: int) -> Symmetric3:
    return rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4], rows[i, 5]


@subkernel
def _store(rows: Array, i: int, covariance: Symmetric3) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4], rows[i, 5] = covariance
