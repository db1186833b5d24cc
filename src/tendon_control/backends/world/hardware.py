"""Any simulator as hardware: its plant, seen through the simulated sensors."""

import math
from typing import Generic, TypeVar

import numpy as np

from tendon_control.backends.interface import Hardware
from tendon_control.backends.world.plant import SimulatedPlant
from tendon_control.backends.world.presets import with_preset
from tendon_control.backends.world.sensors import SimulatedSensors
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Bools, Floats
from tendon_control.model.reading import Reading, true_columns
from tendon_control.model.robot import Robot

Physics = TypeVar("Physics", bound=SimulatedPlant)


class SimulatedHardware(Hardware, Generic[Physics]):
    """A simulated robot behind the interface of a real one.

    Args:
        robot: As its file describes it.
        sim: How its sensors err, and the events.
        period: [s] that each `advance` lets pass.
        plant: The physics, at rest in its first pose. It is closed with this.

    Attributes:
        plant: The physics, with the true values.
    """

    simulated = True

    def __init__(self, robot: Robot, sim: SimSettings, period: float, plant: Physics) -> None:
        sim = with_preset(sim, robot)
        self.plant = plant
        self.extra_columns = self.plant.columns[len(true_columns(robot)) :]
        self._sensors = SimulatedSensors(robot, sim, period, self.plant)
        self._commands = self.plant.drive.motors["command"].copy()
        self._stalls = [event for event in sim.events if event.kind == "stall"]
        if sim.force_noise > sim.force_resolution:
            self.noisy = True
        elif not any(event.sensor == "force" for event in sim.events):
            self.noisy = False

    def open(self) -> None:
        """Bring in the props, start the scenario's clock, and take the first sample."""
        self.plant.add_props()
        self._sensors.sample()

    def read(self) -> Reading:
        """Return the sample of `sim.delay` ago. It is the same object each time."""
        return self._sensors.reading

    def write(self, commands: Floats) -> None:
        """Keep each motor's next position [m or rad], or its effort [N or N m], for `advance`."""
        if self._stalls:
            commands = np.where(self._stalled(), self._commands, commands)
        self._commands[:] = commands

    def advance(self) -> None:
        """Let one period pass, and take a sample."""
        self.plant.advance(self._commands)
        self._sensors.sample()

    def idle(self, commands: Floats, period: float) -> None:
        """Take a new sample without letting time pass, as the scenario has not begun."""
        self._sensors.sample()

    def truth(self) -> Floats:
        """Return the plant's own values, one for each of `plant.columns`."""
        return self.plant.values

    def home(self) -> None:
        """Do nothing, since simulated motors never lose their zero."""

    def close(self) -> None:
        """Free the world."""
        self.plant.close()

    def _stalled(self) -> Bools:
        """Return which motors (A,) are stalled now. Each stays where it was last sent."""
        names = np.array(self.plant.robot.names_of("actuator"))
        stalled = np.zeros(len(names), dtype=bool)
        for event in self._stalls:
            if event.at <= self.plant.t < event.at + (event.duration or math.inf):
                stalled |= (names == event.name) | (event.name is None)
        return stalled
