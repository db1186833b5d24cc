# The model is in the maker's repository. Clone github.com/ruka-hand/RUKA beside this project, or
# add the folder that holds your clone to ROS_PACKAGE_PATH.
# It has a torque source in all 15 joints, where the hand has 11 position servos. So here each
# finger's last joint, which the model calls PIP, follows the one before. The ratio is assumed.
version: 1
description: "RUKA: 15 hinges and 11 servos"
mjcf: package://RUKA/assets/xml/hand_assembly.xml
tips:
  - {name: thumb, link: Thumb_PIP_Link, xyz: [-0.0213, 0, -0.0014]}
  - {name: index, link: Index_PIP_Link, xyz: [-0.0249, 0.0004, -0.0017]}
  - {name: middle, link: Middle_PIP_Link, xyz: [-0.0249, 0.0004, -0.0017]}
  - {name: ring, link: Ring_PIP_Link, xyz: [-0.0223, 0.0001, -0.0014]}
  - {name: pinky, link: Pinky_PIP_Link, xyz: [-0.0184, 0.0001, -0.0014]}
couplings:
  Index_PIP_Joint: {leader: Index_DIP_Joint}
  Middle_PIP_Joint: {leader: Middle_DIP_Joint}
  Ring_PIP_Joint: {leader: Ring_DIP_Joint}
  Pinky_PIP_Joint: {leader: Pinky_DIP_Joint}
actuators:
  Thumb_CMC_actuator: &servo {control: position}
  Thumb_MCP_actuator: *servo
  Thumb_PIP_actuator: *servo
  Index_MCP_actuator: *servo
  Index_DIP_actuator: *servo
  Index_PIP_actuator: null
  Middle_MCP_actuator: *servo
  Middle_DIP_actuator: *servo
  Middle_PIP_actuator: null
  Ring_MCP_actuator: *servo
  Ring_DIP_actuator: *servo
  Ring_PIP_actuator: null
  Pinky_MCP_actuator: *servo
  Pinky_DIP_actuator: *servo
  Pinky_PIP_actuator: null
