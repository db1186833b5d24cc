version: 1
description: "A finger with one flexor closes on a button, and presses it with 2 N"
robot: flexor_finger
duration: 2.0
reference:
  waypoints:
    - {t: 0.5, mcp: -0.45, pip: -0.45, dip: -0.45}
  fy: "-2 * (t > 0.5)"
surface: {point: [0.065, 0.083, 0], normal: [0, 1, 0], stiffness: 10000, friction: 0.5, size: 0.02}
sim: {force_noise: 0.02}
expect:
  overshoot: 15
  settling_time_along: 0.3
  force_error_along: 0.05
  tension_margin: {min: 0}
