"""The unchanged driver and firmware, on emulated boards whose steps move the PyBullet plant."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.pybullet.simulator import Simulator
from tendon_control.backends.stepper.bench import SLICE, Bench
from tendon_control.backends.stepper.driver import StepperDriver
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Floats
from tendon_control.model.robot import Robot, Sensors


class PhysicalBench(Bench):
    """A bench whose mechanism is the simulator, at first without the things that it can touch."""

    def __init__(
        self,
        robot: Robot,
        sim: SimSettings,
        start: Floats,
        latency: float,
        props: Sequence[Prop] = (),
    ) -> None:
        # The simulator gives every quantity at every slice. The boards sample what is wired.
        force = {tip: s.model_copy(update={"rate": None}) for tip, s in robot.sensors.force.items()}
        sensed = dataclasses.replace(robot, sensors=Sensors(True, True, force))
        self.simulator = Simulator(sensed, sim, SLICE, start, props, ideal_motors=True)
        super().__init__(robot, self.simulator.plant.motors, latency)
        self.mechanism = self._advance_plant
        self._powered, self._outputs = False, self.motors.copy()
        self._follow = np.array([SLICE / (SLICE + actuator.lag) for actuator in robot.actuators])
        self._advance_plant(now=True)

    def close(self) -> None:
        """End the emulators, and free the world."""
        super().close()
        self.simulator.close()

    def _advance_plant(self, now: bool = False) -> None:
        """Until a motor is first powered the robot stays at rest, which spares the physics."""
        self._powered = self._powered or any(board.pins.enabled for board in self.boards.values())
        if self._powered or now:
            simulator = self.simulator
            self._outputs += self._follow * (self.motors - self._outputs)
            simulator.write(self._outputs)
            simulator.advance()
            reading, self.loads[:] = simulator.read(), simulator.plant.loads
            self.values[:] = np.concatenate([reading.joints, reading.tensions, reading.forces.flat])


class VirtualHardware(StepperDriver):
    """`StepperDriver` on a PhysicalBench. The surface and the object appear after homing."""

    simulated = True

    def __init__(
        self, robot: Robot, settings: StepperSettings, start: Floats, bench: PhysicalBench
    ) -> None:
        if settings.buffer is None:  # in simulated time no command is ever late
            settings = settings.model_copy(update={"buffer": 0.0})
        super().__init__(robot, settings, start, bench.ports, bench)
        self.bench, self.extra_columns = bench, bench.simulator.extra_columns
        self._begun = False

    def advance(self) -> None:
        """Let one period pass."""
        self.bench.sleep(self.boards.period)

    def truth(self) -> Floats:
        """Return the plant's own values. The first call starts the scenario's clock."""
        if not self._begun:
            self._begun = True
            self.bench.simulator.plant.add_props()
        return self.bench.simulator.truth()

    def close(self) -> None:
        """Bring the motors to rest, and end the emulation."""
        try:
            super().close()
        finally:
            self.bench.close()
