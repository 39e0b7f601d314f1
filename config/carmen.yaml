# A research robot with a SICK LMS or PLS scanner, as in the CARMEN logs of the Radish repository.
/**:
  ros__parameters:
    max_range: 50.0  # these scanners report 51 m or more where there is no echo
    deskew: none  # the mirror crosses the view in 13 ms
    noise_distance: 0.08
    noise_lateral: 0.05
    noise_drift: 0.08
    noise_turn: 0.15
    noise_slip: 0.05
