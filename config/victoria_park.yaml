# The utility vehicle of the Victoria Park data. Its base frame is the laser, which finds trees.
/**:
  ros__parameters:
    axle_x: -3.78
    axle_y: -0.5
    noise_distance: 0.07
    noise_lateral: 0.05
    noise_drift: 0.015
    noise_turn: 0.05
    noise_slip: 0.1
    range_noise: 0.2
    range_noise_per_metre: 0.01
    bearing_noise: 0.015
