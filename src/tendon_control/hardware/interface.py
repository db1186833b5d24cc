"""The one small interface behind which every kind of hardware stands."""

import time
from abc import ABC, abstractmethod

import numpy as np

from tendon_control.compiled import Floats
from tendon_control.errors import RunError
from tendon_control.robot.model import Robot
from tendon_control.stages.faults import Fault


class Reading:
    """One sample of every sensor. NaN stands for a sensor that is absent or silent.

    The arrays are views of `values`: write into them, and never replace them.

    Attributes:
        motors: [m or rad] (A,) each actuator's position.
        joints: [rad or m] (d,). Ignored if the robot has no joint sensors.
        velocities: [rad/s or m/s] (d,). Where NaN, they are taken from the positions.
        tensions: [N] (T,) at the motors.
        forces: [N] (tips, 3) what each tip applies, along its sensor's axes, before zeroing and
            with the tool's weight still in it.
        age: [s] since the sensors were read, as far as the hardware knows.
        fault: What the hardware itself has latched, and the cause in a sentence.
    """

    def __init__(self, robot: Robot) -> None:
        dofs = len(robot.dofs)
        sizes = [len(robot.actuators), dofs, dofs, len(robot.tendons.names), 3 * len(robot.tips)]
        self.values = np.full(sum(sizes), np.nan)
        parts = np.split(self.values, np.cumsum(sizes)[:-1])
        self.motors, self.joints, self.velocities, self.tensions = parts[:4]
        self.forces = parts[4].reshape(-1, 3)
        self.age = 0.0
        self.fault: tuple[Fault, str] | None = None


def true_columns(robot: Robot) -> list[str]:
    """Return the log's columns for what the robot really did."""
    return [
        *(f"{joint}/position" for joint in robot.joints),
        *(f"{tip}/{axis}" for tip in robot.tips for axis in "xyz"),
        *(f"{tip}/f{axis}" for tip in robot.tips for axis in "xyz"),
        *(f"{tendon}/tension" for tendon in robot.tendons.names),
    ]


class Hardware(ABC):
    """Motors and sensors. Each tick calls `read`, then `write` once, then `advance`.

    None of those three may block. Making one must move nothing: that is left to `open`.
    """

    simulated = False  # whether time passes only in `advance`, so that it can run in lockstep
    link_delay = 0.0  # [s] by which the motors are known to trail a command, beyond one tick
    coarse = False  # whether its converters are so coarse that a steady tension reads as constant
    extra_columns: tuple[str, ...] = ()  # what `truth` gives after `true_columns`

    def open(self) -> None:  # noqa: B027
        """Connect, home and tension. On return the robot is at rest, and `read` has numbers."""

    @abstractmethod
    def read(self) -> Reading:
        """Return the newest sample. It may be the same object each time."""

    @abstractmethod
    def write(self, commands: Floats) -> None:
        """Take (A,) finite commands within the limits: where to be in one tick, or an effort."""

    def advance(self) -> None:  # noqa: B027
        """Let one period of simulated time pass."""

    def idle(self, commands: Floats, period: float) -> None:
        """Keep still for a period before the first tick, so that `read` has a new sample."""
        self.write(commands)
        if self.simulated:
            self.advance()
        else:
            time.sleep(period)

    def truth(self) -> Floats | None:
        """Return a simulator's own values, for the log alone. With None it shows the sensors'."""
        return None

    def home(self) -> None:
        """Find the motors' zero again, and return at rest. This may block."""
        raise RunError("This hardware has nothing to home.")

    def reset(self) -> None:  # noqa: B027
        """Clear the hardware's own fault, or raise RunError with what must be done first."""

    def close(self) -> None:  # noqa: B027
        """Leave the motors safe, and let go of the device. It may be called more than once."""
