"""Scenario files, the pipeline that they ask for, the plain runner and metrics."""
