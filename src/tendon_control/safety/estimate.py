"""Joint positions from motor positions, for a robot without joint sensors."""

import numpy as np

from tendon_control.core.algebra import cholesky, cholesky_solve, clip
from tendon_control.core.compiled import Floats, Ints, kernel
from tendon_control.dynamics.tensions import Winding, joint_stiffness, wind
from tendon_control.kinematics.frames import Frames, add_tip_torque, holding_torque
from tendon_control.model.robot import Routing, Tree


@kernel
def estimate_joints(
    tree: Tree,
    routing: Routing,
    frames: Frames,
    winding: Winding,
    gravity: Floats,
    motors: Floats,
    motor_joints: Ints,
    tips: Ints,
    tip_forces: Floats,
    positions: Floats,
) -> None:
    """Take one Newton step, from the pose in `frames`, towards static balance.

        A D (x - x0(Q)) + passive = holding(Q) + J' F

    Args:
        tree: The mechanism.
        routing: Its tendons.
        frames: Placed at `positions`.
        winding: Room for the tendons' map.
        gravity: [m/s^2] (3,).
        motors: x [m or rad] (A,).
        motor_joints: (A,) the joint that each drives, or -1.
        tips: Each tip's link.
        tip_forces: F [N] (3 tips,) that they apply, in the root link's frame; NaN if unknown.
        positions: Q (d,), updated in place.
    """
    dofs = len(positions)
    if len(winding.tendons) > 0:
        wind(tree, routing, frames, winding)
        unbalanced, stiffness = np.empty(dofs), np.empty((dofs, dofs))
        holding_torque(tree, frames, gravity, unbalanced)
        for tip in range(len(tips)):
            add_tip_torque(tree, frames, tips[tip], tip_forces[3 * tip : 3 * tip + 3], unbalanced)
        for dof in range(dofs):
            unbalanced[dof] = winding.arms[dof, len(motors)] - unbalanced[dof]
            for i, motor in enumerate(winding.motors):
                pull = motor.stiffness * (motors[i] - motor.unpulled)
                pull = max(pull, 0.0) if motor.lowest > -1e-9 else pull  # a lone tendon is slack
                unbalanced[dof] += winding.arms[dof, i] * pull
        joint_stiffness(tree, frames, winding, motor_joints, stiffness)
        if cholesky(stiffness, dofs) > 0.0:
            cholesky_solve(stiffness, dofs, unbalanced)
            for dof in range(dofs):
                positions[dof] += clip(unbalanced[dof], -0.2, 0.2)
    for i in range(len(motors)):
        if motor_joints[i] >= 0:
            positions[motor_joints[i]] = motors[i]
