version: 1
description: "The torque-driven arm gains an unknown load of 2 kg as it moves"
robot: torque_arm
rate: 1000
duration: 7
reference:
  joint1: 0.785 + 0.3*sin(1.2*t)
  joint2: 0.35 + 0.2*sin(1.5*t)
  joint3: 1.22 - 0.25*sin(1.8*t)
  joint4: 0.4*sin(1.4*t)
  joint5: 0.7 - 0.35*sin(2*t)
  joint6: 0.4*sin(2.2*t)
  joint7: 0.4*sin(1.7*t)
dynamics: {adapt: true}
sim: {payload: 2, payload_at: 2}
measure_from: 5
expect:
  joint_error_rms: 2e-3
