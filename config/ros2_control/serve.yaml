# The scenario behind ros2_control.launch.py, which replaces `robot`.
version: 1
description: "The robot follows controller_manager until Ctrl-C"
robot: finger
rate: 500
generator: {approach: 1}
ros2_control: {serve: true}
