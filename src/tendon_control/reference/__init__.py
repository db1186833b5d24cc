"""What the robot is asked to do: formulas, tables and waypoints, and limits on them."""
