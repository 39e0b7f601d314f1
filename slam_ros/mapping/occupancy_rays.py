"""What a cell holds, and the kernels that draw a sweep into tiles.

Lengths here are in cells, and positions count from the corner of the tiles' window.
"""

import math

import numpy as np

from slam_ros.mapping.tiles import SIDE, Pool, Table, locate
from slam_ros.numeric import Array, Indices, Mask, kernel

# The layers of a tile: log-odds, the last sweep to change them, and the echoes' count and mean.
LAYERS = 5
ODDS, STAMP, ECHOES, ECHO_X, ECHO_Y = range(LAYERS)

ODDS_UNIT = 0.05
HIT, MISS, CERTAIN = 19, -5, 100
"""Log-odds in ODDS_UNIT. Zero is kept for cells that no ray has reached."""
ECHO_UNIT = 1 / 249
"""An echo's mean is kept from the cell's centre, in this part of a cell."""
ECHO_MEMORY = 24
"""The count at which the mean starts to forget old echoes."""
STANDOFF = 1.5
"""A ray clears no cell this near its echo, where range noise would wear the wall away."""


@kernel
def trace(x0: float, y0: float, x1: float, y1: float, cells: Indices) -> int:
    """List every unit cell that a segment crosses, in order, and return how many.

    This is the traversal of Amanatides and Woo. `gap` compares how soon the segment meets the
    next vertical and horizontal grid lines; as an integer it lets the loop run without branches.
    """
    x, y = math.floor(x0), math.floor(y0)
    count = abs(math.floor(x1) - x) + abs(math.floor(y1) - y) + 1
    step_x, step_y = (1 if x1 > x0 else -1), (1 if y1 > y0 else -1)
    width, height = abs(x1 - x0) * 2.0**40, abs(y1 - y0) * 2.0**40
    gap = int((x + 1 - x0 if x1 > x0 else x0 - x) * height)
    gap -= int((y + 1 - y0 if y1 > y0 else y0 - y) * width) + (height == 0)
    after_x, after_y = int(height), -int(width)
    for i in range(count - 1):
        cells[0, i], cells[1, i] = x, y
        sideways = gap < 0
        x += step_x if sideways else 0
        y += 0 if sideways else step_y
        gap += after_x if sideways else after_y
    cells[0, count - 1], cells[1, count - 1] = math.floor(x1), math.floor(y1)
    return count


@kernel
def place(pose: Array, points: Array) -> Array:
    """Take points from the frame of `pose` to the frame that it is given in."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    placed = np.empty((len(points), 2))
    for i in range(len(points)):
        placed[i, 0] = pose[0] + cos * points[i, 0] - sin * points[i, 1]
        placed[i, 1] = pose[1] + sin * points[i, 0] + cos * points[i, 1]
    return placed


@kernel
def tiles_crossed(tables: Table, poses: Array, rays: Array, wanted: Indices) -> int:
    """List the flat positions in `tables` that each grid's rays reach, and return how many.

    rays[0] is the scanner and the other rows are the rays' ends, in the base frame.
    """
    _, rows, columns = tables.shape
    tiles = np.empty((2, rows + columns), np.int64)
    last_grid = np.zeros(rows * columns, np.int64)
    count = 0
    for grid in range(len(poses)):
        ends = place(poses[grid], rays)
        x0, y0 = ends[0, 0] / SIDE, ends[0, 1] / SIDE
        for ray in range(1, len(ends)):
            for i in range(trace(x0, y0, ends[ray, 0] / SIDE, ends[ray, 1] / SIDE, tiles)):
                entry = tiles[1, i] * columns + tiles[0, i]
                if last_grid[entry] <= grid:
                    last_grid[entry] = grid + 1
                    wanted[count] = grid * rows * columns + entry
                    count += 1
    return count


@kernel
def draw(
    pool: Pool, users: Indices, tables: Table, poses: Array, rays: Array, hits: Mask, stamp: int
) -> None:
    """Draw the rays into each grid at its pose. A cell changes once, and an echo outranks a pass.

    Only tiles with a single user are written, so calls on different grids can run at once.
    """
    cells = np.empty((2, (tables.shape[1] + tables.shape[2]) * SIDE), np.int64)
    for grid in range(len(poses)):
        table, ends = tables[grid], place(poses[grid], rays)
        x0, y0 = ends[0, 0], ends[0, 1]
        for ray in range(len(hits)):
            if hits[ray]:
                _add_echo(pool, users, table, ends[ray + 1, 0], ends[ray + 1, 1], stamp)
        for ray in range(len(hits)):
            dx, dy = ends[ray + 1, 0] - x0, ends[ray + 1, 1] - y0
            share = 1 - STANDOFF / math.sqrt(dx * dx + dy * dy) if hits[ray] else 1.0
            if share > 0:
                count = trace(x0, y0, x0 + share * dx, y0 + share * dy, cells)
                _add_passes(pool, users, table, cells, count, stamp)


@kernel
def _add_passes(
    pool: Pool, users: Indices, table: Table, cells: Indices, count: int, stamp: int
) -> None:
    for i in range(count):
        tile, at = locate(table, cells[0, i], cells[1, i])
        if users[tile] == 1:
            odds = max(pool[tile, ODDS, at] + MISS * (pool[tile, STAMP, at] != stamp), -CERTAIN)
            pool[tile, ODDS, at], pool[tile, STAMP, at] = odds - (odds == 0), stamp


@kernel
def _add_echo(pool: Pool, users: Indices, table: Table, x: float, y: float, stamp: int) -> None:
    tile, at = locate(table, math.floor(x), math.floor(y))
    if users[tile] != 1:
        return
    odds = pool[tile, ODDS, at]
    count = 1 if odds < -HIT else min(pool[tile, ECHOES, at] + 1, ECHO_MEMORY)
    pool[tile, ECHOES, at] = count
    for layer, position in ((ECHO_X, x), (ECHO_Y, y)):
        offset = min(max((position - math.floor(position) - 0.5) / ECHO_UNIT, -124), 124)
        pool[tile, layer, at] += math.floor((offset - pool[tile, layer, at]) / count + 0.5)
    if pool[tile, STAMP, at] != stamp:
        pool[tile, ODDS, at], pool[tile, STAMP, at] = min(odds + HIT, CERTAIN) or 1, stamp
