"""Take a robot through the motion from which it is identified, as a run like any other."""
