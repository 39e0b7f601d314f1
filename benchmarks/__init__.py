"""Accuracy, time and memory of slam_ros beside its baselines. See README.md."""
