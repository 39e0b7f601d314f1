"""A small controller that steers to way points."""

import math

import numpy as np

from slam_ros.models import se2
from slam_ros.numeric import Array

REACHED = 0.15
TOP_TURN_RATE = 1.0


def steer(pose: Array, goal: Array, top_speed: float) -> tuple[float, float]:
    """Return the speed and turn rate that lead to `goal`; turn first if it is not ahead."""
    x, y, _ = se2.between(pose, np.array([goal[0], goal[1], 0.0]))
    bearing = math.atan2(y, x)
    speed = min(top_speed, 2 * math.hypot(x, y)) * max(math.cos(bearing), 0.0) ** 3
    return speed, min(max(2.5 * bearing, -TOP_TURN_RATE), TOP_TURN_RATE)


class Tour:
    """Drives round a closed route."""

    def __init__(self, route: Array, laps: float, speed: float) -> None:
        self._route, self._speed = route, speed
        self._legs = max(round(laps * len(route)), 1)
        self._done = 0

    @property
    def progress(self) -> float:
        return self._done / self._legs

    def command(self, pose: Array) -> tuple[float, float] | None:
        """Return the speed and turn rate, or None once the tour is over."""
        if self._done < self._legs and math.dist(pose[:2], self._goal) < REACHED:
            self._done += 1
        return steer(pose, self._goal, self._speed) if self._done < self._legs else None

    @property
    def _goal(self) -> Array:
        return self._route[(self._done + 1) % len(self._route)]
