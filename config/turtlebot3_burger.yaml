# TurtleBot3 Burger. The scanner's mount comes from TF.
/**:
  ros__parameters:
    wheel_radius: 0.033
    track_width: 0.16
    left_joint: wheel_left_joint
    right_joint: wheel_right_joint
