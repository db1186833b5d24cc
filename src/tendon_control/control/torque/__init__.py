"""The `dynamics_controller` node: adaptive torque control."""
