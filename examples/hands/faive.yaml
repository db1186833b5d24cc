# The model is in the maker's repository. Clone github.com/srl-ethz/faive_gym_oss beside this
# project, or add the folder that holds your clone to ROS_PACKAGE_PATH.
version: 1
description: "Faive P0: 30 hinges, most of them in rolling pairs, and 11 motors"
mjcf: package://faive_gym_oss/assets/faive_hand_p0/faive_hand.xml
tips: [thumb_fingertip, index_fingertip, middle_fingertip, ring_fingertip, pinky_fingertip]
