"""What the process that writes a run's files knows of the run."""

import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tendon_control.model.robot import Robot


@dataclass(frozen=True)
class RunNames:
    """The names of a run's columns and of its robot's parts.

    Attributes:
        columns: The name of each value in a row of the log.
        joints: The robot's moving joints.
        tips: The robot's tips.
        tendons: The robot's tendons.
        urdf: The text of the robot's URDF.
        pickled_robot: The whole robot. It stays pickled until a plot needs it, because loading it
            imports Numba, which is slow.
    """

    columns: tuple[str, ...]
    joints: tuple[str, ...]
    tips: tuple[str, ...]
    tendons: tuple[str, ...]
    urdf: str
    pickled_robot: bytes

    def robot(self) -> "Robot":
        """Unpickle and return the robot."""
        return pickle.loads(self.pickled_robot)
