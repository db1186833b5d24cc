"""Work out each tension and each tip's force in more ways than one.

Three things tie the sensors together. With x the motors, q the joints, f the tensions, F the tips'
forces, k the tendons' stiffness and R their moment arms:

    f = k (W x - travel(q))         stretch
    R f = holding(q) + J' F         balance
    W' f = effort                   at each motor

Tensions have a load part, which balance fixes, and an internal part in the null space of R, which
only stretch fixes, and which no joint sensor affects. So each tension is known twice over from
sensors that have nothing in common: from its own, and from the motors with the force sensors.
"""

import math

import numpy as np

from tendon_control.analysis.barrier import row_dot
from tendon_control.core.algebra import add3, cholesky, cholesky_solve, clip, store3
from tendon_control.core.channels import vector_at
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.dynamics.tensions import joint_stiffness, wind
from tendon_control.kinematics.frames import Frames, holding_torque, link_jacobian
from tendon_control.safety.cross_check.state import CheckedTendon, Checks
from tendon_control.safety.joint_estimate import Mechanics

SOFTEST = 2.5  # the stretch of the softest tendons beyond the file's, as a multiple of it
TELLING_LOAD = 0.1  # of its bound; a smaller load does not yet show how soft a tendon is
_LEAST_SOFTNESS = 0.5  # that is always allowed for
_SOFTNESS_MARGIN = 1.5  # times what a tendon has shown, on top of that
_LOAD_BAND = 0.015  # of a tendon's bound, within which a change of its load may be noise
_DEAD_BAND = 0.004  # [rad or m] of a joint sensor, within which a change may be noise
_NEAR_STOP = 0.01  # of a joint's range
_SLACK_MARGIN = 0.015  # of its bound, above a slack reading, where stretch does not yet tell
TAUT_SHARE = 0.03  # of its bound, above a slack reading, at which a tendon has come taut
_MOST_SLACK = 1e-3  # [m] that a tendon may begin with
_VOUCHED_SHARE = 1.5  # of an error in the load part, that its cause can make in the internal part
_BACKLASH = 1.5e-4  # [m] that a motor may reel in before its tendon feels it
_EFFORT_ERROR = 0.02  # of a motor's effort, by which its ripple and its gears may falsify it
_IDLE_TIME = 0.05  # [s] over which a motor's idle effort is averaged
_DAMPING = 1e-4  # of the least squares for a force, as a share of the trace of J J'


@kernel
def estimate_loads(checks: Checks, mechanics: Mechanics, dt: float) -> None:
    """Fill in what `checks` holds of each tendon and joint, and the state's estimates.

    Args:
        checks: With the measured channels of its state, and each tip's `wanted`, filled in.
        mechanics: At the measured pose.
        dt: [s] since the last tick.
    """
    dofs = len(checks.joints)
    holding = np.empty(dofs)
    holding_torque(mechanics.tree, mechanics.frames, mechanics.gravity, holding)
    for index, tip in enumerate(checks.tips):
        link_jacobian(mechanics.tree, mechanics.frames, tip.link, checks.jacobians[index])
    _sense_joints(checks, holding)
    _find_stops(checks, mechanics.frames)
    arms = mechanics.winding.tendon_map
    if len(checks.tendons) > 0:
        wind(mechanics.tree, mechanics.routing, mechanics.frames, mechanics.winding)
        stiffness = np.empty((dofs, dofs))
        joint_stiffness(
            mechanics.tree, mechanics.frames, mechanics.winding, mechanics.motor_joints, stiffness
        )
        cholesky(stiffness, dofs)
        _estimate_tendons(checks, mechanics, stiffness, np.empty((3, dofs)))
    _estimate_torques(checks, arms, dt)
    _estimate_forces(checks, np.empty((3, 3)))


@lean_kernel
def _sense_joints(checks: Checks, holding: Floats) -> None:
    """Note how each joint has moved, and the torque that the force sensors imply: J' F."""
    state = checks.state
    at = checks.places[0]
    for index, tip in enumerate(checks.tips):
        if tip.has_sensor:
            store3(tip.force, add3(vector_at(state, at.tip_force, index), tip.drift, -1.0))
    for dof, joint in enumerate(checks.joints):
        position = state[at.joint_position + dof]
        played = clip(joint.played, position - _DEAD_BAND, position + _DEAD_BAND)
        joint.moved = abs(played - joint.played)
        joint.played = played
        joint.holding = holding[dof]
        joint.by_sensors = 0.0
        for index, tip in enumerate(checks.tips):
            for axis in range(3):
                force = tip.force[axis] + tip.unsensed_force[axis]
                joint.by_sensors += checks.jacobians[index, axis, dof] * force


