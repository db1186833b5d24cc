<?xml version="1.0"?>
<!-- The finger of Chen and Han (2014). Straight, it points along +y; negative angles flex it
     towards +x. The paper gives the axes and the first four lengths. The last length, the radii,
     the masses and the limits are assumed. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:macro name="finger_shape" params="colour xyz:='0 0 0' rpy:='0 0 0' *geometry">
    <visual>
      <origin xyz="${xyz}" rpy="${rpy}"/>
      <geometry><xacro:insert_block name="geometry"/></geometry>
      <material name="finger_${colour}">
        <color rgba="${dict(shell='0.87 0.85 0.80 1', hinge='0.25 0.28 0.33 1', pad='0.90 0.45 0.20 1')[colour]}"/>
      </material>
    </visual>
  </xacro:macro>

  <!-- A rod along +y from its hinge. It collides as a thinner rod, so that the pad touches first. -->
  <xacro:macro name="phalanx" params="name length radius mass hinge_rpy:='0 0 0'">
    <link name="${name}">
      <inertial>
        <origin xyz="0 ${length / 2} 0"/>
        <mass value="${mass}"/>
        <inertia ixx="${mass * (3 * radius**2 + length**2) / 12}" iyy="${mass * radius**2 / 2}"
                 izz="${mass * (3 * radius**2 + length**2) / 12}" ixy="0" ixz="0" iyz="0"/>
      </inertial>
      <xacro:finger_shape colour="shell" xyz="0 ${length / 2} 0" rpy="${pi / 2} 0 0">
        <cylinder radius="${radius}" length="${length}"/>
      </xacro:finger_shape>
      <xacro:finger_shape colour="shell"><sphere radius="${1.06 * radius}"/></xacro:finger_shape>
      <xacro:finger_shape colour="hinge" rpy="${hinge_rpy}">
        <cylinder radius="${0.55 * radius}" length="${2.25 * radius}"/>
      </xacro:finger_shape>
      <collision>
        <origin xyz="0 ${0.35 * length} 0" rpy="${pi / 2} 0 0"/>
        <geometry><cylinder radius="${0.8 * radius}" length="${0.7 * length}"/></geometry>
      </collision>
    </link>
  </xacro:macro>

  <xacro:macro name="finger_hinge" params="name parent child y axis lower upper">
    <joint name="${name}" type="revolute">
      <parent link="${parent}"/>
      <child link="${child}"/>
      <origin xyz="0 ${y} 0"/>
      <axis xyz="${axis}"/>
      <limit lower="${lower}" upper="${upper}" velocity="8" effort="2"/>
      <dynamics damping="0.0005" friction="0.001"/>
    </joint>
  </xacro:macro>

  <!-- The pad: a 7 mm sphere about the link's origin. -->
  <xacro:macro name="fingertip" params="name parent y">
    <link name="${name}">
      <xacro:finger_shape colour="pad"><sphere radius="0.007"/></xacro:finger_shape>
      <collision><geometry><sphere radius="0.007"/></geometry></collision>
    </link>
    <joint name="${name}_mount" type="fixed">
      <parent link="${parent}"/>
      <child link="${name}"/>
      <origin xyz="0 ${y} 0"/>
    </joint>
  </xacro:macro>

  <!-- Joints PREFIX + mcp_side, mcp, pip and dip, and the link PREFIX + tip, on the link `parent`. -->
  <xacro:macro name="finger" params="prefix parent">
    <xacro:phalanx name="${prefix}knuckle" length="0.009" radius="0.0085" mass="0.005" hinge_rpy="0 ${pi / 2} 0"/>
    <xacro:phalanx name="${prefix}proximal" length="0.045" radius="0.008" mass="0.015"/>
    <xacro:phalanx name="${prefix}middle" length="0.030" radius="0.0073" mass="0.010"/>
    <xacro:phalanx name="${prefix}distal" length="0.020" radius="0.0066" mass="0.007"/>
    <xacro:finger_hinge name="${prefix}mcp_side" parent="${parent}" child="${prefix}knuckle"
                        y="0.021" axis="1 0 0" lower="-0.4" upper="0.4"/>
    <xacro:finger_hinge name="${prefix}mcp" parent="${prefix}knuckle" child="${prefix}proximal"
                        y="0.009" axis="0 0 1" lower="-1.6" upper="0.6"/>
    <xacro:finger_hinge name="${prefix}pip" parent="${prefix}proximal" child="${prefix}middle"
                        y="0.045" axis="0 0 1" lower="-1.9" upper="0.15"/>
    <xacro:finger_hinge name="${prefix}dip" parent="${prefix}middle" child="${prefix}distal"
                        y="0.030" axis="0 0 1" lower="-1.3" upper="0.15"/>
    <xacro:fingertip name="${prefix}tip" parent="${prefix}distal" y="0.020"/>
  </xacro:macro>
</robot>
