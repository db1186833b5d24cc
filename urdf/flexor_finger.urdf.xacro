<?xml version="1.0"?>
<!-- A hobby finger of three hinges. Straight, it points along +y; negative angles flex it towards
     +x. Every dimension is assumed. -->
<robot name="flexor_finger" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="finger_macro.xacro"/>
  <link name="base">
    <xacro:finger_shape colour="hinge" xyz="0 0.003 0"><box size="0.024 0.04 0.026"/></xacro:finger_shape>
  </link>
  <xacro:phalanx name="proximal" length="0.045" radius="0.008" mass="0.015"/>
  <xacro:phalanx name="middle" length="0.030" radius="0.0073" mass="0.010"/>
  <xacro:phalanx name="distal" length="0.020" radius="0.0066" mass="0.007"/>
  <xacro:finger_hinge name="mcp" parent="base" child="proximal" y="0.030" axis="0 0 1" lower="-1.6" upper="0.15"/>
  <xacro:finger_hinge name="pip" parent="proximal" child="middle" y="0.045" axis="0 0 1" lower="-1.6" upper="0.15"/>
  <xacro:finger_hinge name="dip" parent="middle" child="distal" y="0.030" axis="0 0 1" lower="-1.6" upper="0.15"/>
  <xacro:fingertip name="tip" parent="distal" y="0.020"/>
</robot>
