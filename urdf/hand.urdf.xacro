<?xml version="1.0"?>
<!-- The hand of Chen and Han (2014), palm down: the fingers point along +x and flex towards -z.
     The paper gives the finger, and the thumb's number of joints. The palm, the places of the
     digits on it, and every dimension of the thumb are assumed. -->
<robot name="hand" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="finger_macro.xacro"/>

  <link name="palm">
    <xacro:finger_shape colour="shell" xyz="0.048 0 0.004"><box size="0.064 0.076 0.018"/></xacro:finger_shape>
    <xacro:finger_shape colour="hinge" xyz="-0.004 0 0.004" rpy="0 ${pi / 2} 0">
      <cylinder radius="0.019" length="0.04"/>
    </xacro:finger_shape>
  </link>

  <xacro:macro name="mount" params="digit xyz rpy">
    <link name="${digit}_base"/>
    <joint name="${digit}_mount" type="fixed">
      <parent link="palm"/>
      <child link="${digit}_base"/>
      <origin xyz="${xyz}" rpy="${rpy}"/>
    </joint>
  </xacro:macro>

  <!-- Straight, the thumb points down. `cmc_side` swings it across the palm, and negative angles
       of the other joints flex it towards the fingers. -->
  <xacro:mount digit="thumb" xyz="0.027 0.008 0" rpy="${-pi / 2} 0 0"/>
  <xacro:phalanx name="thumb_knuckle" length="0.009" radius="0.01" mass="0.008" hinge_rpy="0 ${pi / 2} 0"/>
  <xacro:phalanx name="thumb_metacarpal" length="0.032" radius="0.009" mass="0.024"/>
  <xacro:phalanx name="thumb_proximal" length="0.026" radius="0.008" mass="0.020"/>
  <xacro:phalanx name="thumb_distal" length="0.020" radius="0.0068" mass="0.017"/>
  <xacro:finger_hinge name="thumb_cmc_side" parent="thumb_base" child="thumb_knuckle"
                      y="0" axis="1 0 0" lower="-0.7" upper="1.2"/>
  <xacro:finger_hinge name="thumb_cmc" parent="thumb_knuckle" child="thumb_metacarpal"
                      y="0.009" axis="0 0 1" lower="-1.0" upper="1.0"/>
  <xacro:finger_hinge name="thumb_mcp" parent="thumb_metacarpal" child="thumb_proximal"
                      y="0.032" axis="0 0 1" lower="-1.4" upper="0.15"/>
  <xacro:finger_hinge name="thumb_ip" parent="thumb_proximal" child="thumb_distal"
                      y="0.026" axis="0 0 1" lower="-1.4" upper="0.15"/>
  <xacro:fingertip name="thumb_tip" parent="thumb_distal" y="0.020"/>

  <xacro:macro name="mounted_finger" params="digit y">
    <xacro:mount digit="${digit}" xyz="0.065 ${y} 0" rpy="${pi / 2} ${pi / 2} 0"/>
    <xacro:finger prefix="${digit}_" parent="${digit}_base"/>
  </xacro:macro>
  <xacro:mounted_finger digit="index" y="0.0285"/>
  <xacro:mounted_finger digit="middle" y="0.0095"/>
  <xacro:mounted_finger digit="ring" y="-0.0095"/>
  <xacro:mounted_finger digit="little" y="-0.0285"/>
</robot>
