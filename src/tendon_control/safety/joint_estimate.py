"""Joint positions from motor positions, for a robot without joint sensors."""

from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import cholesky, cholesky_solve, clip
from tendon_control.core.compiled import Floats, Ints, kernel
from tendon_control.dynamics.tensions import Winding, joint_stiffness, new_winding, wind
from tendon_control.kinematics.frames import Frames, add_tip_torque, holding_torque
from tendon_control.model.robot import Robot, Routing, Tree

_LONGEST_STEP = 0.2  # [rad or m] of one Newton step


class Mechanics(NamedTuple):
    """A robot at its measured pose, as the kernels of safety read it."""

    tree: Tree
    routing: Routing
    frames: Frames  # the links' poses
    winding: Winding  # room for the tendons' map at that pose
    gravity: Floats  # [m/s^2] (3,) in the root link's frame
    motor_joints: Ints  # (A,) the degree of freedom that each motor drives, or -1
    tip_links: Ints  # (tips,)


def new_mechanics(robot: Robot, frames: Frames) -> Mechanics:
    """Return a robot's Mechanics, which share `frames` with the caller."""
    return Mechanics(
        tree=robot.tree,
        routing=robot.tendons.routing,
        frames=frames,
        winding=new_winding(robot, 0.0),
        gravity=robot.gravity,
        motor_joints=np.array([actuator.joint for actuator in robot.actuators]),
        tip_links=robot.tip_links,
    )


@kernel
def estimate_joints(
    mechanics: Mechanics, motors: Floats, tip_forces: Floats, positions: Floats
) -> None:
    """Move the joints towards the pose that the motors and the tips' forces imply.

    A joint with a motor of its own is where that motor is. The others take one Newton step
    towards the static balance of the tendons' torque with gravity, the springs and the tips.

    Args:
        mechanics: With its frames placed at `positions`.
        motors: [m or rad] (A,) their measured positions.
        tip_forces: [N] (3 tips,) that the tips apply, in the root link's frame; NaN if unknown.
        positions: [rad or m] (d,) updated in place.
    """
    if len(mechanics.winding.tendons) > 0:
        dofs = len(positions)
        wind(mechanics.tree, mechanics.routing, mechanics.frames, mechanics.winding)
        step = _unbalanced_torque(mechanics, motors, tip_forces)
        stiffness = np.empty((dofs, dofs))
        joint_stiffness(
            mechanics.tree, mechanics.frames, mechanics.winding, mechanics.motor_joints, stiffness
        )
        if cholesky(stiffness, dofs) > 0.0:
            cholesky_solve(stiffness, dofs, step)
            for dof in range(dofs):
                positions[dof] += clip(step[dof], -_LONGEST_STEP, _LONGEST_STEP)
    for motor, joint in enumerate(mechanics.motor_joints):
        if joint >= 0:
            positions[joint] = motors[motor]


@kernel
def _unbalanced_torque(mechanics: Mechanics, motors: Floats, tip_forces: Floats) -> Floats:
    """Return the tendons' torque, less what gravity, springs and tips take [N m] (d,)."""
    tree = mechanics.tree
    frames = mechanics.frames
    arms = mechanics.winding.arms  # a column for each motor, and then the passive tendons' torque
    torque = np.empty(len(arms))
    holding_torque(tree, frames, mechanics.gravity, torque)
    for tip, link in enumerate(mechanics.tip_links):
        add_tip_torque(tree, frames, link, tip_forces[3 * tip : 3 * tip + 3], torque)
    for dof in range(len(torque)):
        torque[dof] = arms[dof, len(motors)] - torque[dof]
        for index, motor in enumerate(mechanics.winding.motors):
            pull = motor.stiffness * (motors[index] - motor.unpulled)
            cannot_push = motor.lowest > -1e-9  # it winds one tendon, and not an opposed pair
            torque[dof] += arms[dof, index] * (max(pull, 0.0) if cannot_push else pull)
    return torque
