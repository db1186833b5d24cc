version: 1
description: "A rigid arm presses a table with 5 N and wipes it, while it stiffens tenfold"
robot: servo_arm
rate: 1000
duration: 5
start: {joint1: 0, joint2: 0.5, joint3: 1.3, joint5: 1.3416}  # the tool points down
reference:
  x: 1.4533 - 0.1*smoothstep((t - 2)/2.5)
  y: 0.05*smoothstep((t - 2)/2.5)
  z: 0.2504
  joint6: 0
  joint7: 0
  fz: if(t < 0.1, 0, -5)
impedance: {law: adaptive}
surface:  # 1 mm under the tool's ball
  shape: plane
  point: [1.4, 0, 0.2294]
  size: 0.5
  stiffness: 10000
  friction: 0.28
  motion:
    - {at: 3, duration: 0.5, stiffness_scale: 10}
sim: {delay: 0.002, force_noise: 0.02, force_bias: [0.3, 0, -0.4]}
expect:  # a rigid arm cannot choose the friction, so only the force along the wanted one is judged
  overshoot: 25
  settling_time_along: 0.5
  force_error_along: 0.1
  force_peak_along: 5
  contact_lost: 0
