"""Tendon tensions, grasp forces, and the analysis of any body-and-tendon system."""
