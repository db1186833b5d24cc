"""What every stage is: a plain object that reads some channels of a tick and fills in others."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from tendon_control.compiled import Floats
from tendon_control.robot.model import Robot
from tendon_control.stages.channels import MODE, STOP_REQUEST, Group, Layout
from tendon_control.stages.faults import Fault


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a stage may know of a run. The simulated world is no part of it."""

    robot: Robot
    layout: Layout
    period: float  # [s] between ticks; in real time a tick may be missed, so read `t` too
    realtime: bool = False
    speed: float = 1.0  # how fast the reference is played
    folder: Path = Path()  # what relative paths in the settings start from
    source: str = "settings"  # the scenario file's name, for messages


class Stage(ABC):
    """One step of the pipeline. It has no clock but the tick's, and knows nothing of ROS.

    The first tick is answered before anything moves, so it must reach every kernel that the stage
    will ever call: compiling one later would stall the loop.
    """

    name: ClassVar[str]  # of its node
    topic: ClassVar[str]  # on which its node passes the tick on
    section: ClassVar[str]  # the scenario key that holds its settings
    reads: ClassVar[tuple[Group, ...]]
    writes: ClassVar[tuple[Group, ...]]

    def __init__(self, setup: Setup, settings: Any) -> None:
        self.setup = setup
        self.settings = settings
        self._epoch_at = setup.layout[MODE].start + 1
        self._epoch: float | None = None

    def step(self, tick: Floats) -> None:
        """Answer one tick, in place."""
        epoch = tick[self._epoch_at]
        if epoch != self._epoch:
            self._epoch = epoch
            self.restart(tick)
        self.update(tick)

    @abstractmethod
    def restart(self, tick: Floats) -> None:
        """Take up from the measured state without a jump: on the first tick, and after `reset`."""

    @abstractmethod
    def update(self, tick: Floats) -> None:
        """Fill in the channels of `writes`."""

    def retune(self, settings: Any) -> None:
        """Change the settings between two ticks, without a bump. Raises InputError to refuse."""
        self.settings = settings

    def close(self) -> None:  # noqa: B027
        """Save or release whatever outlives the run."""

    def request_stop(self, tick: Floats, fault: Fault, subject: int = 0) -> None:
        """Ask the hardware to latch a fault. `subject` is the place of the tip, tendon or joint."""
        tick[self.setup.layout[STOP_REQUEST]] = fault, subject
