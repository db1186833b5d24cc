version: 1
description: "The seven-joint arm on torque motors"
extends: arm
actuators:
  joint1: &torque {control: effort, ratio: 1, steps_per_turn: null, holding_torque: null}
  joint2: *torque
  joint3: *torque
  joint4: *torque
  joint5: *torque
  joint6: *torque
  joint7: *torque
boards: {}
