"""How a back end says what it is. The rest of the package asks this, and never for its name."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from tendon_control.backends.interface import Hardware
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.settings import Settings
from tendon_control.core.files.yaml_file import Document
from tendon_control.core.registry import BACKENDS
from tendon_control.model.robot import Robot

DEFAULT_BACKEND = "sim"
Section = TypeVar("Section", bound=Settings)


class ScenarioView(Protocol):
    """What our back ends read of a `Scenario`, which is built on them and documents each part."""

    @property
    def path(self) -> Path: ...
    @property
    def robot(self) -> Robot: ...
    @property
    def settings(self) -> Any: ...
    @property
    def start(self) -> Floats: ...
    @property
    def period(self) -> float: ...
    @property
    def port(self) -> str | None: ...
    @property
    def overrides(self) -> dict[str, Any]: ...
    @property
    def document(self) -> Document: ...
    def section(self, kind: type[Section]) -> Section: ...


@dataclass(frozen=True, kw_only=True)
class Backend:
    """A value of `--hardware`. Name one in the entry-point group `tendon_control.backends`.

    An entry may also be a bare callable that takes the Scenario and returns a Hardware, such as
    the class itself. It then has these defaults.

    Attributes:
        make: Takes the Scenario, and returns a Hardware that is not yet open. It moves nothing.
        simulated: The same as its Hardware's, for nodes that run in another process.
        section: The scenario's key for its settings, if it has any.
        settings_type: The schema of that section. `scenario.section(settings_type)` returns it.
        takes_port: Whether it accepts `--port`, which arrives as `scenario.port`.
        needs_ros: Whether it talks to its robot over ROS. See `Hardware.join_ros`.
        asks_first: Whether a real robot waits for `start` to be typed. Turn this off only where
            another system has already powered the robot and answers for it.
        start_warning: What the person who is asked should know, such as that the motors let go.
        starts_anywhere: Whether `open` leaves the robot where it stands, and not in the start pose.
            The checks before motion then wait until `open` has returned. For every real back end
            they are made from the measured pose, unless that is the one already checked.
        warns_of_limits: Whether a reference that is too fast, too heavy, or out of range or reach
            is run with a warning, held to the limits. By default it is refused. A collision
            always is. Set it only where another system guards the robot too.
            Its first move is then unknown, so the checks before motion are not made.
        shows_robot: Whether its robot publishes `joint_states` and a description by itself.
        rehearses: Whether the checks before motion come before `make`, and apply even though it
            is simulated. Without it they apply to every real back end but one that
            `starts_anywhere`.
        adapt: Takes the Scenario as its file gives it. Returns the robot and the settings as they
            are on this hardware, which may have fewer sensors or a lower rate.
        homed_pose: Takes the Scenario. Returns the joint positions [rad or m] (d,) from which
            `open` moves to the start pose, so that this move is checked for collisions too.
        force_sensor_cure: What to do when a force is asked of a tip that has no sensor.
    """

    make: Callable[[Any], Hardware]
    simulated: bool = False
    section: str | None = None
    settings_type: type[Settings] = Settings
    takes_port: bool = False
    needs_ros: bool = False
    asks_first: bool = True
    start_warning: str = ""
    starts_anywhere: bool = False
    warns_of_limits: bool = False
    shows_robot: bool = False
    rehearses: bool = False
    adapt: Callable[[Any], tuple[Robot, Any]] | None = None
    homed_pose: Callable[[Any], Floats] | None = None
    force_sensor_cure: str = "Add one under sensors.force."

    def __call__(self, scenario: ScenarioView) -> Hardware:
        """Return the scenario's hardware, not yet open. Raises InputError if `make` gives none."""
        hardware = self.make(scenario)
        if not isinstance(hardware, Hardware):
            raise InputError(
                f"the back end gave {shorten(hardware)}. Make it return a tendon_control.Hardware."
            )
        return hardware


def as_backend(entry: Any) -> Backend:
    """Return an entry point's object as a Backend. A bare class says whether it is simulated."""
    if isinstance(entry, Backend):
        return entry
    return Backend(make=entry, simulated=bool(getattr(entry, "simulated", False)))


def find_backend(name: str) -> Backend:
    """Return the installed back end of that name. Raises InputError if there is none."""
    entry = BACKENDS.load(name)
    if not callable(entry):
        raise InputError(
            f"the back end '{name}' is {shorten(entry)}. Point its entry at a Backend, or at a "
            "callable that takes the Scenario and returns a Hardware."
        )
    return as_backend(entry)
