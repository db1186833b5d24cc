"""Poses, Jacobians, tendon paths, inverse kinematics and workspace."""