@lean_kernel
def _find_stops(checks: Checks, frames: Frames) -> None:
    """Mark the joints at an end stop, which bears a torque that the model cannot know."""
    for joint in checks.joints:
        joint.at_stop = False
    for index, position in enumerate(frames.q):
        lower = checks.joint_bounds[index, 0]
        upper = checks.joint_bounds[index, 1]
        if min(position - lower, upper - position) < _NEAR_STOP * min(upper - lower, math.tau):
            for dof, joint in enumerate(checks.joints):
                joint.at_stop |= frames.coupling[index, dof] != 0.0


@lean_kernel
def _estimate_tendons(checks: Checks, mechanics: Mechanics, factor: Floats, turns: Floats) -> None:
    """Fill in each tendon's and each group's record, and the state's `tension_estimate`.

    A torque that the tensions by stretch leave unbalanced would turn the joints by K^-1 torque,
    and so change the tensions by k R' K^-1 torque. That change is an error in the load part.

    Args:
        checks: With its joints filled in.
        mechanics: With its tendons' map at this pose.
        factor: (d, d) the Cholesky factor of the joints' stiffness K, with the motors held.
        turns: (3, d) room for three such turns.
    """
    state = checks.state
    at = checks.places[0]
    tolerances = checks.tolerances[0]
    arms = mechanics.winding.tendon_map
    runs = arms.T  # [m/rad] (T, d) the length of each tendon that a turn stands for
    to_forces = turns[0]  # that would bring the stretch to agree with the force sensors
    to_sensors = turns[1]  # with the tension sensors
    under_load = turns[2]  # that the tips' forces stand for
    for dof, joint in enumerate(checks.joints):
        to_forces[dof] = joint.holding + joint.by_sensors
        to_sensors[dof] = 0.0
        under_load[dof] = joint.by_sensors
    for index, tendon in enumerate(checks.tendons):
        reeled = tendon.ratio * state[at.motor_position + max(tendon.motor, 0)]
        stretch = reeled - mechanics.winding.tendons[index].travel
        tendon.by_stretch = tendon.stiffness * stretch + tendon.anchor
        tendon.witness = _sensed_tension(checks, index)
        _discount_slack(tendon)
        for dof in range(len(checks.joints)):
            to_forces[dof] -= arms[dof, index] * tendon.by_stretch
            to_sensors[dof] += arms[dof, index] * (tendon.witness - tendon.by_stretch)
    for row in range(3):
        for dof in range(len(checks.joints)):
            turns[row, dof] = turns[row, dof] if math.isfinite(turns[row, dof]) else 0.0
        cholesky_solve(factor, len(checks.joints), turns[row])

    for group in checks.groups:
        group.moved = group.speed = group.unexplained = group.load = group.off_internal = 0.0
        group.slack = group.suspected = False
    for index, tendon in enumerate(checks.tendons):
        group = checks.groups[tendon.group]
        moved = speed = 0.0
        for dof, joint in enumerate(checks.joints):
            moved += abs(arms[dof, index]) * joint.moved
            speed += abs(arms[dof, index] * state[at.joint_velocity + dof])
        group.moved = max(group.moved, moved)
        group.speed = max(group.speed, speed)
        off_forces = tendon.stiffness * row_dot(runs, index, to_forces)
        tendon.by_force = tendon.by_stretch + off_forces
        tendon.off_joints = off_forces
        tendon.off_internal = 0.0
        if math.isfinite(tendon.witness):
            tendon.off_joints = tendon.stiffness * row_dot(runs, index, to_sensors)
            tendon.off_internal = tendon.by_stretch + tendon.off_joints - tendon.witness
            group.slack |= tendon.witness < tendon.slack_below + _SLACK_MARGIN * tendon.bound
        group.unexplained = max(group.unexplained, abs(off_forces))
        load = tendon.stiffness * row_dot(runs, index, under_load)
        _explain_by_stiffness(tendon, load)
        group.load = max(group.load, abs(load))
        group.off_internal = max(group.off_internal, abs(tendon.off_internal))

    for index, tendon in enumerate(checks.tendons):
        # Wrong moment arms add an error as the joints move, and none while they stand still.
        explicable = 1.4 * tolerances.model_error * checks.groups[tendon.group].moved
        explicable *= tendon.stiffness
        if not math.isfinite(tendon.witness) and presses_by_estimate(checks, tendon.group):
            explicable = 0.0  # or a soft contact would be explained away
        tendon.forgiven += clip(tendon.off_joints - tendon.forgiven, -explicable, explicable)
        tendon.off_joints -= tendon.forgiven
        tendon.estimate = _highest_credible(checks, index)
        state[at.tension_estimate + index] = tendon.estimate
        if not math.isfinite(tendon.witness) and tolerances.has_joint_sensors:
            tendon.witness = max(tendon.by_stretch + tendon.forgiven, 0.0)


