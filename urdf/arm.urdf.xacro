<?xml version="1.0"?>
<!-- Krasnansky's seven-joint arm. Lengths, axes and limits are the paper's; shapes, masses and
     speeds are assumed. At zero it points straight up, and `tip` is 3 m above the floor:

     tip = Tz(0.3) Rz(q1) Ry(q2) Tz(1) Ry(q3) Tz(1) Rz(q4) Ry(q5) Tz(0.5) Ry(q6) Rx(q7) Tz(0.2) -->
<robot name="arm" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <material name="shell"><color rgba="0.88 0.89 0.91 1"/></material>
  <material name="motor"><color rgba="0.16 0.18 0.22 1"/></material>
  <material name="accent"><color rgba="0.95 0.48 0.12 1"/></material>

  <!-- A cylinder along z, from height `bottom` to `top`. -->
  <xacro:macro name="tube" params="radius bottom top material">
    <visual>
      <origin xyz="0 0 ${(bottom + top) / 2}"/>
      <geometry><cylinder radius="${radius}" length="${top - bottom}"/></geometry>
      <material name="${material}"/>
    </visual>
  </xacro:macro>

  <!-- A gearbox across the link's origin, with a cap at each end. -->
  <xacro:macro name="drum" params="radius width rpy:='${pi / 2} 0 0'">
    <visual>
      <origin rpy="${rpy}"/>
      <geometry><cylinder radius="${radius}" length="${width}"/></geometry>
      <material name="motor"/>
    </visual>
    <visual>
      <origin rpy="${rpy}"/>
      <geometry><cylinder radius="${0.7 * radius}" length="${1.1 * width}"/></geometry>
      <material name="accent"/>
    </visual>
  </xacro:macro>

  <!-- The inertia of a solid cylinder along z, centred at height `center`. -->
  <xacro:macro name="mass" params="kg radius length center">
    <xacro:property name="across" value="${kg * (3 * radius**2 + length**2) / 12}"/>
    <inertial>
      <origin xyz="0 0 ${center}"/>
      <mass value="${kg}"/>
      <inertia ixx="${across}" iyy="${across}" izz="${kg * radius**2 / 2}" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </xacro:macro>

  <xacro:macro name="hinge" params="n parent height axis lower upper effort velocity">
    <joint name="joint${n}" type="revolute">
      <parent link="${parent}"/>
      <child link="link${n}"/>
      <origin xyz="0 0 ${height}"/>
      <axis xyz="${axis}"/>
      <limit lower="${radians(lower)}" upper="${radians(upper)}" effort="${effort}" velocity="${velocity}"/>
    </joint>
  </xacro:macro>

  <link name="base">
    <xacro:mass kg="20" radius="0.2" length="0.12" center="0.06"/>
    <xacro:tube radius="0.24" bottom="0" top="0.03" material="motor"/>
    <xacro:tube radius="0.16" bottom="0.03" top="0.12" material="shell"/>
  </link>

  <xacro:hinge n="1" parent="base" height="0.3" axis="0 0 1" lower="0" upper="270" effort="150" velocity="0.6"/>
  <link name="link1">
    <xacro:mass kg="4" radius="0.12" length="0.18" center="-0.09"/>
    <xacro:tube radius="0.145" bottom="-0.18" top="-0.16" material="accent"/>
    <xacro:tube radius="0.115" bottom="-0.16" top="0" material="shell"/>
  </link>

  <xacro:hinge n="2" parent="link1" height="0" axis="0 1 0" lower="-60" upper="120" effort="300" velocity="0.6"/>
  <link name="link2">
    <xacro:mass kg="3" radius="0.07" length="1" center="0.5"/>
    <xacro:drum radius="0.125" width="0.27"/>
    <xacro:tube radius="0.07" bottom="0" top="1" material="shell"/>
  </link>

  <xacro:hinge n="3" parent="link2" height="1" axis="0 1 0" lower="-120" upper="150" effort="150" velocity="0.8"/>
  <link name="link3">
    <xacro:mass kg="2" radius="0.055" length="1" center="0.4"/>
    <xacro:drum radius="0.1" width="0.2"/>
    <xacro:tube radius="0.055" bottom="0" top="0.82" material="shell"/>
  </link>

  <xacro:hinge n="4" parent="link3" height="1" axis="0 0 1" lower="-180" upper="180" effort="40" velocity="1.2"/>
  <link name="link4">
    <xacro:mass kg="0.5" radius="0.05" length="0.18" center="-0.09"/>
    <xacro:tube radius="0.062" bottom="-0.18" top="-0.15" material="accent"/>
    <xacro:tube radius="0.05" bottom="-0.15" top="0" material="shell"/>
  </link>

  <xacro:hinge n="5" parent="link4" height="0" axis="0 1 0" lower="-90" upper="90" effort="40" velocity="1.2"/>
  <link name="link5">
    <xacro:mass kg="0.7" radius="0.04" length="0.5" center="0.2"/>
    <xacro:drum radius="0.072" width="0.145"/>
    <xacro:tube radius="0.04" bottom="0" top="0.5" material="shell"/>
  </link>

  <xacro:hinge n="6" parent="link5" height="0.5" axis="0 1 0" lower="-90" upper="90" effort="15" velocity="1.5"/>
  <link name="link6">
    <xacro:mass kg="0.3" radius="0.05" length="0.1" center="0"/>
    <xacro:drum radius="0.052" width="0.11"/>
  </link>

  <xacro:hinge n="7" parent="link6" height="0" axis="1 0 0" lower="-90" upper="90" effort="15" velocity="1.5"/>
  <link name="link7">
    <xacro:mass kg="0.2" radius="0.03" length="0.08" center="0.04"/>
    <xacro:drum radius="0.036" width="0.115" rpy="0 ${pi / 2} 0"/>
    <xacro:tube radius="0.03" bottom="0" top="0.08" material="shell"/>
  </link>

  <joint name="sensor_mount" type="fixed">
    <parent link="link7"/>
    <child link="force_sensor"/>
    <origin xyz="0 0 0.08"/>
  </joint>
  <link name="force_sensor">
    <xacro:tube radius="0.038" bottom="0" top="0.025" material="accent"/>
  </link>

  <!-- The tool: a 0.2 kg probe whose ball is centred on `tip`. -->
  <joint name="tool_mount" type="fixed">
    <parent link="force_sensor"/>
    <child link="tip"/>
    <origin xyz="0 0 0.12"/>
  </joint>
  <link name="tip">
    <xacro:mass kg="0.2" radius="0.015" length="0.11" center="-0.04"/>
    <xacro:tube radius="0.011" bottom="-0.095" top="0" material="shell"/>
    <visual>
      <geometry><sphere radius="0.02"/></geometry>
      <material name="motor"/>
    </visual>
    <collision>
      <geometry><sphere radius="0.02"/></geometry>
    </collision>
  </link>
</robot>
