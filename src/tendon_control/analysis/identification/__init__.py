"""Measure a robot from its own motion: plan that motion, and fit the robot file to it."""
