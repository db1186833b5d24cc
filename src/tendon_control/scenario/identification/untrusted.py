"""Keep a run safe while its joint sensors' signs and its tendons' lengths are still unknown."""

from typing import cast

import numpy as np

from tendon_control.analysis.identification.response import digits_of, joint_motors
from tendon_control.analysis.identification.signs import JointsByMotors
from tendon_control.core.compiled import Floats
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.reading import Reading
from tendon_control.safety.device import Device
from tendon_control.safety.supervisor import Supervisor
from tendon_control.scenario.altered_readings import AlteredReadings

_SLACK_SHARE = 0.02  # of its bound, under which a tendon's sensor says that it is slack
_PRETENSION_SHARES = (0.0, 0.7)  # of the planned tension, at which a tendon's length is taken anew


class UntrustedHardware(AlteredReadings):
    """Takes the place of a supervisor's hardware for a run that identifies it.

    The torque law would run away with a reversed joint sensor before any check could notice. So if
    a motor is effort-driven, the controllers get the joints where the motors put them.

    Args:
        supervisor: Not yet open. Its `hardware` becomes this.
        pose: The robot about where it starts.

    Attributes:
        sensed_joints: [rad or m] (d,) what the joint sensors said in the last sample.
        withholds_joints: Whether the controllers get something else.
    """

    def __init__(self, supervisor: Supervisor, pose: Kinematics) -> None:
        robot = pose.robot
        super().__init__(supervisor.hardware, robot)
        supervisor.hardware = cast(Device, self)
        self.sensed_joints = np.full(len(robot.dofs), np.nan)
        by_effort = any(actuator.effort_driven for actuator in robot.actuators)
        self.withholds_joints = by_effort and robot.sensors.joints
        self._supervisor = supervisor
        self._joints_by = JointsByMotors(pose)
        self._has_motor = joint_motors(robot).any(axis=1)
        self._offsets: Floats | None = None  # [rad or m] (d,) that wrong moment arms cause at first

        solver = TensionSolver(robot)
        solver.solve(pose, pose.holding_torque())
        self._slack_below = _SLACK_SHARE * robot.tendons.highest
        self._levels = np.maximum(np.outer(_PRETENSION_SHARES, solver.tensions), self._slack_below)
        self._digits = [digit.tendons for digit in digits_of(robot)]
        self._levels_to_come: list[list[Floats]] | None = None  # [N] (T,), for each digit

    def alter(self, reading: Reading) -> None:
        """Keep what the joint sensors say, and replace it if it is withheld."""
        self.sensed_joints[:] = reading.joints
        if not self.withholds_joints:
            return
        implied = self._joints_by(reading.motors)
        if self._offsets is None:
            either_sign = np.array([reading.joints, -reading.joints]) - implied
            nearer = np.where(np.abs(either_sign[0]) <= np.abs(either_sign[1]), *either_sign)
            self._offsets = np.where(self._has_motor, 0.0, np.nan_to_num(nearer))
        implied += self._offsets
        is_the_motors_encoder = np.abs(reading.joints - implied) < 1e-9
        reading.velocities[~(self._has_motor & is_the_motors_encoder)] = np.nan
        reading.joints[:] = implied

    def home(self) -> None:
        """Move nothing. For `follow_take_up`, the motors' new zero is where they are now."""

    def follow_take_up(self, tensions: Floats) -> None:
        """Let the supervisor start afresh when a digit that began slack has been drawn taut.

        Its cross-checks count the stretch from the start, so they would take the slack for tension,
        and the sensors for wrong. Sensors that never rise, or began taut, get no such allowance.

        Args:
            tensions: [N] (T,) as measured now, between two ticks; NaN without sensors.
        """
        if self._levels_to_come is None:
            is_slack = tensions < self._slack_below
            self._levels_to_come = [
                list(self._levels) if is_slack[own].any() else [] for own in self._digits
            ]
        has_risen = False
        for own, levels in zip(self._digits, self._levels_to_come, strict=True):
            if levels and (tensions[own] > levels[0][own]).all():
                del levels[0]
                has_risen = True
        supervisor = self._supervisor
        if has_risen and supervisor.running:
            supervisor.stop()
            supervisor.home()
            supervisor.start()
