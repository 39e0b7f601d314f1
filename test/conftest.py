import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real logs. Tests that need it skip without it, except in CI."""
    folder = Path(os.environ.get("SLAM_ROS_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        reason = f"no logs at {folder}; set SLAM_ROS_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def score(data):
    """Call the independent scorer that lies beside the logs: score("arena", tum, folder)."""

    def call(*arguments):
        command = [sys.executable, data.parent / "tools" / "score.py", *arguments]
        return json.loads(subprocess.check_output([str(word) for word in command]))

    return call
