version: 1
description: "The tendon finger on motors that control their tension"
extends: finger
co_contraction: 8
actuators:
  m1: &winch {type: spool, radius: 0.004, control: effort, lag: 0.001, lead: null, steps_per_turn: null, holding_torque: null}
  m2: *winch
  m3: *winch
  m4: *winch
boards: {}
