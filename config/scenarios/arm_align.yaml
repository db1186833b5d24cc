version: 1
description: "The arm lays a flat pad on a plane that is tilted by 5 degrees, and presses with 5 N"
robot: flat_tool_arm
rate: 1000
duration: 6
start: {joint1: 0, joint2: 0.5, joint3: 1.3, joint5: 1.3416}  # the pad points down
reference:
  x: 1.4533
  y: 0
  z: 0.2204
  roll: pi
  pitch: 0
  yaw: pi
  fz: if(t < 0.1, 0, -5)
  tx: 0  # no torque about x and y: the pad turns until it lies flat
  ty: 0
surface:  # 5 mm under the pad's centre; the controllers know nothing of it
  shape: plane
  point: [1.4533, 0, 0.2154]
  size: 0.5
  tilt: 0.0873
  tilt_direction: 0.5
  stiffness: 10000
  friction: 0.28
sim: {delay: 0.002, force_noise: 0.02, force_bias: [0.3, 0, -0.4], torque_noise: 0.001, torque_bias: [0.02, -0.03, 0]}
expect:  # on an edge the torque is 0.15 N m
  torque_error: 0.01
  force_error_along: 0.5
  overshoot: 25
  contact_lost: 0
