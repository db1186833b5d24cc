"""The plant's sensors: noise, bias, delay, slow sampling, and the faults of `sim.events`."""

import math
from collections import deque

import numpy as np

from tendon_control.backends.pybullet.plant import Plant
from tendon_control.backends.world.sensor_faults import SensorFault
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.algebra import add3, store3, unrotate3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.records import RecordArray
from tendon_control.model.force_sensors import ForceSensor, force_sensors
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot

_NOISE_BLOCK = 64  # ticks of noise that are drawn at once, for speed
_TIME_TOLERANCE = 1e-9  # [s] so that rounding never makes an event or a sample a tick late
_SNAP_LENGTH = 1e3  # [m] added to a tendon that snaps


class SimulatedSensors:
    """Turns a plant's true values into readings, and plays the scenario's events.

    Args:
        robot: As its file describes it, which says what sensors there are.
        sim: Their noise, bias and delay, and the events.
        period: [s] between calls of `sample`.
        plant: What they measure. An event may lengthen or snap its tendons.

    Attributes:
        reading: What the sensors show now. `sample` updates it in place.
    """

    def __init__(self, robot: Robot, sim: SimSettings, period: float, plant: Plant) -> None:
        self.reading = Reading(robot)
        self._robot = robot
        self._period = period
        self._plant = plant
        self._force_sensors = force_sensors(robot)
        self._tendon_events = [event for event in sim.events if event.kind in ("snap", "lengthen")]
        self._faults = [
            SensorFault(event, robot, period)
            for event in sim.events
            if event.kind not in ("snap", "lengthen", "stall")
        ]
        self._slow_rates = _slow_force_sensors(robot, period)
        self._newest = Reading(robot)
        self._held_forces: Floats | None = None  # [N] (tips, 3) of the last sample

        self._delay_ticks = round(sim.delay / period)
        force_delay_ticks = self._delay_ticks + round(sim.force_delay / period)
        self._history: deque[Floats] = deque(maxlen=force_delay_ticks + 1)  # the newest is last

        self._random = np.random.default_rng(sim.seed)
        self._deviations = _noise_deviations(robot, sim)
        self._biases = _biases(robot, sim)
        self._resolutions = _resolutions(robot, sim)
        self._rounded = np.flatnonzero(self._resolutions)
        self._errors = np.empty((0, 0))  # bias plus noise, a row for each of the next ticks
        self._errors_used = 0

    def sample(self) -> None:
        """Measure the plant, and update `reading` with the sample that is due after the delays."""
        self._measure()
        self._newest.values += self._next_errors()
        t = self._plant.t + _TIME_TOLERANCE
        if len(self._rounded):
            steps = self._resolutions[self._rounded]
            values = self._newest.values
            values[self._rounded] = steps * np.round(values[self._rounded] / steps)
        if self._slow_rates:
            self._hold_slow_sensors(t)
        for fault in self._faults:
            fault.apply(self._newest, t)
        if self._tendon_events and self._history:
            self._play_tendon_events(t)
        self._history.append(self._newest.values.copy())
        self._show_delayed_sample()

    def _measure(self) -> None:
        """Fill in the newest sample as perfect sensors would."""
        plant = self._plant
        newest = self._newest
        dofs = len(newest.joints)
        newest.motors[:] = plant.motors
        newest.tensions[:] = plant.tensions
        newest.joints[:] = plant.positions[:dofs]
        newest.velocities[:] = plant.velocities[:dofs]
        if self._robot.sensors.efforts:
            self.reading.efforts[:] = plant.loads
        _sense_forces(
            self._force_sensors,
            plant.frames.rotation,
            plant.tip_forces,
            self._robot.gravity,
            newest.forces,
        )

    def _next_errors(self) -> Floats:
        """Return this tick's bias plus noise, in the order of `Reading.values`."""
        if self._errors_used == len(self._errors):
            draws = self._random.standard_normal((_NOISE_BLOCK, len(self._deviations)))
            self._errors = self._biases + self._deviations * draws
            self._errors_used = 0
        errors = self._errors[self._errors_used]
        self._errors_used += 1
        return errors

    def _hold_slow_sensors(self, t: float) -> None:
        """Repeat the last value of each force sensor that has no new sample at `t` [s]."""
        for tip, rate in self._slow_rates.items():
            has_new_sample = math.floor(t * rate) != math.floor((t - self._period) * rate)
            if not has_new_sample and self._held_forces is not None:
                self._newest.forces[tip] = self._held_forces[tip]
        self._held_forces = self._newest.forces.copy()

    def _play_tendon_events(self, t: float) -> None:
        """Snap or lengthen the tendons whose time has come by `t` [s]."""
        for event in [event for event in self._tendon_events if event.at <= t]:
            tendon = self._robot.tendons.names.index(str(event.tendon))
            self._plant.lengthen(tendon, _SNAP_LENGTH if event.kind == "snap" else event.size)
            self._tendon_events.remove(event)

    def _show_delayed_sample(self) -> None:
        """Copy the sample of `sim.delay` ago into `reading`, and the forces of an older one."""
        reading = self.reading
        oldest_age = len(self._history) - 1  # [ticks] shorter than the delays early in a run
        age = min(self._delay_ticks, oldest_age)
        reading.values[:] = self._history[-1 - age]
        if oldest_age > age:  # the forces are the last of a sample's values
            reading.forces.flat[:] = self._history[0][-reading.forces.size :]


