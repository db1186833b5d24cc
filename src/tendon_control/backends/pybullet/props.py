"""What a body in the simulated world must do, besides the robot."""

from abc import ABC, abstractmethod
from collections.abc import Sequence


class Prop(ABC):
    """Something that the robot can touch."""

    columns: tuple[str, ...] = ()  # of the log, which `truth` fills in

    @abstractmethod
    def add_to(self, client: int) -> None:
        """Make its bodies in a PyBullet world."""

    @abstractmethod
    def before_step(self, t: float, step: float) -> None:
        """Act for the physics step from `t` to `t + step` [s]."""

    @abstractmethod
    def truth(self) -> Sequence[float]:
        """Return a value for each of `columns`."""
