"""Compare the sensors with the model. Each check returns a Symptom and its subject, or zeros.

A disagreement raises a suspicion [s], which agreement wears off again. So a knock or a late sample
is no fault, and a disagreement that comes and goes is one in the end.
"""

import math

from tendon_control.core.compiled import lean_kernel
from tendon_control.safety.cross_check.estimate import (
    SOFTEST,
    TELLING_LOAD,
    presses_by_estimate,
    tells_of,
)
from tendon_control.safety.cross_check.state import Checks, Symptom

PATIENCE = 0.1  # [s] of suspicion that make a fault
UNKNOWN_LAG = 0.06  # [s] by which a sensor or a motor may trail, beyond what is declared
_BRIEF_PATIENCE = 0.01  # [s] for what no delay explains
_SPEED_MEMORY = 0.15  # [s] in which the peak of a command's speed fades
_NEGATIVE_SHARE = 0.05  # of its bound, by which a tension sensor's zero may be off
_LOAD_PER_INTERNAL = 4.0  # the most error in the load part, per N of it in the internal one
_INTERNAL_SHARE = 0.25  # of its bound, by which the internal tension may be off
_DEAD_SHARE = 0.25  # of the following error, within which a servo at rest may ignore its command
_STILL_SHARE = 0.02  # of the following error, within which a motor stands still
_UNSENSED_SHARE = 0.12  # of its bound, by which its load may be off without a force sensor
_UNSENSED_LOAD_SHARE = 0.3  # of that load, besides
_FORCE_FLOOR = 0.25  # [N] of disagreement that is always allowed, beside twice the threshold
_SHARING_JOINTS = 2  # about so many share a force
_FRICTION_PRIOR = 0.15  # the share of the tendons' torque that friction may take, until measured
_FRICTION_MOST = 0.4
_FRICTION_TURN = 0.15  # [rad] of free motion that show the friction
_FRICTION_TIME = 0.02  # [s] over which it is averaged


@lean_kernel
def suspect(suspicion: float, disagrees: bool, dt: float) -> float:
    """Return a suspicion [s] after `dt` more seconds of disagreement, or of agreement."""
    return suspicion + dt if disagrees else max(suspicion - dt, 0.0)


@lean_kernel
def check_motors(checks: Checks, dt: float) -> tuple[int, int]:
    """Compare each position motor with its commands, and with its joint's sensor."""
    state = checks.state
    at = checks.places[0]
    tolerances = checks.tolerances[0]
    age = state[at.t] - state[at.measured_at]
    found = (0, 0)
    for index, motor in enumerate(checks.motors):
        if not motor.by_position:
            continue
        command = state[at.applied + index]
        position = state[at.motor_position + index]
        speed = abs(command - motor.last_command) / dt
        motor.recent_speed = max(speed, motor.recent_speed * (1.0 - dt / _SPEED_MEMORY))
        motor.last_command = command
        allowed = tolerances.following_error * motor.per_radian + motor.step
        allowed += motor.recent_speed * (motor.lead + age + UNKNOWN_LAG)
        astray = abs(command - position) > allowed
        if motor.joint >= 0:
            astray |= _ignores_commands(checks, index, allowed)
        motor.astray_for = suspect(motor.astray_for, astray, dt)
        if motor.joint >= 0 and tolerances.has_joint_sensors:
            off_joint = abs(state[at.joint_position + motor.joint] - position) > allowed
            motor.off_joint_for = suspect(motor.off_joint_for, off_joint, dt)
            if motor.off_joint_for > PATIENCE and motor.astray_for == 0.0:
                found = (Symptom.JOINT_OFF_MOTOR.value, index)
        if motor.astray_for > PATIENCE:
            return Symptom.MOTOR_ASTRAY.value, index
    return found


@lean_kernel
def _ignores_commands(checks: Checks, index: int, allowed: float) -> bool:
    """Return whether a joint's motor answers a change of command with neither motion nor force.

    A press moves an arm's joints by far less than the `allowed` following error [rad or m], so
    that alone would leave a dead motor unnoticed. It is judged only while a force is asked for.
    """
    motor = checks.motors[index]
    at = checks.places[0]
    following_error = checks.tolerances[0].following_error
    command = checks.state[at.applied + index]
    position = checks.state[at.motor_position + index]
    torque = checks.joints[motor.joint].by_sensors
    noticeable = 0.0  # [N m]
    for number, tip in enumerate(checks.tips):
        if tip.wanted > 0.0:
            for axis in range(3):
                noticeable += 2.0 * tip.threshold * abs(checks.jacobians[number, axis, motor.joint])
    stands = abs(position - motor.stood_at) <= _STILL_SHARE * following_error
    if not (stands and abs(torque - motor.torque_then) < noticeable):
        motor.stood_at = position
        motor.command_then = command
        motor.torque_then = torque
    return bool(abs(command - motor.command_then) > allowed - (1.0 - _DEAD_SHARE) * following_error)


