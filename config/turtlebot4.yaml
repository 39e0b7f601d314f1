# A real TurtleBot 4. The base publishes its own odometry.
/**:
  ros__parameters:
    deskew: reverse  # the RPLIDAR's driver lists rays in reverse time order
