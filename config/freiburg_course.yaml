# The simulated robot of the Freiburg Robot Mapping course, with a range and bearing sensor.
/**:
  ros__parameters:
    noise_distance: 0.03
    noise_lateral: 0.03
    noise_drift: 0.04
    noise_turn: 0.05
    noise_slip: 0.02
    range_noise: 0.1
    bearing_noise: 0.1
