<?xml version="1.0"?>
<robot name="finger" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="finger_macro.xacro"/>
  <link name="base">
    <xacro:finger_shape colour="hinge" xyz="0 -0.003 0"><box size="0.024 0.03 0.026"/></xacro:finger_shape>
    <xacro:finger_shape colour="shell" xyz="0 0.014 0" rpy="${pi / 2} 0 0">
      <cylinder radius="0.0085" length="0.014"/>
    </xacro:finger_shape>
  </link>
  <xacro:finger prefix="" parent="base"/>
</robot>
