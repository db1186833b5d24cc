# The moment arms and the four-bar are the paper's. Stiffness, tensions and motors are assumed.
version: 1
description: "Chen and Han's finger: three degrees of freedom, four tendons on lead screws"
urdf: finger.urdf.xacro
tips: [tip]
joints:
  mcp_side: &quick {acceleration: 100, jerk: 5000}
  mcp: *quick
  pip: *quick
couplings:
  dip: {leader: pip, four_bar: {link: 0.030, crank: 0.004, coupler: 0.027, rocker: 0.0062, offset: 1.52}}
tendons:
  t1: {moment_arms: {mcp_side: 0.0055, mcp: 0.0052}, stiffness: 1e5, tension: [2, 150]}
  t2: {moment_arms: {mcp_side: 0.0055, mcp: -0.0052}, stiffness: 1e5, tension: [2, 150]}
  t3: {moment_arms: {mcp_side: -0.0055, mcp: 0.0052, pip: 0.005}, stiffness: 1e5, tension: [2, 150]}
  t4: {moment_arms: {mcp_side: -0.0055, mcp: -0.0052, pip: -0.005}, stiffness: 1e5, tension: [2, 150]}
co_contraction: 35
actuators:
  m1: &screw
    type: lead_screw
    tendons: [t1]
    lead: 0.008
    steps_per_turn: 6400
    holding_torque: 0.45
    speed: 0.075
    travel: [-0.025, 0.025]
    lag: 0.002
  m2: {<<: *screw, tendons: [t2]}
  m3: {<<: *screw, tendons: [t3]}
  m4: {<<: *screw, tendons: [t4]}
sensors:
  joints: true
  tensions: true
  force:
    tip: {noise: 0.02, limit: 20}
boards: finger_uno.yaml
