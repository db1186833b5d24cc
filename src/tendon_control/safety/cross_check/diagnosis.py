"""Turn what a check has found into a fault that names the sensor, with the likely cure."""

from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.faults import Fault
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.safety.cross_check.estimate import TELLING_LOAD
from tendon_control.safety.cross_check.state import Checks, Symptom
from tendon_control.safety.responses import Action

_INTERNAL_AGREES = 10.0  # [N] within which motors and tension sensors vouch for each other
_WIRING = "Check its wiring, sign and scale"
_OF_FORCE_SENSORS = {
    Symptom.FORCE_FLAT: "has gone flat on an axis: it is frozen or saturated. Check its wiring "
    "and its range.",
    Symptom.FORCE_LIFELESS: "shows no sign of life, and nothing else can feel the force. Check its "
    "wiring. If it truly has no noise, set its `noise` to 0.",
    Symptom.BLIND_TOO_FAR: "has not changed in safety.blind_travel of approach, and nothing else "
    "can feel the force. Check its wiring, or start nearer to the surface.",
    Symptom.FORCE_MISDIRECTED: "reads a force that grows against or across the press. Check its "
    "sign and its axes (`rpy`), the joint sensors, and what the tip has met.",
    Symptom.FORCE_FALLS_SHORT: "reads far less than the tip's advance must cause. Check its scale, "
    "its range and its delay. For gears with much play, raise safety.model_error.",
    Symptom.FORCE_READS_LIGHT: "read under half of the tool's weight when it was zeroed, so the "
    "force may be too high by now. Check its scale, and `tool_mass`.",
    Symptom.PHANTOM_CONTACT: "has read the same force since the start, wherever the tip went: it "
    "has a bias. Set its `zero` to true, or call zero_sensors.",
    Symptom.GAIN_JUMPED: "changed its scale or its sign at a stroke, on all axes alike. Check its "
    "amplifier and its supply.",
    Symptom.FORCE_DRIVES: "reads a force that would drive the tip along its path, which friction "
    "cannot do. Check it for drift, its axes (`rpy`), and whether the surface moves.",
    Symptom.FORCE_UNSENSED: "has no axis along the wanted force, so the tip would push blindly. "
    "Turn the tip, or check the sensor's `axes` and `rpy`.",
}


class Diagnosis(NamedTuple):
    """The arguments of `Supervisor.latch`. Without a message, the fault's own is used."""

    fault: Fault
    message: str
    subject: int
    action: Action | None = None  # in place of the fault's own


def diagnose(
    symptom: Symptom, subject: int, checks: Checks, arms: Floats, robot: Robot
) -> Diagnosis:
    """Name the cause of a symptom.

    Args:
        symptom: What was found.
        subject: The motor, tendon or tip of which it was found.
        checks: As they were then.
        arms: [m] (d, T) the tendons' moment arms then.
        robot: For the names.
    """
    if symptom in _OF_FORCE_SENSORS:
        is_dead = symptom in (Symptom.FORCE_FLAT, Symptom.FORCE_LIFELESS)
        message = f"The force sensor of {robot.tips[subject]} {_OF_FORCE_SENSORS[symptom]}"
        return Diagnosis(
            Fault.SENSOR_LOST if is_dead else Fault.SENSOR_MISMATCH, message, -1, Action.BACK_OFF
        )
    if symptom is Symptom.FORCE_OFF_MODEL:
        return _outvote(subject, checks, arms, robot)
    if symptom is Symptom.MOTOR_ASTRAY:
        return Diagnosis(Fault.MOTOR_STALLED, "", subject)
    if symptom is Symptom.JOINT_OFF_MOTOR:
        joint = robot.dofs[checks.motors[subject].joint]
        motor = robot.actuators[subject].name
        return _mismatch(
            f"The joint sensor of {joint} disagrees with the motor {motor}. {_WIRING}."
        )
    if symptom is Symptom.JOINTS_OFF_TENDONS:
        return _blame_joints(checks.tendons[subject].group, checks, arms, robot)
    if symptom is Symptom.TENSION_OFF_STRETCH:
        return _blame_tensions(checks.tendons[subject].group, checks, robot)
    tendon = robot.tendons.names[subject]
    if symptom is Symptom.NEGATIVE_TENSION:
        return _mismatch(f"The tension sensor of {tendon} reads below zero. {_WIRING}.")
    return Diagnosis(
        Fault.TENSION_LIMIT,
        f"The commands would stretch {tendon} past its tension limit. Check what blocks the "
        "joints, and its `stiffness` in the robot file.",
        subject,
    )


