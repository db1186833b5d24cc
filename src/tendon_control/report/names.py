"""What the process that writes a run's files knows of the run."""

import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tendon_control.model.robot import Robot


@dataclass(frozen=True)
class RunNames:
    """The names in a run. The robot stays pickled, since loading it imports the compiler."""

    columns: tuple[str, ...]
    joints: tuple[str, ...]
    tips: tuple[str, ...]
    tendons: tuple[str, ...]
    urdf: str
    pickled_robot: bytes

    def robot(self) -> "Robot":
        """Return the robot."""
        return pickle.loads(self.pickled_robot)
