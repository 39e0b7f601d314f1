import pytest

from slam_ros.errors import SlamError
from slam_ros.settings.config import Config, all_groups, known_specs
from slam_ros.settings.robot import FrameSettings, ScanSettings


def test_text_and_whole_numbers_take_the_declared_type():
    scan = Config({"max_range": 4, "Use_IMU": "yes", "deskew": " Reverse"}).get(ScanSettings)
    assert (scan.max_range, scan.use_imu, scan.deskew) == (4.0, True, "reverse")
    assert isinstance(scan.max_range, float)


def test_amcl_names_are_accepted():
    assert Config({"base_frame_id": "base"}).get(FrameSettings).base_frame == "base"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"wheel_raduis": 1}, "did you mean 'wheel_radius'"),
        ({"max_range": "far"}, "give a number"),
        ({"max_range": "nan"}, "give a number"),
        ({"max_range": -1}, "at least 0.1"),
        ({"particles": 10**9}, "the limit is"),
        ({"seed": 1.5}, "whole number"),
        ({"deskew": "revers"}, "did you mean 'reverse'"),
        ({"use_imu": "maybe"}, "true or false"),
    ],
)
def test_a_wrong_setting_is_explained(values, message):
    with pytest.raises(SlamError, match=message):
        Config(values)


def test_every_setting_is_described_and_has_one_type():
    for name, specs in known_specs().items():
        assert len({type(spec.default) for spec in specs}) == 1, name
        for spec in specs:
            assert spec.description
            if not isinstance(spec.default, bool | str):
                assert spec.minimum <= spec.default <= spec.maximum, name
    assert all(group.__doc__ for group in all_groups())