def odd_tension(
    checks: Checks, read: Floats, by_stretch: Floats, pose: Kinematics, robot: Robot
) -> Diagnosis | None:
    """Name a tension sensor that reads far too much on a robot at rest, if there is one.

    Friction could hide it from then on. It takes two witnesses: the stretch must agree with every
    other sensor of the group, and must balance the joints where the sensors do not.

    Args:
        checks: For the tendons' groups and bounds.
        read: [N] (T,) by the sensors; NaN without them.
        by_stretch: [N] (T,) by the motors and the joints.
        pose: Where the robot rests.
        robot: For the names.
    """
    tendons = checks.tendons
    model_error = checks.tolerances[0].model_error
    arms = pose.tendon_map()[1]
    agrees = np.abs(read - by_stretch) < model_error * read
    reads_high = read > 2.0 * by_stretch + TELLING_LOAD * tendons["bound"]
    for odd in np.flatnonzero(reads_high & tendons["by_position"]):
        own = tendons["group"] == tendons["group"][odd]
        joints = arms[:, own].any(axis=1)
        off_sensors, off_stretch = (
            np.linalg.norm((arms @ tensions - pose.holding_torque())[joints])
            for tensions in (read, by_stretch)
        )
        is_alone = own.sum() > 1 and (own & ~agrees).sum() == 1
        if is_alone and off_stretch < model_error * off_sensors:
            return _tension_mismatch(robot.tendons.names[odd], read[odd], by_stretch[odd])
    return None


def _mismatch(message: str) -> Diagnosis:
    return Diagnosis(Fault.SENSOR_MISMATCH, message, -1)


def _outvote(tip: int, checks: Checks, arms: Floats, robot: Robot) -> Diagnosis:
    """A force sensor and the tensions disagree. The stretch between motors and joints decides."""
    tendons = checks.tendons
    own = checks.moves_tip[tip]
    pulling = np.flatnonzero(arms[own].any(axis=0))
    other_cause = "whether another link touches something"
    if len(pulling):
        group = int(tendons["group"][pulling[0]])
        in_group = tendons["group"] == group
        looks_slack = np.abs(tendons["witness"]) < tendons["slack_below"]
        overrun = tendons["by_stretch"] / tendons["bound"] * (in_group & looks_slack)
        if overrun.max() > 1.0:  # joints that have lost a tendon fall onto their stops
            return Diagnosis(Fault.TENDON_SNAPPED, "", int(overrun.argmax()))
        for index, motor in enumerate(checks.motors):
            if motor.astray_for > 0.0 and index in tendons["motor"][in_group]:
                return Diagnosis(Fault.MOTOR_STALLED, "", index)
        if not (robot.sensors.joints and robot.sensors.tensions):
            other_cause = "the joint sensors" if robot.sensors.joints else "the tension sensors"
        else:
            joints = checks.joints
            by_stretch = arms @ (tendons["by_stretch"] + tendons["forgiven"]) - joints["holding"]
            off_force = np.linalg.norm((by_stretch - joints["by_sensors"])[own])
            off_tensions = np.linalg.norm((by_stretch - joints["by_model"])[own])
            between = np.linalg.norm((joints["by_model"] - joints["by_sensors"])[own])
            if (
                min(off_force, off_tensions) > between
                and checks.groups[group].off_internal < _INTERNAL_AGREES
            ):
                return _blame_joints(group, checks, arms, robot)
            if off_force < off_tensions:
                return _blame_tensions(group, checks, robot)
    at = checks.places[0]
    read, modelled = (
        _rounded(checks.state[start + 3 * tip :][:3])
        for start in (at.tip_force, at.tip_force_estimate)
    )
    return _mismatch(
        f"The force sensor of {robot.tips[tip]} reads {read} N, where the motors and the model "
        f"give {modelled} N. {_WIRING}, and {other_cause}."
    )


def _blame_joints(group: int, checks: Checks, arms: Floats, robot: Robot) -> Diagnosis:
    """Name the joint whose sensor is furthest from where a group's tendons put it."""
    own = checks.tendons["group"] == group
    lengths = checks.tendons["off_joints"][own] / checks.tendons["stiffness"][own]
    errors = np.linalg.lstsq(arms[:, own].T, lengths, rcond=None)[0]
    worst = int(np.abs(errors).argmax())
    return _mismatch(
        f"The joint sensor of {robot.dofs[worst]} is {abs(errors[worst]):.2f} rad from where the "
        f"motors put it. {_WIRING}, and the tendons' moment arms."
    )


def _blame_tensions(group: int, checks: Checks, robot: Robot) -> Diagnosis:
    """Name the tendon of a group whose sensor is furthest from what the other sensors give."""
    tendons = checks.tendons
    errors = np.abs(tendons["witness"] - tendons["by_force"]) * (tendons["group"] == group)
    worst = int(errors.argmax())
    name = robot.tendons.names[worst]
    return _tension_mismatch(name, tendons[worst].witness, tendons[worst].by_force)


def _tension_mismatch(tendon: str, read: float, by_others: float) -> Diagnosis:
    return _mismatch(
        f"The tension sensor of {tendon} reads {read:.0f} N, where the other sensors give "
        f"{by_others:.0f} N. {_WIRING}, and the tendon's `stiffness`."
    )


def _rounded(force: Floats) -> str:
    return "(" + ", ".join(f"{round(part, 1) + 0.0:g}" for part in force) + ")"
