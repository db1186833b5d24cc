"""The `tension_optimizer` node: tendon tensions, and the motor commands that give them."""
