"""What stands between the stages and every back end: limits, sensor checks and faults."""
