"""A simulated differential-drive robot, for the demo and the tests."""
