<?xml version="1.0"?>
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <!-- A robot of tendon_control as ordinary joints. List the independent joints only, with spaces
       between them: the plugin's arrays line up only if every joint takes the same commands. There
       is no initial_value, which a controller would take for the robot's position. -->
  <xacro:macro name="tendon_control_system" params="joints name:=tendon_control_system">
    <ros2_control name="${name}" type="system">
      <hardware>
        <plugin>joint_state_topic_hardware_interface/JointStateTopicSystem</plugin>
        <param name="joint_commands_topic">robot_joint_commands</param>
        <param name="joint_states_topic">robot_joint_states</param>
        <!-- Send at every cycle, so that silence means that controller_manager is gone. -->
        <param name="trigger_joint_command_threshold">-1</param>
      </hardware>
      <xacro:position_joints names="${joints.split()}" starts="${[]}"/>
    </ros2_control>
  </xacro:macro>

  <!-- A robot that does just as it is told, from the given positions. -->
  <xacro:macro name="mock_system" params="joints positions name:=mock_system">
    <ros2_control name="${name}" type="system">
      <hardware>
        <plugin>mock_components/GenericSystem</plugin>
        <param name="calculate_dynamics">true</param>
      </hardware>
      <xacro:position_joints names="${joints.split()}" starts="${str(positions).split()}"/>
    </ros2_control>
  </xacro:macro>

  <xacro:macro name="position_joints" params="names starts">
    <xacro:if value="${len(names) > 0}">
      <joint name="${names[0]}">
        <command_interface name="position"/>
        <state_interface name="position">
          <xacro:if value="${len(starts) > 0}">
            <param name="initial_value">${starts[0]}</param>
          </xacro:if>
        </state_interface>
        <state_interface name="velocity"/>
      </joint>
      <xacro:position_joints names="${names[1:]}" starts="${starts[1:]}"/>
    </xacro:if>
  </xacro:macro>
</robot>
