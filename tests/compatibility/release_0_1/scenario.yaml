version: 1
description: "The finger presses a cylinder with 6.7 N"
robot: robot.yaml
rate: 1000
duration: 1.5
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
sim: {force_noise: 0.02}
expect:
  touch_time: 0.6
  overshoot: 10
  settling_time: 0.05
  force_error: 0.05
  tension_margin: {min: 0}
expect_on_boards: {touch_time: 0.65, overshoot: 25, force_error: 0.2}
stepper: {floor: none, self_collision: false}
ros2_control: {timeout: 0.5}
