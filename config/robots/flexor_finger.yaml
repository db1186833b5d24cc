# Each spring is in proportion to the flexor's moment arm, so the three joints curl alike, and 3 N
# holds the finger straight. Every value is assumed.
version: 1
description: "A hobby finger: three joints with return springs, and one flexor on a spool"
urdf: ../../urdf/flexor_finger.urdf.xacro
tips: [tip]
joints:
  mcp: {spring: {stiffness: 0.08, rest: 0.225}, damping: 0.002}
  pip: {spring: {stiffness: 0.07, rest: 0.225}, damping: 0.001}
  dip: {spring: {stiffness: 0.06, rest: 0.225}}
tendons:
  flexor: {moment_arms: {mcp: -0.006, pip: -0.00525, dip: -0.0045}, stiffness: 2e4, tension: [1, 80]}
actuators:
  winch: {type: spool, tendons: [flexor], radius: 0.005, speed: 0.06, travel: [-0.005, 0.03], lag: 0.005}
sensors:
  force:
    tip: {noise: 0.02, limit: 10}
