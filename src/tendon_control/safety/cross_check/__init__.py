"""Believe no sensor alone: work the forces out a second way, and compare the two every tick."""
