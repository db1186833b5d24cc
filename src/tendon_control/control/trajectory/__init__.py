"""The `trajectory_generator` node: plays the reference within its limits."""
