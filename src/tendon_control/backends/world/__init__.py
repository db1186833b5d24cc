"""The simulated world as a scenario describes it, for every simulator alike."""
