version: 1
description: "The arm on position servos, with a flat pad and a six-axis sensor in its wrist"
urdf: ../../urdf/flat_tool_arm.urdf.xacro
tips: [face]
home: {joint1: 0.785, joint2: 0.35, joint3: 1.22, joint5: 0.7}
sensors:
  force:
    face: {link: force_sensor, torques: true, tool_mass: 0.2, zero: true}
