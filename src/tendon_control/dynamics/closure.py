"""Between the degrees of freedom Q and all joints q = U(Q), through couplings and loops alike.

    dQ_r = dQ_d - Lambda e          dq = E dQ          dq_r = E dQ_r
    ddQ_r = ddQ_d - Lambda de       ddq_r = E ddQ_r + dE dQ_r          torque = E' rho

The rate dE is along the measured motion. The first d rows of E are the identity, so a tree
without couplings or loops never touches it.
"""

from tendon_control.core.compiled import lean_kernel
from tendon_control.dynamics.state import (
    HOLDING,
    POSITION,
    TORQUE,
    VELOCITY,
    WANTED_ACCELERATION,
    WANTED_POSITION,
    WANTED_VELOCITY,
    Law,
)
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.loops import cut_rates
from tendon_control.kinematics.tendons import route_tendons
from tendon_control.model.robot import Tree

_NUDGE = 1e-5  # [rad or m] each way, for the central difference of E


@lean_kernel
def spread_motion(tree: Tree, law: Law) -> bool:
    """Place the links, and fill in every joint's rates. Returns False if a loop cannot close."""
    joints, motion, frames = law.joints, law.motion, law.frames
    (count, dofs), rate = frames.coupling.shape, law.gains[0].convergence
    if not update_frames(tree, frames, motion[POSITION]):
        return False
    for j in range(dofs):
        joint = joints[j]
        joint.velocity, joint.wanted = motion[VELOCITY, j], motion[WANTED_VELOCITY, j]
        joint.reference = joint.wanted - rate * (motion[POSITION, j] - motion[WANTED_POSITION, j])
        joint.acceleration = motion[WANTED_ACCELERATION, j] - rate * (joint.velocity - joint.wanted)
    find_sliding(tree, law)
    for j in range(dofs, len(joints)):
        joint, shares = joints[j], frames.coupling[j] if j < count else law.sliding[j - count]
        joint.velocity = joint.wanted = joint.reference = joint.acceleration = 0.0
        for c in range(len(shares)):
            joint.velocity += shares[c] * joints[c].velocity
            joint.wanted += shares[c] * joints[c].wanted
            joint.reference += shares[c] * joints[c].reference
            joint.acceleration += shares[c] * joints[c].acceleration
    return count == dofs or _add_rate_of_coupling(tree, law)


@lean_kernel
def find_sliding(tree: Tree, law: Law) -> None:
    """Fill in `law.sliding` and the tendons' loads, for the pose in `law.frames`."""
    cut_rates(tree, law.frames, law.sliding[: len(tree.loops)])
    route_tendons(tree, law.routing, law.frames, law.travel, law.sliding[len(tree.loops) :])
    for tendon in range(len(law.tensions)):
        guide = law.joints[tendon - len(law.tensions)]
        wrap = guide.wrap
        for j in range(len(law.frames.q)):
            wrap += law.crossed[tendon, j] * abs(law.frames.q[j])
        guide.load = law.tensions[tendon] * wrap


@lean_kernel
def _add_rate_of_coupling(tree: Tree, law: Law) -> bool:
    """Add dE dQ_r to the dependent joints' accelerations."""
    joints, nearby, (count, dofs) = law.joints, law.nearby, law.frames.coupling.shape
    fastest = 1e-3
    for j in range(count):
        fastest = max(fastest, abs(joints[j].velocity))
    for time in (_NUDGE / fastest, -_NUDGE / fastest):
        for j in range(count):
            nearby.q[j] = law.frames.q[j] + time * joints[j].velocity
        if not update_frames(tree, nearby, nearby.q[:dofs]):
            return False
        for j in range(dofs, count):
            for c in range(dofs):
                joints[j].acceleration += nearby.coupling[j, c] * joints[c].reference / (2 * time)
    return True


@lean_kernel
def gather_torques(law: Law) -> None:
    """Fill in the rows TORQUE and HOLDING from the torques of all joints."""
    joints, coupling, (count, dofs) = law.joints, law.frames.coupling, law.frames.coupling.shape
    for j in range(len(joints) - 1, dofs - 1, -1):
        shares = coupling[j] if j < count else law.sliding[j - count]
        for c in range(len(shares)):
            joints[c].torque += shares[c] * joints[j].torque
            joints[c].holding += shares[c] * joints[j].holding
    for j in range(dofs):
        law.motion[TORQUE, j], law.motion[HOLDING, j] = joints[j].torque, joints[j].holding
