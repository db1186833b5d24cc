version: 1
description: "The pressed cylinder slides along its axis under the finger, at 25 mm/s"
robot: finger
rate: 1000
duration: 2.5
start: {mcp_side: 0, mcp: 0, pip: 0}
reference:
  mcp_side: 0
  mcp: -0.17*smoothstep(t/0.5)
  pip: -1.25*smoothstep(t/0.5)
  fx: if(t < 0.5, 0, 3)
  fy: if(t < 0.5, 0, -6)
  fz: 0
impedance: {law: adaptive}
surface:  # 1 mm beyond the pad when the move ends; the controllers know nothing of it
  shape: cylinder
  radius: 0.015
  point: [0.058762, 0.062805, 0]
  normal: [-3, 6, 0]
  axis: [0, 0, 1]
  pivot: [0.055632, 0.069066, 0]  # the pad's centre at the touch, so that a tilt keeps the gap
  stiffness: 10000
  friction: 0.28
  motion:
    - {at: 1.0, duration: 1.5, by: [0, 0, -0.0375]}
sim: {force_noise: 0.02}
expect_on_boards: {force_error_along: 0.2, contact_lost: 0}
expect:  # friction decides the force along the slide, so only the normal force is judged
  force_error_along: 0.1
  contact_lost: 0
  tension_margin: {min: 0}
