"""The `dynamics_controller` node: adaptive torque control.

`stage` runs a tick, with the `AdaptiveLaw` of `law`. `torques` computes the torque from the
estimates in `state`, and `adaptation` updates them.
"""
