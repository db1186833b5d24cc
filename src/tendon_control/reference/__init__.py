"""What the robot is asked to do: formulas, tables and waypoints, played within limits."""
