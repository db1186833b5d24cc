# The launch files add each controller's `joints`, and each joint's tolerances, for the robot.
/**/controller_manager:
  ros__parameters:
    update_rate: 250
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    joint_trajectory_controller:
      type: joint_trajectory_controller/JointTrajectoryController
    forward_controller:
      type: forward_command_controller/ForwardCommandController

/**/joint_trajectory_controller:
  ros__parameters:
    command_interfaces: [position]
    state_interfaces: [position, velocity]
    # On activation, hold where the robot is, and not where it was last told to be.
    set_last_command_interface_value_as_state_on_activation: false
    constraints:
      goal_time: 1.0  # without tolerances, a goal sent to a dead robot succeeds
      stopped_velocity_tolerance: 0.05

/**/forward_controller:
  ros__parameters:
    interface_name: position
