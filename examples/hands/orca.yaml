# The model comes in the maker's wheel:  pip install --no-deps orca-sim==0.1.0
# It has a motor in each joint, where the hand has two tendons on one spool. The moment arm is
# assumed, so measure yours with `tendonctl identify`.
version: 1
description: "ORCA v1, right: 16 joints on opposing tendons, and a wrist on a belt"
mjcf: package://orca_sim/scene_right.xml
tips:
  - {name: thumb, link: right_thumb_dp, xyz: [0.0014, 0, 0.0244]}
  - {name: index, link: right_index_ip, xyz: &pad [-0.0042, 0, 0.0365]}
  - {name: middle, link: right_middle_ip, xyz: *pad}
  - {name: ring, link: right_ring_ip, xyz: *pad}
  - {name: pinky, link: right_pinky_ip, xyz: *pad}
opposing_pairs: {moment_arm: 0.006, without: [right_wrist]}
