"""The interface of a body in the simulated world, other than the robot."""

from abc import ABC, abstractmethod
from collections.abc import Sequence


class Prop(ABC):
    """Something that the robot can touch.

    Attributes:
        columns: The names under which the log holds the values of `truth`.
    """

    columns: tuple[str, ...] = ()

    @abstractmethod
    def add_to(self, client: int) -> None:
        """Make its bodies in the PyBullet world that has this id."""

    @abstractmethod
    def before_step(self, t: float, step: float) -> None:
        """Move or apply forces for the physics step from `t` to `t + step` [s]."""

    @abstractmethod
    def truth(self) -> Sequence[float]:
        """Return a value for each of `columns`."""