@lean_kernel
def _discount_slack(tendon: CheckedTendon) -> None:
    """Once a tendon that began slack has come taut, take what was reeled in till then for slack.

    Until its sensor shows that, all of it counts as stretch: the sensor may be dead.
    """
    if tendon.began_slack and tendon.witness > tendon.slack_below + TAUT_SHARE * tendon.bound:
        slack = clip(tendon.by_stretch - tendon.witness, 0.0, _MOST_SLACK * tendon.stiffness)
        tendon.anchor -= slack
        tendon.by_stretch -= slack
        tendon.at_start = tendon.witness
        tendon.began_slack = False


@lean_kernel
def presses_by_estimate(checks: Checks, group: int) -> bool:
    """Return whether a force is asked of a tip that a group moves, and that lacks a full sensor."""
    for tip in checks.tips:
        if tip.group == group and tip.wanted > 0.0 and not tip.has_all_axes:
            return True
    return False


@lean_kernel
def _explain_by_stiffness(tendon: CheckedTendon, load: float) -> None:
    """Put down to a wrong stiffness what it can explain, as the `load` [N] on a tendon changes.

    A softer tendon stretches more than the file says while its load rises, and a stiffer one less.
    Under a steady load neither adds an error, so the joint sensors are then watched closely. A
    tendon grows no softer as it is loaded, so its first load bounds what later ones can explain.
    """
    band = _LOAD_BAND * tendon.bound
    change = clip(tendon.load, load - band, load + band) - tendon.load
    tendon.load += change
    if_soft = -tendon.softest * change
    if_stiff = change
    unexplained = tendon.off_joints - tendon.forgiven - tendon.softness
    tendon.softness += clip(unexplained, min(if_soft, if_stiff), max(if_soft, if_stiff))

    if math.isnan(tendon.forgiven_unloaded):
        return
    if abs(tendon.load) < band:
        tendon.forgiven_unloaded = tendon.forgiven
    elif abs(tendon.load) > TELLING_LOAD * tendon.bound:
        error = max(abs(tendon.off_joints - tendon.forgiven_unloaded), abs(tendon.softness))
        shown = error / abs(tendon.load)
        tendon.softest = min(_LEAST_SOFTNESS + _SOFTNESS_MARGIN * shown, SOFTEST)
        tendon.forgiven_unloaded = math.nan


@lean_kernel
def _sensed_tension(checks: Checks, index: int) -> float:
    """Return a tension [N] by its sensor, or else by its motor's effort, or else NaN."""
    tendon = checks.tendons[index]
    if checks.tolerances[0].has_tension_sensors:
        return float(checks.state[checks.places[0].tension + index])
    for other, shared in enumerate(checks.tendons):
        if other != index and shared.motor == tendon.motor:
            return math.nan  # one effort cannot tell two tensions
    return float(checks.efforts[tendon.motor] / tendon.ratio) if tendon.motor >= 0 else math.nan


@lean_kernel
def _highest_credible(checks: Checks, index: int) -> float:
    """Return the highest tension [N] that the sensors give, so that no single one can hide it."""
    tendon = checks.tendons[index]
    sensed = math.isfinite(tendon.witness)
    if not tendon.by_position:
        return max(tendon.witness, 0.0) if sensed else math.nan
    highest = tendon.by_force
    if sensed and tendon.has_force_sensors:
        # Tendons that are softer or longer than the file's show in the load part too, where the
        # joint and force sensors see it. A tension sensor that reads too little does not.
        highest -= _VOUCHED_SHARE * checks.groups[tendon.group].unexplained
    else:
        highest = max(highest, tendon.by_stretch + tendon.forgiven)
    return max(highest, tendon.witness if sensed else 0.0, 0.0)


