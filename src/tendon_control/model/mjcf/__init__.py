"""Read an MJCF model through MuJoCo's own compiler, as a URDF and the keys of a robot file."""
