"""From a hardware Reading to the state channels of a tick, and the faults that they show."""

from typing import NamedTuple

import numpy as np

from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.core.compiled import Floats, pin_types
from tendon_control.core.errors import RunError
from tendon_control.core.faults import Fault
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.loop_checks import LoopWatch
from tendon_control.model.force_sensors import force_sensors
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot
from tendon_control.safety.joint_estimate import estimate_joints, new_mechanics
from tendon_control.safety.measured_state import (
    RUNAWAY_MARGIN,
    Measurement,
    fill_state,
    watched_joints,
)
from tendon_control.safety.responses import Action
from tendon_control.safety.screening import new_screen, screen_reading
from tendon_control.safety.settings import SafetySettings
from tendon_control.safety.tendon_watch import check_tendons, watched_tendons

_MISSING_MOVE = 0.02  # [rad] that any joint sensor would have shown
_LONGEST_CLAIM = 0.2  # [s] of a repeated velocity that count towards that move
_BRIDGED_TICKS = 3.5  # of bad samples, however short `sensor_gap` is
_FIRST_ESTIMATE_STEPS = 30  # Newton steps, from a guess to the pose that the motors imply


class Finding(NamedTuple):
    """A fault that the sensors show, and the place of the tip, tendon, joint or sensor."""

    fault: Fault
    subject: int = 0
    action: Action | None = None  # in place of the fault's own


