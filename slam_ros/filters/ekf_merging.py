"""Find landmarks that are mapped twice, and make them one. Several at once close a loop.

The landmarks seen lately play the part of a scan, and are paired with the others by the same
joint search. A pairing then says that two landmarks coincide, which the filter takes as a
measurement: that pulls the robot and the whole loop into place.
"""

import math

import numpy as np

from slam_ros.filters.association import gate_of, joint_compatibility
from slam_ros.filters.association_candidates import MOST_CANDIDATES, take_nearest
from slam_ros.filters.ekf import Ekf
from slam_ros.filters.ekf_pairing import PAIRING, Pairing, assess, column_of, whiten
from slam_ros.filters.ekf_upkeep import Upkeep
from slam_ros.models import landmark
from slam_ros.models.landmark import FREE, LINE, Landmark, Table, pair, wrap
from slam_ros.numeric import Array, Indices, Mask, kernel
from slam_ros.records import NO_ID
from slam_ros.settings.ekf import EkfSettings

RECENT = 20
"""How many of the latest landmarks are looked for among the rest."""
APART = 2.0
"""Twins may differ by this many errors of their best sighting: a bad sighting made the second."""
MARGIN = 12.0
"""The evidence that a loop needs; see `joint_compatibility`."""


def merge_duplicates(ekf: Ekf, upkeep: Upkeep, settings: EkfSettings, tolerance: float) -> int:
    """Return how many landmarks were merged into others."""
    table = ekf.landmarks
    confirmed = np.flatnonzero((table["kind"] != FREE) & (table["id"] != NO_ID))
    latest_first = confirmed[np.argsort(-table["last_seen"][confirmed], kind="stable")]
    rules = tolerance, gate_of(settings), settings.wall_gap
    candidates = _find_twins(ekf.mean, ekf.covariance, table, latest_first, upkeep.together, *rules)
    if not len(candidates):
        return 0
    twins = joint_compatibility(candidates, ekf.covariance, settings, MARGIN).pairings
    twins["jacobian"] /= tolerance
    ekf.correct(twins)
    merged = 0
    for slots in zip(twins["sighting"].tolist(), twins["slot"].tolist(), strict=True):
        if all(table["kind"][slot] != FREE for slot in slots):
            older, newer = sorted(slots, key=lambda slot: table["id"][slot])
            _absorb(table, ekf.mean, older, newer)
            company = upkeep.together[older] | upkeep.together[newer]
            upkeep.together[older, :] = upkeep.together[:, older] = company
            upkeep.remove(newer)
            merged += 1
    return merged


@kernel
def _find_twins(
    mean: Array,
    covariance: Array,
    landmarks: Table,
    slots: Indices,
    together: Mask,
    tolerance: float,
    gate: float,
    wall_gap: float,
) -> Table:
    """Pair each of the first slots with later ones, whose errors count `tolerance` times."""
    recent = min(len(slots), RECENT)
    candidates, count = np.zeros(MOST_CANDIDATES * recent, PAIRING), 0
    trials, distances = np.zeros(len(slots), PAIRING), np.empty(len(slots))
    scratch = np.empty((2, 5))
    for i in range(recent):
        for j in range(len(slots)):
            distances[j] = math.inf
            a, b = slots[i], slots[j]
            if j > i and not together[a, b] and _may_be_twins(landmarks, mean, a, b, wall_gap):
                _coincide(trials[j], landmarks, mean, a, b, tolerance, scratch)
                assess(trials[j], covariance)
                distances[j] = trials[j]["distance"]
        for _ in range(MOST_CANDIDATES):
            j = take_nearest(distances, gate)
            if j < 0:
                break
            candidates[count], count = trials[j], count + 1
    return candidates[:count]


@kernel
def _may_be_twins(landmarks: Table, mean: Array, a: int, b: int, wall_gap: float) -> bool:
    """They must be of one kind, not have two labels, and overlap or adjoin if they are walls."""
    one, other = landmarks[a], landmarks[b]
    if one["kind"] != other["kind"] or one["blur"][0] == 0:
        return False
    if one["label"] != NO_ID and other["label"] != NO_ID:
        return False
    start, end = _extent_beside(one, other, mean, b)
    return max(start - one["end"], one["start"] - end) <= wall_gap


@kernel
def _coincide(
    pairing: Pairing, landmarks: Table, mean: Array, a: int, b: int, scale: float, scratch: Array
) -> None:
    """Make the measurement that landmarks a and b are at the same place."""
    one, first, second = landmarks[a], column_of(a), column_of(b)
    jacobian, columns = pairing["jacobian"], pairing["columns"]
    origin = landmark.centre(one, pair(mean, first))
    own = landmark.coordinates(one, pair(mean, first), origin, scratch)
    other = landmark.coordinates(landmarks[b], pair(mean, second), origin, jacobian)
    for k in range(2):
        columns[1 + k], columns[3 + k], jacobian[k, 0] = first + k, second + k, 0.0
        for row in range(2):
            jacobian[row, 1 + k] = -scale * scratch[row, 3 + k]
            jacobian[row, 3 + k] *= scale
    difference = wrap(own[0] - other[0]) if one["kind"] == LINE else own[0] - other[0]
    noise = APART**2 * one["blur"][0], 0.0, APART**2 * one["blur"][1]
    whiten(pairing, (difference, own[1] - other[1]), noise, one["density"])
    pairing["sighting"], pairing["slot"], pairing["exclusive"] = a, b, True


@kernel
def _absorb(landmarks: Table, mean: Array, kept: int, gone: int) -> None:
    one, other = landmarks[kept], landmarks[gone]
    start, end = _extent_beside(one, other, mean, gone)
    one["start"], one["end"] = min(one["start"], start), max(one["end"], end)
    one["sightings"] += other["sightings"]
    one["radius"] += (other["radius"] - one["radius"]) * other["sightings"] / one["sightings"]
    one["last_seen"], one["misses"] = max(one["last_seen"], other["last_seen"]), 0
    if one["label"] == NO_ID:
        one["label"] = other["label"]


@kernel
def _extent_beside(one: Landmark, other: Landmark, mean: Array, slot: int) -> tuple[float, float]:
    """Return the extent of `other`, which is in `slot`, measured from the anchor of `one`."""
    shift = landmark.anchor_past(other, pair(mean, column_of(slot)), pair(one["anchor"], 0))
    return other["start"] + shift, other["end"] + shift
