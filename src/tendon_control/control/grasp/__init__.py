"""The `grasp_optimizer` node: picks the force of each contact on a held object."""
