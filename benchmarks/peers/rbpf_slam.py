"""Run MRPT's grid particle filter, rbpf-slam, on a CARMEN log."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from benchmarks.measure import Measurement, measure_command
from benchmarks.peers import mrpt
from slam_ros.logs.detect import open_log
from slam_ros.records import Scan

MAX_RANGE = 50.0
CONFIGURATION = """
[MappingApplication]
rawlog_file = scans.rawlog
rawlog_offset = 0
logOutput_dir = rbpf_slam
verbosity_level = ERROR
LOG_FREQUENCY = 1000000000
SAVE_MAP_IMAGES = 0
SAVE_3D_SCENE = 0
SAVE_POSE_LOG = 0
SHOW_PROGRESS_IN_WINDOW = 0
insertionLinDistance = {update_distance}
localizeLinDistance = {update_distance}
insertionAngDistance_deg = {degrees}
localizeAngDistance_deg = {degrees}
PF_algorithm = 2
pfOptimalProposal_mapSelection = 0
adaptiveSampleSize = 0
sampleSize = {particles}
resamplingMethod = 0
BETA = 0.5
occupancyGrid_count = 1
likelihoodMapSelection = -1
ICP_algorithm = 0
maxIterations = 60
thresholdDist = 1.0
thresholdAng_DEG = 5
ALFA = 0.5
smallestThresholdDist = 0.1

[MappingApplication_occupancyGrid_00_creationOpts]
resolution = {resolution}

[MappingApplication_occupancyGrid_00_insertOpts]
maxDistanceInsertion = 30
considerInvalidRangesAsFreeSpace = 0
wideningBeamsWithDistance = 0

[MappingApplication_occupancyGrid_00_likelihoodOpts]
likelihoodMethod = 4
LF_decimation = 5
LF_stdHit = 0.5
LF_maxCorrsDistance = 0.3
LF_maxRange = 30
"""


def measure_rbpf_slam(path: Path, settings: Mapping[str, float], folder: Path) -> Measurement[str]:
    """Time the program alone. Its matcher is set as in MRPT's own example of grid mapping."""
    program = mrpt.program("rbpf-slam")
    with open_log(path) as log:
        scans = [record for record in log.records() if isinstance(record, Scan)]
    odometry, ranges = np.array([s.odom for s in scans]), np.array([s.ranges for s in scans])
    angles = scans[0].angle_min + scans[0].angle_increment * np.arange(ranges.shape[1])
    mrpt.write_rawlog(folder / "scans.rawlog", odometry, ranges, angles, MAX_RANGE, np.zeros(3))
    text = CONFIGURATION.format(degrees=math.degrees(settings["update_angle"]), **settings)
    (folder / "rbpf_slam.ini").write_text(text)
    return measure_command([program, "rbpf_slam.ini"], cwd=folder)