@lean_kernel
def _estimate_torques(checks: Checks, arms: Floats, dt: float) -> None:
    """Fill in the torque that each joint gives the tips by the model, and how wrong it may be."""
    state = checks.state
    at = checks.places[0]
    model_error = checks.tolerances[0].model_error
    for dof, joint in enumerate(checks.joints):
        joint.by_model = -joint.holding
        joint.rubbing = 0.0
        joint.uncertain = 1.2 * model_error * abs(joint.holding)
        for index, tendon in enumerate(checks.tendons):
            if arms[dof, index] != 0.0:
                joint.by_model += arms[dof, index] * tendon.witness
                joint.rubbing += abs(arms[dof, index] * tendon.witness)
                if not math.isfinite(_sensed_tension(checks, index)):
                    joint.uncertain += abs(arms[dof, index]) * tendon.stiffness * _BACKLASH

    for index, motor in enumerate(checks.motors):
        if motor.joint < 0:
            continue
        # An arm's weight is far more than its force, so only the change since pressing counts.
        joint = checks.joints[motor.joint]
        joint.by_model += checks.efforts[index]
        if math.isnan(joint.idle_effort) or not _presses(checks, motor.joint):
            share = 1.0 if math.isnan(joint.idle_effort) else dt / (dt + _IDLE_TIME)
            idle = joint.by_model - joint.by_sensors
            joint.idle_effort = (
                idle if share == 1.0 else idle * share + joint.idle_effort * (1 - share)
            )
            joint.idle_holding = joint.holding
        joint.by_model -= joint.idle_effort
        joint.uncertain = 1.2 * model_error * abs(joint.holding - joint.idle_holding)
        joint.uncertain += _EFFORT_ERROR * abs(checks.efforts[index])
        joint.uncertain += joint.friction  # which was in the idle effort, the other way round

    for dof, joint in enumerate(checks.joints):
        viscous = joint.damping * state[at.joint_velocity + dof]
        joint.by_model -= viscous
        joint.uncertain += (1.0 + 2.0 * model_error) * joint.friction + abs(viscous)


@lean_kernel
def _presses(checks: Checks, dof: int) -> bool:
    """Return whether a force is asked of any tip that a degree of freedom moves."""
    for index, tip in enumerate(checks.tips):
        if checks.moves_tip[index, dof] and tip.wanted > 0.0:
            return True
    return False


@lean_kernel
def _estimate_forces(checks: Checks, normal: Floats) -> None:
    """Fill in the state's force estimates, by damped least squares: (J J' + tiny) F = J torque.

    A tip uses the joints that move no other tip. `normal` is room (3, 3) for J J'.
    """
    at = checks.places[0]
    for index, tip in enumerate(checks.tips):
        force = vector_at(checks.state, at.tip_force_estimate, index)
        jacobian = checks.jacobians[index]
        for row in range(3):
            force[row] = 0.0
            for column in range(3):
                normal[row, column] = 0.0
        for dof, joint in enumerate(checks.joints):
            if tells_of(checks, index, dof):
                for row in range(3):
                    force[row] += jacobian[row, dof] * joint.by_model
                    for column in range(3):
                        normal[row, column] += jacobian[row, dof] * jacobian[column, dof]
        trace = normal[0, 0] + normal[1, 1] + normal[2, 2]
        tip.witnessed = trace > 0.0
        for row in range(3):
            normal[row, row] += _DAMPING * trace + 1e-18
            force[row] = force[row] if tip.witnessed else math.nan
        cholesky(normal, 3)
        cholesky_solve(normal, 3, force)


@lean_kernel
def tells_of(checks: Checks, tip: int, dof: int) -> bool:
    """Return whether the model knows a joint's torque, and no other tip's force is part of it."""
    joint = checks.joints[dof]
    if joint.at_stop or not (checks.moves_tip[tip, dof] and math.isfinite(joint.by_model)):
        return False
    for other in range(len(checks.tips)):
        if other != tip and checks.moves_tip[other, dof]:
            return False
    return True
