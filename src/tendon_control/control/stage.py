"""What every stage is: a plain object that reads some channels of a tick and fills in others."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from tendon_control.core.channels import STOP_REQUEST, Group, Layout
from tendon_control.core.compiled import Floats
from tendon_control.core.faults import Fault
from tendon_control.core.files.settings import Settings
from tendon_control.model.robot import Robot


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a stage may know of a run. The simulated world is no part of it.

    Attributes:
        robot: As its file describes it.
        layout: Where each channel lies in a tick.
        period: [s] between ticks. In real time a tick may be missed, so read its `t` too.
        realtime: Whether the clock runs on without waiting for the stages.
        speed: How fast the reference is played; 1 is as written.
        folder: What relative paths in the settings start from.
        source: The scenario file's name, for messages.
    """

    robot: Robot
    layout: Layout
    period: float
    realtime: bool = False
    speed: float = 1.0
    folder: Path = Path()
    source: str = "settings"


@dataclass(frozen=True, eq=False)
class Task:
    """What a scenario asks for, from which each stage decides whether it has to run.

    Attributes:
        robot: As its file describes it.
        sections: The top-level keys to which the scenario file gives a value.
        presses: Whether the reference asks any tip for a force.
        twists: Whether it asks any tip for a torque.
    """

    robot: Robot
    sections: frozenset[str]
    presses: bool
    twists: bool = False


class Stage(ABC):
    """One step of the pipeline. It has no clock but the tick's, and knows nothing of ROS.

    The first tick is answered before anything moves, so it must reach every kernel that the stage
    will ever call: compiling one later would stall the loop.

    Args:
        setup: The run.
        settings: The scenario's section for this stage, as a `settings_type`.

    Attributes:
        name: Of its node, and of its entry point in the group `tendon_control.stages`.
        topic: On which its node passes the tick on.
        section: The scenario's key that holds its settings.
        settings_type: The schema of that section.
        order: Stages run from the lowest to the highest. Ours are 100 `trajectory_generator`,
            200 `grasp_optimizer`, 300 `impedance_controller`, 350 `alignment_controller`,
            400 `ik_solver`, 500 `dynamics_controller` and 600 `tension_optimizer`.
        reads: The groups of channels that it looks at.
        writes: Those that it fills in. Any that are new are added to the tick and the log.
    """

    name: ClassVar[str]
    topic: ClassVar[str]
    section: ClassVar[str]
    settings_type: ClassVar[type[Settings]] = Settings
    order: ClassVar[int]
    reads: ClassVar[tuple[Group, ...]] = ()
    writes: ClassVar[tuple[Group, ...]] = ()

    def __init__(self, setup: Setup, settings: Any) -> None:
        self.setup = setup
        self.settings = settings
        self._epoch_at = setup.layout.index("epoch")
        self._epoch: float | None = None

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return whether it runs: by default, if the scenario has its section.

        Raises:
            InputError: If it is asked for and the robot cannot serve it. The file and the section
                are put in front of the message.
        """
        return cls.section in task.sections

    def step(self, tick: Floats) -> None:
        """Answer one tick, in place. A tick is a flat array, in the order of `setup.layout`."""
        epoch = tick[self._epoch_at]
        if epoch != self._epoch:
            self._epoch = epoch
            self.restart(tick)
        self.update(tick)

    def restart(self, tick: Floats) -> None:  # noqa: B027
        """Take up from the measured state without a jump: on the first tick, and after a fault.

        It is called at `reset`, `clear` and `home`, and again at the `start` that follows `clear`.
        """

    @abstractmethod
    def update(self, tick: Floats) -> None:
        """Fill in the channels of `writes`, in place."""

    def retune(self, settings: Any) -> None:
        """Change the settings between two ticks, without a bump. Raises InputError to refuse."""
        self.settings = settings

    def close(self) -> None:  # noqa: B027
        """Save or release whatever outlives the run."""

    def request_stop(self, tick: Floats, fault: Fault, subject: int = 0) -> None:
        """Ask the hardware to latch a fault. `subject` is the place of the tip, tendon or joint."""
        tick[self.setup.layout[STOP_REQUEST]] = fault, subject
