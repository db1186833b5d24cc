version: 1
description: "The hand on three Arduino Megas, with an analog force sensor in each fingertip"
extends: hand.yaml
actuators:
  thumb_m1: &stepper {steps_per_turn: 3200, holding_torque: 0.45}
  thumb_m2: *stepper
  thumb_m3: *stepper
  thumb_m4: *stepper
  thumb_m5: *stepper
  index_m1: *stepper
  index_m2: *stepper
  index_m3: *stepper
  index_m4: *stepper
  middle_m1: *stepper
  middle_m2: *stepper
  middle_m3: *stepper
  middle_m4: *stepper
  ring_m1: *stepper
  ring_m2: *stepper
  ring_m3: *stepper
  ring_m4: *stepper
  little_m1: *stepper
  little_m2: *stepper
  little_m3: *stepper
  little_m4: *stepper
boards: ../boards/hand_megas.yaml
