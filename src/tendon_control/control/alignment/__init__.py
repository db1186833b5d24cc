"""The `alignment_controller` node: it turns a tip until it applies the torque that is wanted."""