def _slow_force_sensors(robot: Robot, period: float) -> dict[int, float]:
    """Return the rate [Hz] of each force sensor that samples less than once a period, by tip."""
    rates = {}
    for index, tip in enumerate(robot.tips):
        sensor = robot.sensors.force.get(tip)
        if sensor and sensor.rate and sensor.rate * period < 1:
            rates[index] = sensor.rate
    return rates


def _noise_deviations(robot: Robot, sim: SimSettings) -> Floats:
    """Return each sensor's standard deviation, in the order of `Reading.values`."""
    deviations = Reading(robot)
    deviations.motors[:] = 0.0
    deviations.joints[:] = sim.joint_noise
    deviations.velocities[:] = sim.velocity_noise
    deviations.tensions[:] = sim.tension_noise
    deviations.forces[:] = sim.force_noise
    return deviations.values


def _resolutions(robot: Robot, sim: SimSettings) -> Floats:
    """Return the step to which each sensor is rounded, or 0, in the order of `Reading.values`."""
    steps = Reading(robot)
    steps.values[:] = 0.0
    steps.joints[:] = sim.joint_resolution
    steps.tensions[:] = sim.tension_resolution
    steps.forces[:] = sim.force_resolution
    return steps.values


def _biases(robot: Robot, sim: SimSettings) -> Floats:
    """Return each sensor's bias, in the order of `Reading.values`.

    It is NaN for a sensor that the robot lacks, which therefore reads NaN.
    """
    biases = Reading(robot)
    biases.motors[:] = 0.0
    if robot.sensors.joints:
        biases.joints[:] = 0.0
        biases.velocities[:] = 0.0
    if robot.sensors.tensions:
        biases.tensions[:] = 0.0
    biases.forces[force_sensors(robot)["fitted"]] = sim.force_bias
    return biases.values


@kernel
def _sense_forces(
    sensors: RecordArray[ForceSensor],
    link_rotations: Floats,
    tip_forces: Floats,
    gravity: Floats,
    sensed: Floats,
) -> None:
    """Fill in what each force sensor bears: its tip's force, less the tool's weight.

    Args:
        sensors: One for each tip.
        link_rotations: (links, 3, 3) each link's axes in the root link's frame.
        tip_forces: [N] (tips, 3) that the tips apply, in the root link's frame.
        gravity: [m/s^2] (3,) in the root link's frame.
        sensed: [N] (tips, 3) the result, along each sensor's own axes.
    """
    for tip, sensor in enumerate(sensors):
        in_root = add3(tip_forces[tip], gravity, -sensor.tool_mass)
        in_link = unrotate3(link_rotations[sensor.link], in_root)
        store3(sensed[tip], unrotate3(sensor.axes, in_link))
