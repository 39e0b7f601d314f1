import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from slam_ros.errors import SlamError
from slam_ros.mapping.maps import FREE, OCCUPIED, UNKNOWN
from slam_ros.mapping.occupancy import OccupancyGrid
from slam_ros.mapping.occupancy_rays import trace
from slam_ros.mapping.sharpness import sharpness
from slam_ros.observations import Sweep
from slam_ros.settings.grid import GridSettings

ORIGIN = np.zeros(3)


def sweep(*ends, hit=True):
    return Sweep(np.zeros(2), np.array(ends, float).reshape(-1, 2), np.full(len(ends), hit))


def ring(radius=2.0):
    angles = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    return sweep(*radius * np.column_stack([np.cos(angles), np.sin(angles)]))


def cell(grid_map, x, y):
    column, row = np.floor(([x, y] - grid_map.origin[:2]) / grid_map.resolution).astype(int)
    return grid_map.cells[row, column]


@pytest.fixture
def grid():
    return OccupancyGrid(GridSettings())


coordinate = st.one_of(st.floats(0, 40), st.integers(0, 40).map(float))


@given(coordinate, coordinate, coordinate, coordinate)
def test_a_trace_is_connected_and_stays_on_its_segment(x0, y0, x1, y1):
    marks = np.zeros((43, 43), np.int8)
    x0, y0, x1, y1 = x0 + 1, y0 + 1, x1 + 1, y1 + 1
    trace(marks, x0, y0, x1, y1)
    crossed = np.argwhere(marks.T)
    assert marks[int(y0), int(x0)] and marks[int(y1), int(x1)]
    assert ndimage.label(marks)[1] == 1
    along = np.linspace([x0, y0], [x1, y1], 2000)
    assert np.abs(crossed[:, None] + 0.5 - along).max(axis=2).min(axis=1).max() < 0.52


def test_a_grid_without_rays_has_no_map(grid):
    grid.insert(ORIGIN, sweep())
    assert grid.to_map() is None


def test_only_the_rays_are_cleared_not_their_hull(grid):
    grid.insert(np.array([-3.01, 7.01, np.pi / 2]), sweep((2, 0), (0, 2)))
    result = grid.to_map()
    assert cell(result, -3.01, 9.01) == cell(result, -5.01, 7.01) == OCCUPIED
    assert cell(result, -3.01, 8.0) == cell(result, -4.0, 7.01) == FREE
    assert cell(result, -3.5, 7.5) == UNKNOWN


def test_a_ray_without_an_echo_only_clears(grid):
    grid.insert(ORIGIN, sweep((2, 0.01), hit=False))
    assert (grid.to_map().cells == FREE).all()


def test_a_cell_changes_once_a_sweep_and_an_echo_outranks_a_pass(grid):
    grid.insert(ORIGIN, sweep(*[(3.01, 0.01)] * 9, (1.01, 0.01)))
    assert grid.log_odds(np.array([[0.5, 0.01], [1.01, 0.01]])) == pytest.approx([-0.25, 0.95])


def test_an_obstacle_that_leaves_is_forgotten(grid):
    for end in [(1.01, 0.01)] * 100 + [(3.01, 0.01)] * 25:
        grid.insert(ORIGIN, sweep(end))
    assert cell(grid.to_map(), 1.01, 0.01) == FREE


def test_echoes_keep_their_place_within_the_cell(grid):
    grid.insert(ORIGIN, sweep((1.011, -0.512), (1.021, -0.532)))
    assert grid.echoes() == pytest.approx(np.array([[1.016, -0.522, 2]]), abs=3e-4)


def test_the_grid_grows_in_every_direction(grid):
    places = [(0.01, 0.01), (40.01, 0.01), (-40.01, 9.01), (0.01, -60.01), (5.01, 60.01)]
    for x, y in places:
        grid.insert(np.array([x, y, 0]), sweep((1, 0)))
    result = grid.to_map()
    assert [cell(result, x + 1, y) for x, y in places] == [OCCUPIED] * 5


@pytest.mark.parametrize("wild", [(1e4, 1e4, 0), (1e300, 0, 0), (np.nan, 0, 0), (0, 0, np.inf)])
def test_a_wild_pose_is_refused_and_changes_nothing(grid, wild):
    grid.insert(ORIGIN, ring())
    before = grid.to_map().cells
    tracemalloc.start()
    with pytest.raises(SlamError, match="odometry"):
        grid.insert(np.array(wild, float), ring())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    assert np.array_equal(grid.to_map().cells, before)


def test_a_wild_range_is_cut_short_and_draws_no_obstacle(grid):
    grid.insert(ORIGIN, sweep((1e9, 1e9)))
    cells = grid.to_map().cells
    assert max(cells.shape) < 30 / 0.05
    assert not (cells == OCCUPIED).any()


def test_copies_share_tiles_until_they_write(grid):
    grid.insert(ORIGIN, ring(10))
    alone = grid.tiles.used_bytes
    grid.select(np.zeros(20, np.int64))
    assert grid.tiles.used_bytes == alone
    poses = np.zeros((20, 3))
    poses[:, 1] = 0.06 * np.arange(20) + 0.013
    grid.insert(poses, sweep((1.01, 0)))
    assert alone < grid.tiles.used_bytes < 1.2 * alone
    for copy in (0, 7, 19):
        odds = grid.log_odds(poses[:, :2] + [1.01, 0], copy)
        assert np.flatnonzero(odds > 0).tolist() == [copy]
    grid.select(np.array([7]))
    assert grid.tiles.used_bytes == alone


def test_a_restored_grid_goes_on_as_the_saved_one(grid):
    grid.insert(np.array([-7.3, 2.2, 1]), ring())
    restored = OccupancyGrid(GridSettings())
    restored.restore(grid.state())
    for each in (grid, restored):
        each.insert(np.array([-7.3, 2.21, 1]), ring())
    for key, array in grid.state().items():
        assert restored.state()[key] == pytest.approx(array), key


def test_an_empty_grid_is_restored_empty(grid):
    state = grid.state()
    grid.insert(ORIGIN, ring())
    grid.restore(state)
    assert grid.to_map() is None


@pytest.mark.parametrize("key", ["grid_resolution", "grid_origin", "grid_log_odds", "grid_echoes"])
@pytest.mark.parametrize(
    "value", [None, np.array("text"), np.array([1e30, 0]), np.full((1, 3), np.nan), np.array(0.1)]
)
def test_a_damaged_state_is_refused_and_changes_nothing(grid, key, value):
    grid.insert(ORIGIN, ring())
    before = grid.to_map().cells
    with pytest.raises(SlamError):
        grid.restore({**grid.state(), key: value})
    assert np.array_equal(grid.to_map().cells, before)


def test_sharpness_falls_as_the_poses_scatter():
    noise = np.random.default_rng(0).normal(size=(60, 3))
    figures = [sharpness((size * pose, ring()) for pose in noise) for size in (0, 0.08, 0.3)]
    assert figures[0] > 0.95
    assert figures[0] - 0.1 > figures[1] > figures[2] + 0.1
    assert sharpness([]) == 0
