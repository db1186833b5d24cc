"""PyBullet as hardware: the plant, seen through sensors with noise, bias, delay and faults."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from tendon_control.backends.interface import Hardware
from tendon_control.backends.pybullet.plant import Plant
from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.world.settings import EventSettings, SimSettings
from tendon_control.core.algebra import add3, unrotate3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.model.force_sensors import force_sensors
from tendon_control.model.reading import Reading, true_columns
from tendon_control.model.robot import Records, Robot

_NOISE_BLOCK = 64  # ticks of noise drawn at once


class Simulator(Hardware):
    """Arguments are those of `Plant`."""

    simulated = True

    def __init__(
        self,
        robot: Robot,
        sim: SimSettings,
        period: float,
        start: Floats,
        props: Sequence[Prop] = (),
        ideal_motors: bool = False,
    ) -> None:
        self.plant = Plant(robot, sim, period, start, props, ideal_motors)
        self.extra_columns = self.plant.columns[len(true_columns(robot)) :]
        self._robot, self._period, self._events = robot, period, list(sim.events)
        self._sensors, self._reading, self._fresh = force_sensors(robot), *map(Reading, [robot] * 2)
        self._commands = self.plant.drive.motors["command"].copy()
        self._delay, force_delay = round(sim.delay / period), round(sim.force_delay / period)
        self._history: deque[Floats] = deque(maxlen=self._delay + force_delay + 1)
        self._random, self._noise = np.random.default_rng(sim.seed), np.empty((0, 0))
        self._drawn = 0

        spread, offset = Reading(robot), Reading(robot)  # an offset of NaN: no such sensor
        spread.motors[:], spread.joints[:] = 0.0, sim.joint_noise
        spread.velocities[:], spread.tensions[:] = sim.velocity_noise, sim.tension_noise
        spread.forces[:], offset.motors[:] = sim.force_noise, 0.0
        offset.joints[:] = offset.velocities[:] = 0.0 if robot.sensors.joints else np.nan
        offset.tensions[:] = 0.0 if robot.sensors.tensions else np.nan
        offset.forces[self._sensors["fitted"]] = sim.force_bias
        self._spread, self._offset = spread.values, offset.values
        rates = [s.rate if (s := robot.sensors.force.get(tip)) else None for tip in robot.tips]
        self._slow = {tip: rate for tip, rate in enumerate(rates) if rate and rate * period < 1}

    def open(self) -> None:
        """Start the world."""
        self.plant.add_props()
        self._sample()

    def read(self) -> Reading:
        """Return the sample of `sim.delay` ago."""
        return self._reading

    def write(self, commands: Floats) -> None:
        """Keep the commands for `advance`."""
        self._commands[:] = commands

    def advance(self) -> None:
        """Let one period pass."""
        self.plant.advance(self._commands)
        self._sample()

    def idle(self, commands: Floats, period: float) -> None:
        """Draw a new sample. The scenario's clock has not started."""
        self._sample()

    def truth(self) -> Floats:
        """Return the plant's own values."""
        return self.plant.values

    def home(self) -> None:
        """Do nothing, since simulated motors never lose their zero."""

    def close(self) -> None:
        """Free the world."""
        self.plant.close()

    def _sample(self) -> None:
        plant, fresh, dofs = self.plant, self._fresh, len(self._fresh.joints)
        fresh.motors[:], fresh.tensions[:] = plant.motors, plant.tensions
        fresh.joints[:], fresh.velocities[:] = plant.positions[:dofs], plant.velocities[:dofs]
        gravity = self._robot.gravity
        _feel(self._sensors, plant.frames.rotation, plant.tip_forces, gravity, fresh.forces)
        if self._drawn == len(self._noise):
            draws = self._random.standard_normal((_NOISE_BLOCK, len(self._spread)))
            self._noise, self._drawn = self._offset + self._spread * draws, 0
        fresh.values += self._noise[self._drawn]
        self._drawn += 1
        if self._history and (self._slow or self._events):
            self._spoil(fresh)
        self._history.append(fresh.values.copy())
        self._reading.values[:] = self._history[max(-1 - self._delay, -len(self._history))]
        if len(self._history) > self._delay + 1:
            self._reading.forces.flat[:] = self._history[0][-fresh.forces.size :]

    def _spoil(self, fresh: Reading) -> None:
        """Hold slow sensors between their samples, and play the scenario's events."""
        t, last = self.plant.t + 1e-9, Reading(self._robot)
        last.values[:] = self._history[-1]
        for tip, rate in self._slow.items():
            if math.floor(t * rate) == math.floor((t - self._period) * rate):
                fresh.forces[tip] = last.forces[tip]
        for event in [event for event in self._events if event.at <= t]:
            lasts = event.duration or (self._period if event.kind == "spike" else math.inf)
            if event.kind in ("snap", "lengthen"):
                tendon = self._robot.tendons.names.index(str(event.tendon))
                self.plant.lengthen(tendon, 1e3 if event.kind == "snap" else event.size)
                lasts = 0.0
            else:
                _spoil_sensor(event, fresh, last)
            if t + self._period >= event.at + lasts:
                self._events.remove(event)


def _spoil_sensor(event: EventSettings, fresh: Reading, last: Reading) -> None:
    parts = {"force": ("forces",), "joints": ("joints", "velocities")}
    for part in parts.get(str(event.sensor), (str(event.sensor),)):
        values = getattr(fresh, part)
        if event.kind == "freeze":
            values[:] = getattr(last, part)
        else:
            values += event.size if event.kind == "spike" else np.nan


@kernel
def _feel(sensors: Records, rotation: Floats, forces: Floats, gravity: Floats, out: Floats) -> None:
    """Fill in what each sensor bears, along its axes: the tip's force less the tool's weight."""
    for tip, sensor in enumerate(sensors):
        borne = add3(forces[tip], gravity, -sensor.tool_mass)
        borne = unrotate3(sensor.axes, unrotate3(rotation[sensor.link], borne))
        for axis in range(3):
            out[tip, axis] = borne[axis]
