<?xml version="1.0"?>
<!-- A planar five-bar in the x-y plane, as two open arms; its robot file pins their ends together.
     Each link is a uniform rod of 0.5 kg along its own x axis. -->
<robot name="five_bar" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <material name="shell"><color rgba="0.88 0.89 0.91 1"/></material>
  <material name="motor"><color rgba="0.16 0.18 0.22 1"/></material>
  <material name="accent"><color rgba="0.95 0.48 0.12 1"/></material>

  <xacro:macro name="rod" params="n parent x length">
    <xacro:property name="across" value="${0.5 * length**2 / 12}"/>
    <joint name="joint${n}" type="continuous">
      <parent link="${parent}"/>
      <child link="link${n}"/>
      <origin xyz="${x} 0 0"/>
      <axis xyz="0 0 1"/>
      <limit effort="20" velocity="4"/>
    </joint>
    <link name="link${n}">
      <inertial>
        <origin xyz="${length / 2} 0 0"/>
        <mass value="0.5"/>
        <inertia ixx="1e-5" iyy="${across}" izz="${across}" ixy="0" ixz="0" iyz="0"/>
      </inertial>
      <visual>
        <origin xyz="${length / 2} 0 0"/>
        <geometry><box size="${length} 0.016 0.01"/></geometry>
        <material name="shell"/>
      </visual>
      <visual>
        <geometry><cylinder radius="0.014" length="0.02"/></geometry>
        <material name="motor"/>
      </visual>
    </link>
  </xacro:macro>

  <link name="base">
    <visual>
      <origin xyz="0 0 -0.025"/>
      <geometry><box size="0.27 0.06 0.03"/></geometry>
      <material name="motor"/>
    </visual>
  </link>
  <xacro:rod n="1" parent="base" x="-0.1" length="0.2"/>
  <xacro:rod n="2" parent="link1" x="0.2" length="0.3"/>
  <xacro:rod n="3" parent="base" x="0.1" length="0.2"/>
  <xacro:rod n="4" parent="link3" x="0.2" length="0.3"/>

  <joint name="tip_mount" type="fixed">
    <parent link="link2"/>
    <child link="tip"/>
    <origin xyz="0.3 0 0"/>
  </joint>
  <link name="tip">
    <visual>
      <geometry><sphere radius="0.015"/></geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <geometry><sphere radius="0.015"/></geometry>
    </collision>
  </link>
</robot>
