"""Between the degrees of freedom Q and all joints q = U(Q), through couplings and loops alike.

With the position error e = Q - Q_d, the coupling matrix E = dU/dQ, and all joints' torques rho:

    dQ_r = dQ_d - Lambda e          dq = E dQ          dq_r = E dQ_r
    ddQ_r = ddQ_d - Lambda de       ddq_r = E ddQ_r + dE dQ_r          torque = E' rho

The rate dE is along the measured motion. The first d rows of E are the identity, so a tree
without couplings or loops never touches it.
"""

from tendon_control.control.torque.state import AdaptiveState
from tendon_control.core.compiled import lean_kernel
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.loops import cut_rates
from tendon_control.kinematics.tendons import route_tendons
from tendon_control.model.robot import Tree

_NUDGE = 1e-5  # [rad or m] each way, for the central difference of E
_LEAST_SPEED = 1e-3  # [rad/s or m/s], so that the difference's time step is finite at rest


@lean_kernel
def spread_motion(tree: Tree, state: AdaptiveState) -> bool:
    """Place `state.frames` and fill in the rates in `state.joints`, from `state.motion`.

    Returns:
        False if a loop cannot close, at the measured pose or right beside it.
    """
    joints = state.joints
    motion = state.motion
    coupling = state.frames.coupling
    joint_count, dofs = coupling.shape
    convergence = state.gains[0].convergence
    if not update_frames(tree, state.frames, motion.positions):
        return False
    for j in range(dofs):
        joint = joints[j]
        joint.velocity = motion.velocities[j]
        joint.wanted_velocity = motion.wanted_velocities[j]
        position_error = motion.positions[j] - motion.wanted_positions[j]
        velocity_error = joint.velocity - joint.wanted_velocity
        joint.reference_velocity = joint.wanted_velocity - convergence * position_error
        joint.reference_acceleration = motion.wanted_accelerations[j] - convergence * velocity_error

    find_sliding(tree, state)
    for j in range(dofs, len(joints)):
        joint = joints[j]
        shares = coupling[j] if j < joint_count else state.sliding[j - joint_count]
        joint.velocity = 0.0
        joint.wanted_velocity = 0.0
        joint.reference_velocity = 0.0
        joint.reference_acceleration = 0.0
        for k in range(len(shares)):
            leader = joints[k]
            joint.velocity += shares[k] * leader.velocity
            joint.wanted_velocity += shares[k] * leader.wanted_velocity
            joint.reference_velocity += shares[k] * leader.reference_velocity
            joint.reference_acceleration += shares[k] * leader.reference_acceleration
    return joint_count == dofs or _add_rate_of_coupling(tree, state)


@lean_kernel
def find_sliding(tree: Tree, state: AdaptiveState) -> None:
    """Fill in `state.sliding` and each tendon's friction load, for the pose in `state.frames`."""
    frames = state.frames
    guides = state.guides
    loop_count = len(tree.loops)
    cut_rates(tree, frames, state.sliding[:loop_count])
    route_tendons(tree, guides.routing, frames, guides.travel, state.sliding[loop_count:])
    first_tendon = len(frames.q) + loop_count
    for tendon in range(len(guides.tensions)):
        friction = state.friction[first_tendon + tendon]
        wrap = friction.wrap
        for j in range(len(frames.q)):
            wrap += guides.crossed[tendon, j] * abs(frames.q[j])
        friction.load = guides.tensions[tendon] * wrap


@lean_kernel
def _add_rate_of_coupling(tree: Tree, state: AdaptiveState) -> bool:
    """Add dE dQ_r to the dependent joints' accelerations. Returns False if a loop cannot close."""
    joints = state.joints
    nearby = state.nearby_frames
    joint_count, dofs = state.frames.coupling.shape
    fastest = _LEAST_SPEED
    for j in range(joint_count):
        fastest = max(fastest, abs(joints[j].velocity))
    for time in (_NUDGE / fastest, -_NUDGE / fastest):
        for j in range(joint_count):
            nearby.q[j] = state.frames.q[j] + time * joints[j].velocity
        if not update_frames(tree, nearby, nearby.q[:dofs]):
            return False
        for j in range(dofs, joint_count):
            for k in range(dofs):
                rate = nearby.coupling[j, k] * joints[k].reference_velocity
                joints[j].reference_acceleration += rate / (2 * time)
    return True


@lean_kernel
def gather_torques(state: AdaptiveState) -> None:
    """Pass the torques of dependent joints and tendons on to the degrees of freedom.

    The first d of `state.joints` then hold the sums, and `state.torques` is filled in.
    """
    joints = state.joints
    coupling = state.frames.coupling
    joint_count, dofs = coupling.shape
    for j in range(len(joints) - 1, dofs - 1, -1):
        shares = coupling[j] if j < joint_count else state.sliding[j - joint_count]
        for k in range(len(shares)):
            joints[k].torque += shares[k] * joints[j].torque
            joints[k].holding_torque += shares[k] * joints[j].holding_torque
    for j in range(dofs):
        state.torques[j] = joints[j].torque
