# Lengths and limits are the paper's. It gives no motors or gears, so those are assumed: one step
# of any motor moves the tip by 0.2 mm at most.
version: 1
description: "Krasnansky's arm: seven joints on geared steppers, with a wrist force sensor"
urdf: ../../urdf/arm.urdf.xacro
tips: [tip]
home: {joint1: 0.785, joint2: 0.35, joint3: 1.22, joint5: 0.7}  # all zero is singular, and on a stop
actuators:
  joint1: &stepper {type: geared_joint, joint: joint1, ratio: 60, steps_per_turn: 1600, holding_torque: 3}
  joint2: {<<: *stepper, joint: joint2, ratio: 60, holding_torque: 6}
  joint3: {<<: *stepper, joint: joint3, ratio: 50}
  joint4: {<<: *stepper, joint: joint4, ratio: 25, holding_torque: 1.8}
  joint5: {<<: *stepper, joint: joint5, ratio: 25, holding_torque: 1.8}
  joint6: {<<: *stepper, joint: joint6, ratio: 15, holding_torque: 1.2}
  joint7: {<<: *stepper, joint: joint7, ratio: 15, holding_torque: 1.2}
sensors:
  force:
    tip: {link: force_sensor, tool_mass: 0.2, noise: 0.02, limit: 50, zero: true}
boards: ../boards/arm_mega.yaml
