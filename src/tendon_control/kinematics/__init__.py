"""Poses, Jacobians, loops, tendon geometry, collisions between links, and IK solvers."""
