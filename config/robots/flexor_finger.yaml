# The moment arms shrink towards the tip as a pad force's levers do, so pressing hardly unbends it.
# Each spring is in proportion to its moment arm, so the three joints curl alike, and 3 N
# holds the finger straight. Every value is assumed.
version: 1
description: "A hobby finger: three joints with return springs, and one flexor on a spool"
urdf: ../../urdf/flexor_finger.urdf.xacro
tips: [tip]
joints:
  mcp: {spring: {stiffness: 0.1, rest: 0.225}, damping: 0.002}
  pip: {spring: {stiffness: 0.064, rest: 0.225}, damping: 0.001}
  dip: {spring: {stiffness: 0.032, rest: 0.225}}
tendons:
  flexor: {moment_arms: {mcp: -0.0075, pip: -0.0048, dip: -0.0024}, stiffness: 2e4, tension: [1, 80]}
actuators:
  winch: {type: spool, tendons: [flexor], radius: 0.005, speed: 0.06, travel: [-0.005, 0.03], lag: 0.005}
sensors:
  force:
    tip: {noise: 0.02, limit: 10}
