"""The adaptive law's torque: the rigid-body recursion, plus the estimated friction.

    friction = viscous dq_r + Coulomb load sign + static (1 - |sign|)

The sign is that of the wanted velocity, so noise cannot make it chatter. A joint that should stand
still has no sign, and there the static term takes up whatever holds it off its target.
"""

import math

from tendon_control.control.torque.closure import gather_torques, spread_motion
from tendon_control.control.torque.state import AdaptiveState, DofMotion, JointFriction
from tendon_control.core.algebra import clip
from tendon_control.core.compiled import lean_kernel
from tendon_control.dynamics.recursion import JointEffort, pass_inwards, pass_outwards
from tendon_control.model.robot import Tree

_SLIDING = 0.005  # the share of its usual speed from which a joint is taken to slide


@lean_kernel
def is_finite(motion: DofMotion) -> bool:
    """Return whether all of the law's inputs are numbers."""
    total = 0.0
    for dof in range(len(motion.positions)):
        total += motion.positions[dof] + motion.velocities[dof] + motion.wanted_positions[dof]
        total += motion.wanted_velocities[dof] + motion.wanted_accelerations[dof]
    return math.isfinite(total)


@lean_kernel
def compute_torques(tree: Tree, state: AdaptiveState) -> bool:
    """Fill in `state.torques` [N m or N] (d,) for `state.motion`, and what `adapt` needs.

    Returns:
        False if a closed loop is locked. The torques are then left as they were.
    """
    if not spread_motion(tree, state):
        return False
    gains = state.gains[0]
    for j in range(len(state.joints)):
        joint = state.joints[j]
        joint.torque = _friction_torque(state.friction[j], joint)
        joint.holding_torque = 0.0
    pass_outwards(state.bodies, state.joints, state.frames, gains.gravity, gains.feedback)
    pass_inwards(state.bodies, state.joints, state.frames, tree)
    gather_torques(state)
    return True


@lean_kernel
def _friction_torque(friction: JointFriction, joint: JointEffort) -> float:
    """Fill in the friction's regressor, and return the torque [N m or N] that overcomes it."""
    sign = clip(joint.wanted_velocity / (_SLIDING * friction.usual_speed), -1.0, 1.0)
    regressor = friction.regressor
    regressor.viscous = joint.reference_velocity
    regressor.coulomb = friction.load * sign
    regressor.static = 1.0 - abs(sign)
    estimate = friction.estimate
    return (
        estimate.viscous * regressor.viscous
        + estimate.coulomb * regressor.coulomb
        + estimate.static * regressor.static
    )
