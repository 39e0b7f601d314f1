"""2D SLAM and localisation for differential-drive robots, live under ROS 2 or offline."""

__version__ = "0.1.0"
