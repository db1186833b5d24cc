"""The `sim` back end: the robot and its world in PyBullet."""