@lean_kernel
def check_stretch(checks: Checks, dt: float) -> tuple[int, int]:
    """Compare each tendon's stretch with the joint sensors, and with its tension sensor."""
    state = checks.state
    at = checks.places[0]
    tolerances = checks.tolerances[0]
    found = (0, 0)
    for index, tendon in enumerate(checks.tendons):
        group = checks.groups[tendon.group]
        measured = state[at.tension + index] if tolerances.has_tension_sensors else math.nan
        is_negative = measured < -_NEGATIVE_SHARE * tendon.bound
        tendon.negative_for = suspect(tendon.negative_for, is_negative, dt)
        if tendon.negative_for > _BRIEF_PATIENCE + dt:
            return Symptom.NEGATIVE_TENSION.value, index
        stretch_tells = tendon.by_position and not group.slack

        # A tendon whose length has changed shows in the internal part too; a joint sensor cannot.
        allowed = tolerances.following_error * tendon.moment_arm + group.speed * UNKNOWN_LAG
        allowed *= tendon.stiffness
        off_joints = abs(tendon.off_joints - tendon.softness)
        if tendon.has_antagonists:
            allowed += _LOAD_PER_INTERNAL * group.off_internal
        joints_wrong = tolerances.has_joint_sensors and off_joints > allowed
        tendon.joints_wrong_for = suspect(
            tendon.joints_wrong_for, stretch_tells and joints_wrong, dt
        )

        allowed = _INTERNAL_SHARE * tendon.bound + 1.5 * group.unexplained
        load_shows_softness = tolerances.has_joint_sensors and tendon.has_force_sensors
        if not (load_shows_softness and group.load > TELLING_LOAD * tendon.bound):
            allowed += SOFTEST * abs(measured - tendon.at_start)
        sensor_wrong = abs(tendon.off_internal) > allowed
        if tolerances.has_joint_sensors and presses_by_estimate(checks, tendon.group):
            # No force sensor would tell of tension sensors that miss the load.
            allowed = _UNSENSED_SHARE * tendon.bound + _UNSENSED_LOAD_SHARE * group.load
            sensor_wrong |= math.isfinite(measured) and off_joints > allowed
        tendon.sensor_wrong_for = suspect(
            tendon.sensor_wrong_for, stretch_tells and sensor_wrong, dt
        )

        group.suspected |= stretch_tells and (joints_wrong or sensor_wrong)
        if tendon.joints_wrong_for > PATIENCE:
            found = (Symptom.JOINTS_OFF_TENDONS.value, index)
        elif tendon.sensor_wrong_for > PATIENCE and found[0] == 0:
            found = (Symptom.TENSION_OFF_STRETCH.value, index)
    return found


@lean_kernel
def check_force(checks: Checks, index: int, dt: float) -> bool:
    """Return whether one tip's force sensor disagrees with the model, and update the suspicion.

    They are compared as torques at the joints, since the model cannot feel a force that turns none.
    The sensor is judged only while a force is asked for, be it zero. Friction in the tendons is
    measured while the tip moves and does not press, so that a smooth robot is held to a tight
    tolerance. A force that only the sensor feels is not put down to friction.
    """
    tip = checks.tips[index]
    touching = checks.state[checks.places[0].tip_contact + index] == 1.0
    residual = by_model = rubbing = uncertain = lever = moved = 0.0
    for dof, joint in enumerate(checks.joints):
        if tells_of(checks, index, dof):
            residual += (joint.by_model - joint.by_sensors) ** 2
            by_model += joint.by_model**2
            rubbing += joint.rubbing**2
            uncertain += joint.uncertain**2
            moved = max(moved, joint.moved)
            for axis in range(3):
                lever += checks.jacobians[index, axis, dof] ** 2 / _SHARING_JOINTS
    residual = math.sqrt(residual)
    rubbing = math.sqrt(rubbing)

    is_free = not (touching or tip.wanted > 0.0)
    by_model = math.sqrt(by_model)
    is_unloaded = is_free or (by_model < residual and not tip.wanted > 0.0)
    if is_unloaded and rubbing > 0.0:
        unexplained = residual if is_free else by_model
        share = max(unexplained - math.sqrt(uncertain), 0.0) / rubbing
        tip.free_residual += (share - tip.free_residual) * dt / (dt + _FRICTION_TIME)
        if moved > 0.0:
            tip.turned += moved
            tip.friction_share = max(tip.friction_share, tip.free_residual)
    friction = min(0.02 + 2.0 * tip.friction_share, _FRICTION_MOST)
    if is_free:
        friction = _FRICTION_MOST
    elif tip.turned < _FRICTION_TURN:
        friction = max(friction, _FRICTION_PRIOR)

    allowed = checks.tolerances[0].model_error * by_model
    allowed += friction * rubbing + math.sqrt(uncertain)
    allowed += math.sqrt(lever) * (_FORCE_FLOOR + 2.0 * tip.threshold)
    judged = tip.wanted > 0.0 or (tip.wanted == 0.0 and rubbing > 0.0)
    disagrees = judged and residual > allowed
    tip.off_model_for = suspect(tip.off_model_for, disagrees, dt)
    return bool(disagrees)
