"""The rigid-body recursion, its parameters, and the tensions that give a torque."""
