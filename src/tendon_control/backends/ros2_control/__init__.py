"""The `ros2_control` back end: any robot that controller_manager drives."""
