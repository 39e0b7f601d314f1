# A real TurtleBot3 Burger with the LDS-01. In a simulator, whose scans are instant, use
# turtlebot3_burger.
/**:
  ros__parameters:
    wheel_radius: 0.033
    track_width: 0.16
    left_joint: wheel_left_joint
    right_joint: wheel_right_joint
    deskew: reverse  # the driver lists rays in reverse time order
    sweep_time: 0.2  # and its time_increment is 18 times too small