class Sensing:
    """Screens each Reading, and fills in the measured channels of a tick.

    Args:
        robot: As its file describes it.
        layout: Of a tick.
        state: The tick to fill in. Each new tick starts as a copy of it.
        settings: When a sensor counts as lost, and a tendon as snapped.
        coarse: Whether the converters are so coarse that a steady tension reads as a constant.

    Attributes:
        good: The last good sample of every sensor.
        positions: [rad or m] (d,) of the joints, measured or estimated; a view of `state`.
        pose: The robot at those positions.
        mechanics: The same, for kernels.
        forces: (tips,) the force sensors, with the bias that is taken off each.
        sensor_names: What each screened sensor measures; a lost sensor is named by its place here.
        joints_still_for: [s] that an effort-driven robot's joint sensors have given nothing new.
    """

    def __init__(
        self, robot: Robot, layout: Layout, state: Floats, settings: SafetySettings, coarse: bool
    ) -> None:
        self._robot = robot
        self.settings = settings
        self.state = state
        self.good = Reading(robot)
        self.pose = Kinematics(robot)
        self.forces = force_sensors(robot)
        self.joints_still_for = 0.0

        self.positions = state[layout[channels.JOINT_POSITION]]
        self._velocities = state[layout[channels.JOINT_VELOCITY]]
        self._tip_forces = state[layout[channels.TIP_FORCE]]
        has_all_axes = self.forces["sensed"].all()  # the blended force is a tick older
        self._loads = state[
            layout[channels.TIP_FORCE if has_all_axes else channels.TIP_FORCE_BLENDED]
        ]
        self._contacts = state[layout[channels.TIP_CONTACT]]
        self._motors = state[layout[channels.MOTOR_POSITION]]
        self._tensions = state[layout[channels.TENSION]]

        # A rounded tension may rightly stand still as its motor moves; the model judges it better.
        steady_tensions = coarse or settings.cross_checks
        self._screen, self.sensor_names = new_screen(robot, self.good, steady_tensions)
        self._joint_sensor = len(robot.actuators)  # its place in the screen, after the motors'
        self.mechanics = new_mechanics(robot, self.pose.frames)
        self._measurement = Measurement(
            state, layout.places, self.good.forces, watched_joints(robot), self.forces
        )
        self._tendons = watched_tendons(robot)
        self._loop_watch = LoopWatch(robot) if len(robot.tree.loops) else None
        by_effort = np.array([actuator.effort_driven for actuator in robot.actuators])
        self._bridges_joints = by_effort.any() and robot.sensors.joints
        self._torque_motors = np.flatnonzero(by_effort & (self.mechanics.motor_joints >= 0))

        self._screen_reading = pin_types(screen_reading)
        self._estimate_joints = pin_types(estimate_joints)
        self._fill_state = pin_types(fill_state)
        self._check_tendons = pin_types(check_tendons)

    def start(self, reading: Reading, guess: Floats) -> None:
        """Forget the past, with the robot at rest near `guess` [rad or m] (d,).

        Raises:
            RunError: If a sensor gives no number.
        """
        last_good = self.good.values.copy()
        self.good.values[:] = np.nan
        self.positions[:] = guess
        sensors = self._screen.sensors
        sensors["was_over_limit"] = True  # so that a first sample over its limit is believed
        sensors["bad_for"] = 0.0
        sensors["same_for"] = 0.0
        self._tendons["slack_for"] = 0.0
        self._contacts[:] = 0.0
        silent = screen_reading(self._screen, reading.values, 1.0, 0.0)
        if silent >= 0:
            self.good.values[:] = last_good  # the run goes on, and the stages must not get NaN
            raise RunError(f"The sensor of {self.sensor_names[silent]} gives no number. Check it.")

        self.pose.move_to(guess)
        for _ in range(1 if self._robot.sensors.joints else _FIRST_ESTIMATE_STEPS):
            self.update(reading, 0.0)
        self._velocities[:] = 0.0
        if self._loop_watch:
            self._loop_watch.start(self.pose.frames)
        joints = self._measurement.joints  # one that starts past its limits has not run away
        joints["lower"] = np.minimum(joints["lower"], self.positions - RUNAWAY_MARGIN)
        joints["upper"] = np.maximum(joints["upper"], self.positions + RUNAWAY_MARGIN)

    def update(self, reading: Reading, dt: float, stopped: bool = False) -> Finding | None:
        """Take a reading `dt` [s] after the last, and return the fault that it shows, if any.

        While `stopped`, velocities that have frozen with their positions are not believed: an
        effort that damped them would drive the robot backwards without end.
        """
        sensors = self._robot.sensors
        good = self.good
        gap = max(self.settings.sensor_gap, _BRIDGED_TICKS * dt)
        lost = self._screen_reading(self._screen, reading.values, dt, gap)
        self._motors[:] = good.motors
        self._tensions[:] = good.tensions
        if sensors.joints:
            self.positions[:] = good.joints
        else:
            self._estimate_joints(self.mechanics, good.motors, self._loads, self.positions)

        velocities = reading.velocities
        if self._bridges_joints:
            self._bridge_joints()
            if self._claims_motion(velocities, self.joints_still_for - reading.age, gap):
                lost = self._joint_sensor
            if stopped and self.joints_still_for > gap:
                velocities = good.velocities  # all NaN

        fault, subject = self._fill_state(self._measurement, self.mechanics, velocities, dt)
        if self._loop_watch and self._loop_watch.is_near(self.pose.frames, self._velocities):
            fault = Fault.LOOP_SINGULAR
        if sensors.tensions:
            slack_time = self.settings.slack_time
            of_tendons = self._check_tendons(
                self.mechanics, self._tendons, good.tensions, good.motors, dt, slack_time
            )
            if not fault:
                fault, subject = of_tendons
        if lost >= 0:
            of_force = lost >= len(self.sensor_names) - len(sensors.force)  # those come last
            return Finding(Fault.SENSOR_LOST, lost, Action.BACK_OFF if of_force else None)
        return Finding(Fault(fault), subject) if fault else None

    def bias_error(self) -> Floats:
        """Return what each force sensor reads besides its tool [N] (tips, 3), along its axes."""
        rotations = self.pose.frames.rotation[self.forces["link"]] @ self.forces["axes"]
        forces = np.nan_to_num(self._tip_forces).reshape(-1, 3)
        return np.array(np.einsum("tij,ti->tj", rotations, forces))

    def _bridge_joints(self) -> None:
        """While the joint sensors give nothing new, move the joints as their torque motors move."""
        sensors = self._screen.sensors
        self.joints_still_for = float(sensors["same_for"][self._joint_sensor])
        if self.joints_still_for + sensors["bad_for"][self._joint_sensor] > 0.0:
            moved = self.good.motors - self._screen.changed_at[self._joint_sensor]
            motors = self._torque_motors
            self.positions[self.mechanics.motor_joints[motors]] += moved[motors]

    def _claims_motion(self, velocities: Floats, still_for: float, gap: float) -> bool:
        """Return whether joints that have stood still for over `gap` [s] repeat one velocity."""
        repeats = still_for > gap and np.array_equal(velocities, self._velocities)
        return repeats and np.abs(velocities).max() * min(still_for, _LONGEST_CLAIM) > _MISSING_MOVE
