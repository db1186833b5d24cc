"""What the process that writes a run's files knows of the run."""

import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tendon_control.robot.model import Robot


@dataclass(frozen=True)
class Run:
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


def write_run(*arguments: Any) -> None:
    """Enter the writing process. Its libraries are imported there, and never by the loop's."""
    from tendon_control.report.writer import write_files

    write_files(*arguments)
