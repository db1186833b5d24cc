<?xml version="1.0"?>
<!-- The arm with a flat pad of 60 by 60 mm around its probe's ball. `face` is the centre of the
     pad's face, and its z points out of that face. -->
<robot name="flat_tool_arm" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="arm.urdf.xacro"/>

  <joint name="pad_mount" type="fixed">
    <parent link="tip"/>
    <child link="face"/>
    <origin xyz="0 0 0.03"/>
  </joint>
  <link name="face">
    <visual>
      <origin xyz="0 0 -0.008"/>
      <geometry><box size="0.06 0.06 0.016"/></geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin xyz="0 0 -0.008"/>
      <geometry><box size="0.06 0.06 0.016"/></geometry>
    </collision>
  </link>
</robot>
