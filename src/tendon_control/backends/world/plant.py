"""What a simulator's physics offers to the simulated sensors, and to the hardware around them.

Sizes: n moving joints, T tendons, A actuators.
"""

from typing import Protocol

from tendon_control.backends.world.drive import Drive
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.frames import Frames
from tendon_control.model.robot import Robot


class SensedPlant(Protocol):
    """The true values that sensors measure."""

    t: float  # [s] since the scenario began
    positions: Floats  # [rad or m] (n,) of every joint
    velocities: Floats  # [rad/s or m/s] (n,)
    motors: Floats  # [m or rad] (A,) each motor's position
    tensions: Floats  # [N] (T,) at the motors
    tip_forces: Floats  # [N] (tips, 3) that each applies, in the root frame; the last period's mean
    tip_torques: Floats  # [N m] as in `Truth`; read only if there is a six-axis sensor
    frames: Frames  # the links' poses

    @property
    def loads(self) -> Floats:
        """What each motor bears (A,): its tendons' net pull [N], or its joint's torque [N m]."""

    def lengthen(self, tendon: int, length: float) -> None:
        """Add to a tendon's length [m]. A metre or more counts as snapped."""


class SimulatedPlant(SensedPlant, Protocol):
    """A robot and what it touches, as `SimulatedHardware` runs them."""

    robot: Robot  # as it is simulated
    drive: Drive
    columns: tuple[str, ...]  # as in `Truth`
    values: Floats  # one for each of `columns`

    def add_props(self) -> None:
        """Bring in the surface and the object, and start the scenario's clock."""

    def advance(self, commands: Floats) -> None:
        """Let one period pass, with each motor's next position [m or rad] or effort (A,)."""

    def close(self) -> None:
        """Free the world."""
