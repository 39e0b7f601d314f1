# The simulated robot.
/**:
  ros__parameters:
    wheel_radius: 0.05
    track_width: 0.3
    left_joint: left_wheel_joint
    right_joint: right_wheel_joint
