"""All particles' maps in one array, in which resampling copies only the landmarks in use."""

import math

import numpy as np

from slam_ros.filters.fastslam_landmarks import EVIDENCE, FIELDS, SEEN_AT, SIGHTINGS, XX, YY, X, Y
from slam_ros.numeric import Array, Indices, kernel
from slam_ros.records import NO_ID

SECTORS = 32
FREE = -1
PATIENCE = 100
"""Scans for which a landmark that is not yet confirmed may go unseen."""

SLOT = np.dtype(
    [
        ("id", np.int64),  # as published, or FREE
        ("detector_id", np.int64),
        ("generation", np.int64),  # the resampling whose particle order its filters are in
        ("x", np.float64),  # this circle holds the landmark of every particle
        ("y", np.float64),
        ("scatter", np.float64),
        ("deviation", np.float64),  # the largest of the particles' standard deviations
        ("radius", np.float64),
        ("farthest", np.float64),  # the longest range from which it was seen
        ("sight_ranges", np.float64, SECTORS),  # the same, by the direction in which it was seen
    ]
)
Slots = np.ndarray


class ParticleMaps:
    """`filters[slot, particle]` is a landmark's Kalman filter, `slots[slot]` what all share.

    Resampling only notes who descends from whom. A slot's filters are put into the new order
    when the robot next comes near it, so the cost of a step does not grow with the map.
    """

    def __init__(self, particles: int, limit: int) -> None:
        self.filters = np.zeros((0, particles, FIELDS))
        self.slots: Slots = np.zeros(0, SLOT)
        self.by_detector_id: dict[int, int] = {}
        self.next_id = 0
        self.limit = limit
        self._free: list[int] = []
        self._generation = self._turn = 0
        self._descent: dict[int, tuple[int, Indices]] = {}
        """Maps a generation to a later one, and each particle of that to its ancestor."""

    def __len__(self) -> int:
        return len(self.slots) - len(self._free)

    def add(self, detector_id: int) -> int:
        """Return a slot that is empty in every particle, or FREE if the map is full."""
        if len(self) >= self.limit:
            return FREE
        if not self._free:
            self._grow()
        slot = self._free.pop()
        self.slots[slot] = np.zeros((), SLOT)
        record = self.slots[slot]
        record["id"] = FREE
        record["detector_id"], record["generation"] = detector_id, self._generation
        record["id"] = self._new_id(detector_id)
        if detector_id != NO_ID:
            self.by_detector_id[detector_id] = slot
        return slot

    def resample(self, sources: Indices) -> None:
        self._descent[self._generation] = (self._generation + 1, sources)
        self._generation += 1
        if len(self._descent) > 2 * len(self.slots):
            in_use = self.slots["generation"][self.slots["id"] != FREE]
            oldest = in_use.min(initial=self._generation)
            self._descent = {old: link for old, link in self._descent.items() if old >= oldest}

    def catch_up(self, slots: Indices) -> None:
        """Put these slots' filters into the particles' present order. None may be free."""
        generations = self.slots["generation"]
        for slot, generation in dict(
            zip(slots.tolist(), generations[slots].tolist(), strict=True)
        ).items():
            if generation != self._generation:
                self.filters[slot] = self.filters[slot].take(self._ancestors(generation), axis=0)
                generations[slot] = self._generation

    def survey(self, slots: Indices, now: int, confirm_sightings: int) -> None:
        """Drop stale unconfirmed landmarks, renew the slots' circles, and free the empty slots."""
        for slot in _survey(self.filters, self.slots, slots, now, confirm_sightings).tolist():
            self.by_detector_id.pop(int(self.slots[slot]["detector_id"]), None)
            self._free.append(slot)

    def tidy(self, now: int, confirm_sightings: int) -> None:
        """Survey one slot in turn, so that those far behind the robot are freed too."""
        self._turn = (self._turn + 1) % max(len(self.slots), 1)
        if len(self) and self.slots[self._turn]["id"] != FREE:
            slots = np.array([self._turn], np.int64)
            self.catch_up(slots)
            self.survey(slots, now, confirm_sightings)

    def of_particle(self, particle: int) -> tuple[Slots, Array]:
        """Return the slots and the filters of the landmarks that one particle has."""
        used = np.flatnonzero(self.slots["id"] != FREE)
        generations, which = np.unique(self.slots["generation"][used], return_inverse=True)
        rows = [
            particle if old == self._generation else self._ancestors(old)[particle]
            for old in generations.tolist()
        ]
        filters = self.filters[used, np.array(rows, np.int64)[which]]
        present = filters[:, EVIDENCE] > 0
        return self.slots[used[present]], filters[present]

    def _ancestors(self, generation: int) -> Indices:
        """Return each particle's ancestor in an earlier generation, and keep the short cut."""
        chain = [generation]
        while (later := self._descent[chain[-1]][0]) != self._generation:
            chain.append(later)
        ancestors = self._descent[chain.pop()][1]
        for earlier in reversed(chain):
            ancestors = self._descent[earlier][1][ancestors]
            self._descent[earlier] = (self._generation, ancestors)
        return ancestors

    def _new_id(self, detector_id: int) -> int:
        """Publish a landmark under its detector's id, unless another one has that already."""
        if detector_id >= 0 and not (self.slots["id"] == detector_id).any():
            self.next_id = max(self.next_id, detector_id + 1)
            return detector_id
        self.next_id += 1
        return self.next_id - 1

    def _grow(self) -> None:
        old = len(self.slots)
        new = min(max(2 * old, 16), self.limit)
        filters, slots = np.zeros((new, *self.filters.shape[1:])), np.zeros(new, SLOT)
        filters[:old], slots[:old] = self.filters, self.slots
        slots["id"][old:] = FREE
        self.filters, self.slots = filters, slots
        self._free = list(range(new - 1, old - 1, -1))


@kernel
def _survey(filters: Array, slots: Slots, chosen: Indices, now: int, confirm: int) -> Indices:
    emptied, count = np.empty(len(chosen), np.int64), 0
    for slot in chosen:
        record = slots[slot]
        if record["id"] == FREE:
            continue
        left = bottom = math.inf
        right = top = variance = -math.inf
        expires = record["detector_id"] == NO_ID
        for i in range(filters.shape[1]):
            landmark = filters[slot, i]
            if expires and landmark[SIGHTINGS] < confirm and now - landmark[SEEN_AT] > PATIENCE:
                landmark[EVIDENCE] = 0.0
            if landmark[EVIDENCE] > 0:
                left, right = min(left, landmark[X]), max(right, landmark[X])
                bottom, top = min(bottom, landmark[Y]), max(top, landmark[Y])
                variance = max(variance, landmark[XX] + landmark[YY])
        if left <= right:
            record["x"], record["y"] = (left + right) / 2, (bottom + top) / 2
            record["scatter"] = math.hypot(right - left, top - bottom) / 2
            record["deviation"] = math.sqrt(variance)
        else:
            record["id"], emptied[count] = FREE, slot
            count += 1
    return emptied[:count]
