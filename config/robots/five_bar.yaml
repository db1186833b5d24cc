version: 1
description: "A five-bar linkage: one closed loop, two torque motors"
urdf: ../../urdf/five_bar.urdf.xacro
tips: [tip]
gravity: [0, -9.81, 0]
home: {joint1: 2.1, joint3: 1.0, joint2: -1.3, joint4: 1.3}  # the last two put the pin above the elbows
loops:
  pin:
    type: revolute
    frames: [{link: link2, xyz: [0.3, 0, 0]}, {link: link4, xyz: [0.3, 0, 0]}]
    axis: [0, 0, 1]
    passive: [joint2, joint4]
actuators:
  joint1: {type: geared_joint, joint: joint1, control: effort}
  joint3: {type: geared_joint, joint: joint3, control: effort}
