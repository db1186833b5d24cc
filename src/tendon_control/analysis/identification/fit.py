"""Identify a robot from a trace of its motion."""

import numpy as np

from tendon_control.analysis.identification.digit_findings import add_digit
from tendon_control.analysis.identification.digit_fit import fit_digit
from tendon_control.analysis.identification.digit_model import DigitModel
from tendon_control.analysis.identification.findings import Identified
from tendon_control.analysis.identification.joint_fit import add_geared_joints
from tendon_control.analysis.identification.motion import sample_motion
from tendon_control.analysis.identification.response import digits_of
from tendon_control.analysis.identification.sensor_fit import (
    add_force_sensors,
    add_motor_lags,
    add_noise,
)
from tendon_control.analysis.identification.signs import SignWatch, toggled
from tendon_control.analysis.identification.trace import HungWeight, Trace
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.model.schema import ReversedSensors

_SHORTEST_TRACE = 0.5  # [s] from which anything but a sign is measured
_LEAST_ROWS = 32  # likewise
_SIGN_SAMPLES = 5000  # the most that are looked through for reversed sensors
_EVERYTHING = "moment arms, stiffness, slack, friction and backlash"


def identify(robot: Robot, trace: Trace, weight: HungWeight | None = None) -> Identified:
    """Return all that a motion shows of a robot.

    Args:
        robot: With the sensors that it had during the motion, and those that were corrected as
            reversed under `sensors.reversed`.
        trace: The motion, with at least one row.
        weight: What hung on the tips from the trace's last pause on, if anything did.
    """
    findings = Identified()
    backwards = _reversed_sensors(robot, trace)
    trace = trace.negated(robot, backwards)
    if trace.t[-1] - trace.t[0] >= _SHORTEST_TRACE and len(trace.t) >= _LEAST_ROWS:
        motion = sample_motion(robot, trace, weight)
        for digit in digits_of(robot):
            model = DigitModel(robot, digit, trace, motion)
            names = [robot.tendons.names[tendon] for tendon in digit.tendons]
            if fit := fit_digit(model, weight.mass if weight else 0.0):
                add_digit(findings, fit, weight is not None)
            elif len(model.floors):
                why = "They hardly moved while taut. Check their pretension, or move for longer."
                findings.leave_alone(_EVERYTHING, names, why)
            else:
                why = "Only joint sensors, tension sensors or the motors' efforts can show them."
                findings.leave_alone(_EVERYTHING, names, why)
        add_geared_joints(findings, robot, trace, motion)
        tips = add_force_sensors(findings, robot, trace, motion)
        backwards = backwards.model_copy(update={"force": tips})
        add_motor_lags(findings, robot, trace, motion)
        add_noise(findings, robot, trace)
    findings.reversed = toggled(robot.settings.sensors.reversed, backwards)
    return findings


def _reversed_sensors(robot: Robot, trace: Trace) -> ReversedSensors:
    """Return the joint and tension sensors that read backwards while no tip presses."""
    watch = SignWatch(Kinematics(robot))
    free = np.flatnonzero(~trace.pressing.any(axis=1))
    for row in free[:: 1 + len(free) // _SIGN_SAMPLES]:
        watch.add(trace.motors[row], trace.joints[row], trace.tensions[row])
    return watch.reversed() or ReversedSensors()
