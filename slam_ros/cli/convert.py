"""Write any readable log as a rosbag2.

The bag holds the scans or detections, odometry, joints, IMU orientations and transforms, without
a recorded map→odom. It remembers the log's preset.
"""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", type=Path, help="a bag, data set or log file")
    parser.add_argument("bag", metavar="BAG", type=Path, help="the folder to create")
    parser.add_argument(
        "--storage", choices=("sqlite3", "mcap"), help="default: sqlite3, unless BAG ends in .mcap"
    )


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from slam_ros.logs.bags.writer import write_bag
    from slam_ros.logs.detect import open_log
    from slam_ros.logs.playback import ros_records

    storage = args.storage or ("mcap" if args.bag.suffix.lower() == ".mcap" else "sqlite3")
    with (
        open_log(args.input) as log,
        tqdm(ros_records(log), "convert", unit=" records", leave=False, disable=None) as records,
    ):
        counts = write_bag(records, args.bag, storage, log.preset)
    unused = [topic.name for topic in log.topics if topic.kind == "other"]
    if left_out := [name for name in unused if name not in counts]:
        log.note(f"left out, as slam_ros does not read them: {', '.join(left_out)}")
    for note in log.notes:
        print(f"slam_ros: warning: {note}", file=sys.stderr)
    listed = ", ".join(f"{topic} {count}" for topic, count in sorted(counts.items()))
    print(f"Wrote {args.bag} ({storage}): {listed}")
    return 0
