"""Each tip's position, velocity and compliance, from the measured joints and the robot file."""

from typing import NamedTuple

import numpy as np

from tendon_control.control.impedance.state import TipState, compliance_along
from tendon_control.core.algebra import cholesky, cholesky_solve, dot3, scale3, store3
from tendon_control.core.compiled import Floats, Ints, kernel, lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.dynamics.tensions import Winding, joint_stiffness, new_winding, wind
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, link_jacobian, new_frames
from tendon_control.model.robot import Robot, Routing, Tree


class ElasticModel(NamedTuple):
    """The robot's links and tendons, and room to work out their compliance."""

    tree: Tree
    routing: Routing
    frames: Frames
    winding: Winding
    motor_joints: Ints  # (A,) the joint that each motor drives directly, or -1


def new_elastic_model(robot: Robot) -> ElasticModel:
    """Return the model that `measure_tips` works on."""
    return ElasticModel(
        tree=robot.tree,
        routing=robot.tendons.routing,
        frames=new_frames(robot),
        winding=new_winding(robot, 0.0),
        motor_joints=np.array([actuator.joint for actuator in robot.actuators]),
    )


@kernel
def measure_tips(
    tips: RecordArray[TipState],
    model: ElasticModel,
    positions: Floats,
    velocities: Floats,
    commanded_positions: Floats,
) -> None:
    """Fill in each tip's `position`, `velocity` and `compliance`.

    With K the joints' stiffness while the motors are held, C = J(commanded) K^-1 J(measured)'.
    In contact the two poses differ by the tendons' stretch: the force acts at the measured one,
    and the offset at the commanded one. A robot without tendons keeps a compliance of zero.

    Args:
        tips: Updated in place.
        model: Its frames and winding are left at the measured pose.
        positions: [rad or m] (d,) measured.
        velocities: [rad/s or m/s] (d,) measured.
        commanded_positions: [rad or m] (d,) of the last tick.
    """
    tree = model.tree
    frames = model.frames
    dofs = len(positions)
    has_tendons = len(model.winding.tendons) > 0

    commanded_jacobians = np.empty((len(tips), 3, dofs))
    has_commanded_pose = False
    for index, tip in enumerate(tips):
        if has_tendons and tip.free_for == 0.0:
            if not has_commanded_pose:
                has_commanded_pose = update_frames(tree, frames, commanded_positions)
            link_jacobian(tree, frames, tip.model.link, commanded_jacobians[index])

    update_frames(tree, frames, positions)
    stiffness_factor = np.empty((dofs, dofs))
    if has_tendons:
        wind(tree, model.routing, frames, model.winding)
        joint_stiffness(tree, frames, model.winding, model.motor_joints, stiffness_factor)
        cholesky(stiffness_factor, dofs)

    jacobian = np.empty((3, dofs))
    deflection = np.empty(dofs)
    for index, tip in enumerate(tips):
        link_jacobian(tree, frames, tip.model.link, jacobian)
        store3(tip.position, frames.position[tip.model.link])
        _multiply(jacobian, velocities, tip.velocity)
        if not has_tendons:
            continue
        is_deflected = has_commanded_pose and tip.free_for == 0.0
        offset_jacobian = commanded_jacobians[index] if is_deflected else jacobian
        for axis in range(3):  # the joints' deflection under a unit force gives a column of C
            for dof in range(dofs):
                deflection[dof] = jacobian[axis, dof]
            cholesky_solve(stiffness_factor, dofs, deflection)
            _multiply(offset_jacobian, deflection, tip.compliance[:, axis])
        # A gripping tip is asked only for what its motors can change, so the whole of C applies.
        if tip.model.underactuated and not tip.gripping:
            _keep_driven_compliance(tip, jacobian, model.winding)


@lean_kernel
def _multiply(jacobian: Floats, by_dof: Floats, result: Floats) -> None:
    """Fill in `result` (3,) with a Jacobian (3, d) times a vector (d,)."""
    for axis in range(3):
        total = 0.0
        for dof in range(len(by_dof)):
            total += jacobian[axis, dof] * by_dof[dof]
        result[axis] = total


@lean_kernel
def _keep_driven_compliance(tip: TipState, jacobian: Floats, winding: Winding) -> None:
    """Replace C by c n n', where c is how far the tendons' stretch lets the tip yield along n.

    What the springs yield is left out, as no motor can take it up. With the joint torque u = J'n
    of a unit force, the motors' moment arms A and their stiffnesses D, c is (u'u)^2 / (u'A D A'u).
    That is exact where the motors push along u.
    """
    n = tip.direction
    dofs = jacobian.shape[1]
    torque_squared = 0.0
    for dof in range(dofs):
        torque_squared += dot3(n, jacobian[:, dof]) ** 2
    stiffness = 1e-12
    for motor in range(len(winding.motors)):
        arm = 0.0
        for dof in range(dofs):
            arm += dot3(n, jacobian[:, dof]) * winding.arms[dof, motor]
        stiffness += winding.motors[motor].stiffness * arm**2
    compliance = min(torque_squared**2 / stiffness, compliance_along(tip))
    for row in range(3):
        store3(tip.compliance[row], scale3(n, compliance * n[row]))
