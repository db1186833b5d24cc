"""The one small interface behind which every kind of hardware stands."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError
from tendon_control.model.reading import Reading


class RosHost(Protocol):
    """The hardware node, as a back end that talks to its robot over ROS may use it."""

    @property
    def node(self) -> Any:
        """The `rclpy.node.Node`. Its callbacks run between ticks, on the thread of the ticks."""

    def subscribe(self, kind: type, topic: str, callback: Callable[[Any], None]) -> Any:
        """Return a new subscription, which hears reliable and best-effort publishers alike."""

    def publisher(self, kind: type, topic: str) -> Any:
        """Return a new publisher, which reaches subscribers of either kind."""

    def now(self) -> float:
        """Return a time [s] that never runs backwards. With `use_sim_time` it follows `/clock`."""

    def pause(self, seconds: float) -> None:
        """Run the node's callbacks for a while. It is for `open` and `idle`, not for a tick."""


class Hardware(ABC):
    """Motors and sensors. Subclass it to drive your own.

    A run calls `open` once. Each tick then calls `read`, `write` and `advance`, in that order,
    and none of those three may block. Making the object must move nothing.

    The supervisor stands in front of it, so commands arrive within the robot file's limits, and
    bad samples are screened out before a controller sees them.

    Attributes:
        simulated: Whether time passes only in `advance`, so that a run can go in lockstep. Real
            hardware runs on the wall clock, and its reference is checked before the first command.
        link_delay: [s] by which the motors are known to trail a command, beyond one tick.
        coarse: Whether its converters are so coarse that a steady tension reads as a constant.
        noisy: Whether a working force sensor always shows noise. If so, one that shows none may
            not guard a motion. False declares ideal sensors, which need show no sign of life. With
            None it is True for real hardware that is not `coarse`, and else unknown.
        extra_columns: The names of the values that `truth` gives after those of `true_columns`.
    """

    simulated = False
    link_delay = 0.0
    coarse = False
    noisy: bool | None = None
    extra_columns: tuple[str, ...] = ()

    def join_ros(self, host: RosHost) -> None:  # noqa: B027
        """Make publishers and subscriptions. Called before `open`, if its Backend `needs_ros`."""

    def open(self) -> None:  # noqa: B027
        """Connect, home and tension. On return the robot is at rest, and `read` has numbers.

        This may block. Raise RunError, with the cure, if the robot cannot be reached. A stop
        raises a KeyboardInterrupt in it, as in `home`, and `close` is then called at once.
        """

    @abstractmethod
    def read(self) -> Reading:
        """Return the newest sample. It may be the same object each time."""

    @abstractmethod
    def write(self, commands: Floats) -> None:
        """Take one tick's commands.

        Args:
            commands: (A,) in the order of `robot.actuators`; finite, and within the limits. For a
                position motor, where to be in one period: [m] of tendon reeled in, or its joint's
                position [rad or m]. For an effort-driven one, its pull [N] or its joint's torque
                [N m]. The array is used again, so copy what you keep.
        """

    def advance(self) -> None:  # noqa: B027
        """Let one period of simulated time pass. Real hardware has nothing to do."""

    def idle(self, commands: Floats, period: float) -> None:
        """Keep still at `commands` (A,) for `period` [s], so that `read` has a new sample.

        It is called before the first tick, while the force sensors are zeroed.
        """
        self.write(commands)
        if self.simulated:
            self.advance()
        else:
            time.sleep(period)

    def truth(self) -> Floats | None:
        """Return a simulator's own values, in the order of `true_columns` and `extra_columns`.

        They go to the log and the metrics, and never to a controller. With None the log shows what
        the sensors say.
        """
        return None

    def home(self) -> None:
        """Find the motors' zero again, and return at rest. This may block."""
        raise RunError("This hardware has nothing to home.")

    def stop_homing(self) -> bool:
        """Stop the motors, from another thread, because a stop came while no tick runs.

        Write it if `open` or `home` waits inside a library's C code, which no exception can end,
        or if the run is not on the main thread. It may also come before or after those two.

        Returns:
            Whether `open` or `home` will now return or raise by itself. It is then given a second
            to do so.
        """
        return False

    def reset(self) -> None:  # noqa: B027
        """Clear the hardware's own fault, or raise RunError with what must be done first."""

    def close(self) -> None:  # noqa: B027
        """Leave the motors safe, and let go of the device.

        It may be called more than once, and also if `open` never was.
        """
