"""The best estimate of each tip's force, from a sensor that may be slow, noisy or absent."""
