"""The `slam_ros` command."""
