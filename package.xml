<?xml version="1.0"?>
<package format="3">
  <name>tendon_control</name>
  <version>0.1.0</version>
  <description>Control for tendon-driven fingers and hands, and for stepper arms</description>
  <maintainer email="maintainers@tendon-control.example">tendon_control maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>rclpy</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
