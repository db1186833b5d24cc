"""A URDF and a robot file, joined into one immutable Robot."""
