"""What a run hands to the process that serves its live page."""

from dataclasses import dataclass

from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.model.robot import Robot


@dataclass(frozen=True, eq=False)
class ShownRun:
    """All that the page knows of a run, apart from its rows.

    Attributes:
        title: The scenario's name.
        robot: The robot to draw.
        columns: The name of each value of a row.
        surface: The scenario's surface, if it has one.
        held: The scenario's object, if it has one.
    """

    title: str
    robot: Robot
    columns: tuple[str, ...]
    surface: SurfaceSettings | None
    held: ObjectSettings | None
