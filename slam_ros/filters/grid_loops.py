"""Find the places that the robot has come back to, and tie them together in the pose graph."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from slam_ros.filters.grid_keys import KeyScans
from slam_ros.filters.grid_odometry import WINDOW, tempered
from slam_ros.mapping.scan_match import MOST_POINTS, thin
from slam_ros.mapping.scan_match_search import search
from slam_ros.mapping.scan_match_surface import Match, Surface
from slam_ros.models import se2
from slam_ros.numeric import Array

INTERVAL = 3
"""Key scans from one attempt to the next."""
QUERY_SCANS, TARGET_SCANS = 8, 15
"""Key scans before the newest, and to each side of the old one, that are matched as a whole."""
NEARBY = 3.0
"""Scans taken farther apart than this are not tried, m."""
WIDEST_SHIFT, WIDEST_TURN = 25.0, 0.6
SMALL_DRIFT = 0.6
"""Up to this drift the estimate only needs refining, and one match is believed, m."""
GOOD_FIT = 0.45
RUNNER_UP = 0.88
"""A match is ambiguous if another place reaches this share of its fit."""
WITNESSES = 3
"""Matches that must agree before a larger drift is corrected."""
VAGUE = np.diag([1e-2, 1e-2, 1.0])
"""Information that only keeps the equations solvable."""


@dataclass(frozen=True, eq=False)
class _Tie:
    """The pose of key scan number `new` in the frame of number `old`."""

    old: int
    new: int
    motion: Array
    information: Array


class LoopCloser:
    def __init__(self, keys: KeyScans, rng: np.random.Generator) -> None:
        self.keys, self._rng = keys, rng
        self._unconfirmed: deque[_Tie] = deque(maxlen=10)
        self._optimized_at = 0
        self.ties = 0

    def close(self) -> bool:
        """Try to tie the newest key scan to an old one. Return whether the graph has moved."""
        if self.keys.serials[-1] % INTERVAL or not (candidate := self._candidate()):
            return False
        old, drift = candidate
        tie = self._measure(old, drift)
        ties = [] if tie is None else [tie] if drift <= SMALL_DRIFT else self._confirmed(tie)
        return bool(ties) and self._add(ties)

    def _candidate(self) -> tuple[int, float] | None:
        """Pick one earlier pass by this place, the more likely the more drift lies between.

        Return its nearest scan, and how far that may be from where it seems to be.
        """
        poses, serials = self.keys.graph.poses, self.keys.serials
        drifts = np.minimum(0.2 + 1.5 * self.keys.graph.slack_to(len(poses) - 1), WIDEST_SHIFT)
        distances = np.hypot(*(poses[:, :2] - poses[-1, :2]).T)
        old = serials < serials[-1] - WINDOW - QUERY_SCANS
        near = np.flatnonzero(old & (distances < NEARBY + drifts))
        if not len(near):
            return None
        passes = np.split(near, np.flatnonzero(np.diff(serials[near]) > QUERY_SCANS) + 1)
        nearest = np.array([scans[distances[scans].argmin()] for scans in passes])
        chosen = self._rng.choice(nearest, p=drifts[nearest] / drifts[nearest].sum())
        return int(chosen), float(drifts[chosen])

    def _measure(self, old: int, drift: float) -> _Tie | None:
        keys, poses = self.keys, self.keys.graph.poses
        cloud = thin(keys.surface(len(keys) - 1, QUERY_SCANS).cloud, MOST_POINTS)
        room = keys.serials[-1] - keys.serials[old] - QUERY_SCANS - 1
        target = keys.surface(old, min(TARGET_SCANS + int(3 * drift), room))
        guess = se2.between(poses[old], poses[-1])
        if drift <= SMALL_DRIFT:
            match: Match | None = target.match(cloud, guess, VAGUE)
        else:
            match = _only_match(target, cloud, guess, drift)
        if match is None or match.fit < GOOD_FIT or _apart(match.pose, guess) > 1.5 * drift:
            return None
        information = _firm_part(tempered(match.information, len(cloud))) + VAGUE
        return _Tie(keys.serials[old], keys.serials[-1], match.pose, information)

    def _confirmed(self, tie: _Tie) -> list[_Tie]:
        """Return this tie and the recent ones that imply the same correction, if enough do."""
        recent = [other for other in self._unconfirmed if tie.new - other.new < 2 * WINDOW]
        here = self._implied_pose(tie)
        agreeing = [other for other in recent if _apart(self._implied_pose(other), here) < 0.5]
        if len(agreeing) + 1 < WITNESSES:
            self._unconfirmed.append(tie)
            return []
        self._unconfirmed.clear()
        return [*agreeing, tie]

    def _implied_pose(self, tie: _Tie) -> Array:
        """Return where the newest scan was taken, if the tie is right."""
        poses = self.keys.graph.poses
        old, new = np.searchsorted(self.keys.serials, [tie.old, tie.new])
        return se2.compose(se2.compose(poses[old], tie.motion), se2.between(poses[new], poses[-1]))

    def _add(self, ties: list[_Tie]) -> bool:
        """Add the edges, and solve the graph if they surprise it or it has long been left."""
        graph, serials = self.keys.graph, self.keys.serials
        surprise = _apart(self._implied_pose(ties[-1]), graph.poses[-1])
        pairs = np.searchsorted(serials, [(tie.old, tie.new) for tie in ties])
        motions, information = [tie.motion for tie in ties], [tie.information for tie in ties]
        graph.add_edges(pairs, np.array(motions), np.array(information), loop=True)
        self.ties += len(ties)
        if surprise < 0.2 and serials[-1] - self._optimized_at < max(WINDOW, len(serials) / 50):
            return False
        graph.optimize(trusted=len(ties))
        self._optimized_at = serials[-1]
        return True


def _only_match(target: Surface, cloud: Array, guess: Array, drift: float) -> Match | None:
    """Return the best match within the drift, unless another place fits nearly as well."""
    turn = min(0.08 + 0.04 * drift, WIDEST_TURN)
    starts = search(cloud, target.cloud, guess, drift, turn, count=4)
    matches = [target.match(cloud, start, VAGUE) for start in starts]
    if not matches:
        return None
    best = max(matches, key=lambda match: match.fit)
    rivals = [match.fit for match in matches if _apart(match.pose, best.pose) > 0.3]
    return best if max(rivals, default=0) < RUNNER_UP * best.fit else None


def _firm_part(information: Array) -> Array:
    """Drop what a match claims along a corridor, which comes from noise in the normals."""
    values, axes = np.linalg.eigh(information[:2, :2])
    if values[0] > 0.03 * values[1]:
        return information
    across = np.eye(3)
    across[:2, :2] = np.outer(axes[:, 1], axes[:, 1])
    return across @ information @ across


def _apart(a: Array, b: Array) -> float:
    """Return how far two poses disagree about a point a few metres away."""
    return float(np.hypot(*(a[:2] - b[:2])) + 3 * abs(se2.wrap(a[2] - b[2])))
