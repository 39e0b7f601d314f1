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
from slam_ros.models.landmark import FREE, LINE, POINT, Landmark, Table, pair, wrap
from slam_ros.numeric import Array, Indices, Mask, kernel
from slam_ros.records import NO_ID
from slam_ros.settings.ekf import EkfSettings

RECENT = 20
"""How many of the latest landmarks are looked for among the rest."""
APART = 2.0
"""Twins may differ by this many errors of their best sighting: a bad sighting made the second."""
LONE_SPREAD = 2.0
"""Twins whose relative position is less sure than this merge only as part of a loop."""
MARGIN = 12.0
"""The evidence that a loop needs; see `joint_compatibility`."""


def merge_twins(ekf: Ekf, upkeep: Upkeep, settings: EkfSettings, tolerance: float) -> int:
    """Merge plain duplicates, then look for a loop. Return how many landmarks have gone."""
    merged = _merge(ekf, upkeep, _find(ekf, upkeep, settings, 1.0, LONE_SPREAD))
    if tolerance:
        merged += _merge(ekf, upkeep, _find(ekf, upkeep, settings, tolerance, 0.5))
    return merged


def _find(ekf: Ekf, upkeep: Upkeep, settings: EkfSettings, scale: float, lone: float) -> Table:
    """Return the pairings of twins, taking the state's errors to be `scale` times as large.

    Those with a spread over `lone` must be borne out by others. No spread is less than one.
    """
    table = ekf.landmarks
    confirmed = np.flatnonzero((table["kind"] != FREE) & (table["id"] != NO_ID))
    latest_first = confirmed[np.argsort(-table["last_seen"][confirmed], kind="stable")]
    rules = scale, gate_of(settings), settings.wall_gap
    found = _candidates(ekf.mean, ekf.covariance, table, latest_first, upkeep.together, *rules)
    if len(found):
        found["vague_above"] = lone
        found = joint_compatibility(found, ekf.covariance, settings, MARGIN).pairings
        found["jacobian"] /= scale
    return found


def _merge(ekf: Ekf, upkeep: Upkeep, twins: Table) -> int:
    ekf.correct(twins)
    table, merged = ekf.landmarks, 0
    for slots in zip(twins["sighting"].tolist(), twins["slot"].tolist(), strict=True):
        if all(table["kind"][slot] != FREE for slot in slots):
            older, newer = sorted(slots, key=lambda slot: table["id"][slot])
            _absorb(table, ekf.mean, older, newer)
            company = upkeep.together[older] | upkeep.together[newer]
            upkeep.together[older, :] = upkeep.together[:, older] = company
            upkeep.remove(newer)
            merged += 1
    return merged


def warm_up() -> None:
    """Compile the one kernel that runs only once there are twins."""
    table = np.ones(2, landmark.LANDMARK)
    _absorb(table, np.zeros(column_of(2)), 0, 1)


@kernel
def _candidates(
    mean: Array,
    covariance: Array,
    landmarks: Table,
    slots: Indices,
    together: Mask,
    scale: float,
    gate: float,
    wall_gap: float,
) -> Table:
    """Pair each of the first slots with the nearest of those after it."""
    recent = min(len(slots), RECENT)
    candidates, count = np.empty(MOST_CANDIDATES * recent, PAIRING), 0
    trials, distances = np.empty(len(slots), PAIRING), np.empty(len(slots))
    scratch = np.empty((2, 5))
    for i in range(recent):
        for j in range(len(slots)):
            a, b, distances[j] = slots[i], slots[j], math.inf
            apart = _allowance(landmarks, mean, a, b, together[a, b], wall_gap) if j > i else 0.0
            if apart:
                _coincide(trials[j], landmarks, mean, (a, b), scale, apart, scratch)
                assess(trials[j], covariance)
                distances[j] = trials[j]["distance"]
        for _ in range(MOST_CANDIDATES):
            j = take_nearest(distances, gate)
            if j < 0:
                break
            candidates[count], count = trials[j], count + 1
    return candidates[:count]


@kernel
def _allowance(
    landmarks: Table, mean: Array, a: int, b: int, together: bool, wall_gap: float
) -> float:
    """Return by how many errors of a sighting two twins may differ; zero if they cannot be twins.

    Points of one scan are distinct. Walls that only adjoin may be the two sides of a step, but of
    two that overlap, one would hide the other.
    """
    one, other = landmarks[a], landmarks[b]
    labelled = one["label"] != NO_ID and other["label"] != NO_ID
    if one["kind"] != other["kind"] or one["blur"][0] == 0 or labelled:
        return 0.0
    if one["kind"] == POINT:
        return 0.0 if together else APART
    start, end = _extent_beside(one, other, mean, b)
    overlap = min(end, one["end"]) - max(start, one["start"])
    if overlap > min(end - start, one["end"] - one["start"]) / 2:
        return APART
    return 1.0 if overlap >= -wall_gap else 0.0


@kernel
def _coincide(
    pairing: Pairing,
    landmarks: Table,
    mean: Array,
    slots: tuple[int, int],
    scale: float,
    apart: float,
    scratch: Array,
) -> None:
    """Make the measurement that two landmarks are at the same place."""
    a, b = slots
    one, first, second = landmarks[a], column_of(a), column_of(b)
    jacobian, columns = pairing["jacobian"], pairing["columns"]
    origin = landmark.centre(one, pair(mean, first))
    own = landmark.coordinates(one, pair(mean, first), origin, scratch)
    other = landmark.coordinates(landmarks[b], pair(mean, second), origin, jacobian)
    for k in range(2):
        columns[1 + k], columns[3 + k] = first + k, second + k
        columns[0], jacobian[k, 0] = 0, 0.0
        for row in range(2):
            jacobian[row, 1 + k] = -scale * scratch[row, 3 + k]
            jacobian[row, 3 + k] *= scale
    difference = wrap(own[0] - other[0]) if one["kind"] == LINE else own[0] - other[0]
    own_blur, other_blur, weight = one["blur"], landmarks[b]["blur"], apart**2 / 2
    noise = weight * (own_blur[0] + other_blur[0]), 0.0, weight * (own_blur[1] + other_blur[1])
    whiten(pairing, (difference, own[1] - other[1]), noise, one["density"])
    pairing["sighting"], pairing["slot"] = a, b
    pairing["exclusive"], pairing["certain"] = True, False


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
