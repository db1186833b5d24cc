"""Play the `sim.events` that spoil a sensor. Any simulator can pass its readings through these."""

import math
from collections import deque

import numpy as np

from tendon_control.backends.world.settings import EventSettings
from tendon_control.core.compiled import Floats
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot

# For each value of an event's `sensor`: the arrays of a Reading, and the parts that own their rows.
SENSORS = {
    "force": (("forces", "torques"), "tip"),
    "torque": (("torques",), "tip"),
    "joints": (("joints", "velocities"), "dof"),
    "tensions": (("tensions",), "tendon"),
    "motors": (("motors",), "actuator"),
}


class SensorFault:
    """One event on one kind of sensor. Give `apply` every sample, also those before it starts.

    Args:
        event: What goes wrong, and when.
        robot: For the name of the part that it concerns.
        period: [s] between samples.
    """

    def __init__(self, event: EventSettings, robot: Robot, period: float) -> None:
        self._event = event
        self._arrays, owner = SENSORS[str(event.sensor)]
        if event.sensor == "force" and event.kind in ("spike", "saturate", "drift"):
            self._arrays = ("forces",)  # its size is in newtons
        names = robot.names_of(owner)
        self._rows = list(range(len(names))) if event.name is None else [names.index(event.name)]
        self._ends_at = event.at + max(event.duration or math.inf, period)
        remembered = max(round(event.size / period), 1) if event.kind == "delay" else 1
        self._history: deque[dict[str, Floats]] = deque(maxlen=remembered + 1)  # the oldest first

    def apply(self, reading: Reading, t: float) -> None:
        """Spoil the sample of the time `t` [s] in place, if the fault lasts then."""
        event = self._event
        active = event.at <= t < self._ends_at
        frozen = active and event.kind == "freeze" and self._history
        if not frozen:
            self._history.append({name: getattr(reading, name).copy() for name in self._arrays})
        if active and event.kind == "spike" and event.duration is None:
            self._ends_at = t  # one sample, also while the clock stands still
        if active and self._rows:
            for name in self._arrays:
                values = getattr(reading, name)
                if event.kind == "swap":
                    self._swap(values)
                else:
                    values[self._rows] = self._spoilt(name, values, t - event.at)[self._rows]

    def _spoilt(self, name: str, values: Floats, age: float) -> Floats:
        """Return what one array of a Reading shows, `age` [s] after the fault began."""
        size = self._event.size
        is_rate = name == "velocities"
        match self._event.kind:
            case "freeze":
                return self._history[-1][name]
            case "delay":
                return self._history[0][name]
            case "spike":
                return values + size
            case "reverse":
                return -values
            case "scale":
                return size * values
            case "drift":
                return values + (size if is_rate else size * age)
            case "saturate" if is_rate:
                return np.where(np.abs(self._history[-1]["joints"]) > size, 0.0, values)
            case "saturate":
                return np.clip(values, -size, size)
        return np.full_like(values, np.nan)

    def _swap(self, values: Floats) -> None:
        """Pass each axis of a force to the next. Of other sensors, exchange two neighbours."""
        if self._event.sensor in ("force", "torque"):
            values[self._rows] = np.roll(values[self._rows], 1, axis=1)
        else:
            pair = [self._rows[0], (self._rows[0] + 1) % len(values)]
            values[pair] = values[pair[::-1]]
