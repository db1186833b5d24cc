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
    """A bench whose mechanism is the simulator.

    Args:
        robot: From `as_wired`.
        sim: The scenario's `sim` section.
        start: [rad or m] (d,) the pose in which the robot rests before it is powered.
        latency: [s] that USB adds to a round trip.
        props: The surface and the object. They are left out of the world until the plant's
            `add_props` is called, so that homing cannot run into them.

    Attributes:
        simulator: Has the plant that the motors move.
    """

    def __init__(
        self,
        robot: Robot,
        sim: SimSettings,
        start: Floats,
        latency: float,
        props: Sequence[Prop] = (),
    ) -> None:
        self.simulator = Simulator(
            _fully_sensed(robot), sim, SLICE, start, props, ideal_motors=True
        )
        super().__init__(robot, self.simulator.plant.motors, latency)
        self.mechanism = self._advance_once_powered
        self._was_powered = False
        # An actuator's output follows its motor's steps with a first-order lag.
        self._outputs = self.motors.copy()  # [m or rad] (A,)
        self._blend = np.array([SLICE / (SLICE + actuator.lag) for actuator in robot.actuators])
        self._advance_plant()  # so that the sensors have values from the start

    def close(self) -> None:
        """End the emulators, and free the world."""
        super().close()
        self.simulator.close()

    def _advance_once_powered(self) -> None:
        """Skip the physics until a motor is first powered, as the robot rests until then."""
        if self._was_powered or any(board.pins.enabled for board in self.boards.values()):
            self._was_powered = True
            self._advance_plant()

    def _advance_plant(self) -> None:
        """Move the plant through one slice, and update the bench's `loads` and `values`."""
        simulator = self.simulator
        self._outputs += self._blend * (self.motors - self._outputs)
        simulator.write(self._outputs)
        simulator.advance()
        reading = simulator.read()
        self.loads[:] = simulator.plant.loads
        self.values[:] = np.concatenate([reading.joints, reading.tensions, reading.forces.flat])


def _fully_sensed(robot: Robot) -> Robot:
    """Return the robot with every quantity measured at every slice, for the boards to sample."""
    force = {
        tip: sensor.model_copy(update={"rate": None}) for tip, sensor in robot.sensors.force.items()
    }
    return dataclasses.replace(robot, sensors=Sensors(joints=True, tensions=True, force=force))


class VirtualHardware(StepperDriver):
    """The real driver on emulated boards. The surface and the object appear after homing.

    Args:
        robot: From `as_wired`, with any calibration applied.
        settings: The scenario's `stepper` section.
        start: [rad or m] (d,) the pose in which `open` leaves the robot.
        bench: The boards and the plant. It is closed with this.
    """

    simulated = True

    def __init__(
        self, robot: Robot, settings: StepperSettings, start: Floats, bench: PhysicalBench
    ) -> None:
        if settings.buffer is None:  # in simulated time no command is ever late
            settings = settings.model_copy(update={"buffer": 0.0})
        super().__init__(robot, settings, start, bench.ports, bench)
        self.bench = bench
        self.extra_columns = bench.simulator.extra_columns
        self._begun = False

    def advance(self) -> None:
        """Let one period pass."""
        self.bench.sleep(self.boards.period)

    def truth(self) -> Floats:
        """Return the plant's own values. The first call adds the props and starts its clock."""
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
