"""The `mujoco` back end: the robot and its world in MuJoCo, as a second opinion beside PyBullet."""
