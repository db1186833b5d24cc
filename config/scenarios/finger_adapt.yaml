version: 1
description: "The finger, on tension motors, learns its true masses and friction"
robot: tension_finger
rate: 1000
duration: 6
start: {mcp_side: 0, mcp: -0.4, pip: -0.7}
reference:
  mcp_side: 0.2*sin(3*t)
  mcp: -0.4 + 0.35*sin(4*t)
  pip: -0.7 + 0.5*sin(5*t)
dynamics: {adapt: true}
sim:  # the file has 0.0005 of damping and 0.001 of friction at each joint
  mass_scale: {knuckle: 1.5, proximal: 1.8, middle: 1.4, distal: 2}
  joint_damping: {mcp_side: 0.001, mcp: 0.0012, pip: 0.001, dip: 0.0008}
  joint_friction: {mcp_side: 0.002, mcp: 0.0025, pip: 0.002, dip: 0.0015}
measure_from: 4
expect:
  joint_error_rms: 5e-3
  tension_margin: {min: 0}
