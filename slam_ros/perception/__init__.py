"""From raw sensor records to odometry, clean sweeps and landmark detections."""
