version: 1
description: "The stepper arm draws Krasnansky's circle: radius 0.5 m about (1, 1, 1)"
robot: arm
rate: 500
duration: 24  # the approach, then three laps
reference:
  x: 1 + 0.5*cos(t)
  y: 1 + 0.5*sin(t)
  z: 1
  joint6: 0  # as in the paper, the user sets the last two joints and the solver the rest
  joint7: 0
measure_from: 5
expect:
  tip_error: 0.001
expect_on_boards: {tip_error: 0.002}
