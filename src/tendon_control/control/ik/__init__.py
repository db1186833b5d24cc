"""The `ik_solver` node: turns targets for tips into motion of joints."""
