"""The one small interface behind which every kind of hardware stands."""

import time
from abc import ABC, abstractmethod

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError
from tendon_control.model.reading import Reading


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
