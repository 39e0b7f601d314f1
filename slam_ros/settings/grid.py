"""Settings of occupancy grids and of grid SLAM."""

from dataclasses import dataclass

from slam_ros.settings.base import Group, setting


@dataclass(frozen=True)
class GridSettings(Group):
    """Occupancy grid"""

    resolution: float = setting(0.05, "The side of a cell, m.", 0.005, 1)
    map_range: float = setting(
        30.0, "Rays are drawn up to this length; a farther echo only clears space, m.", 0.1, 200
    )
