"""The scenario file: a robot, what it should do, its world, and what must come of it."""

from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import create_model, model_validator

from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.backends.world.settings import SimSettings, SurfaceSettings
from tendon_control.control.alignment.settings import AlignmentSettings
from tendon_control.control.grasp.settings import GraspSettings
from tendon_control.control.ik.settings import IkSettings
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.tendons.settings import TensionSettings
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.control.trajectory.settings import GeneratorSettings
from tendon_control.core.errors import InputError
from tendon_control.core.files.settings import Settings, setting
from tendon_control.safety.settings import SafetySettings
from tendon_control.scenario.check_settings import CheckSettings

VERSION = 1


class Bounds(Settings):
    """What a metric must keep to. A bare number is its `max`, and a pair is `[min, max]`."""

    min: float | None = setting(None, "", "The run misses if the metric is below this.")
    max: float | None = setting(None, "", "The run misses if the metric is above this.")

    @model_validator(mode="before")
    @classmethod
    def _from_short_forms(cls, data: Any) -> Any:
        if isinstance(data, list) and len(data) == 2:
            return {"min": data[0], "max": data[1]}
        return data if isinstance(data, dict) else {"max": data}


class Section(NamedTuple):
    """A top-level key that a back end or a stage declares."""

    key: str
    settings_type: type[Settings]
    optional: bool  # if the file lacks it, it is None, and not its defaults


class ScenarioFile(Settings):
    """A scenario file. `schema_with` adds the sections of back ends and of others' stages."""

    added_sections: ClassVar[tuple[Section, ...]] = ()

    version: Literal[1] = setting(1, "", "The version of this file's format. Leave it at 1.")
    description: str = setting("", "", "One line that `tendonctl list` and the report show.")
    robot: str = setting(
        ..., "", "The robot to drive: a shipped robot's name, a robot file, or a bare URDF."
    )
    rate: float = setting(
        1000.0,
        "Hz",
        "How often the controllers run. Lower it if ticks are late in real time, or to match "
        "your hardware's rate. Stepper boards set it themselves.",
        ge=10,
        le=1e4,
    )
    duration: float | None = setting(
        None,
        "s",
        "How long the run lasts. Leave it out to run in real time until Ctrl-C, as when you "
        "command the robot over topics.",
        gt=0,
        le=1e7,
    )
    start: dict[str, float] = setting(
        {}, "rad", "The pose in which the run starts, by joint. Others are at the robot's `home`."
    )
    reference: Any = setting(
        None,
        "",
        "What the robot should do: a formula of `t` for each channel, waypoints, or the path of a "
        "table. Without it the robot holds its pose.",
    )
    generator: GeneratorSettings = setting(
        GeneratorSettings(), "", "Limits on how fast a tip's reference may move."
    )
    alignment: AlignmentSettings = setting(
        AlignmentSettings(),
        "",
        "How far and how fast a tip may turn to reach a torque. It applies when the reference has "
        "`tx`, `ty` or `tz`.",
    )
    grasp: GraspSettings | None = setting(
        None, "", "Give this section, even an empty one, to make the tips hold an object."
    )
    impedance: ImpedanceSettings | None = setting(
        None,
        "",
        "The admittance law that controls contact forces. It runs whenever a force is asked for; "
        "give this section to tune it, or to take forces that arrive only over a topic.",
    )
    ik: IkSettings = setting(
        IkSettings(),
        "",
        "Tunes the inverse kinematics, which turns targets for tips into motion of joints.",
    )
    dynamics: DynamicsSettings | None = setting(
        None, "", "Tunes the adaptive torque law, which runs if any motor is effort-driven."
    )
    tension: TensionSettings = setting(
        TensionSettings(), "", "Tunes how the tendons are kept taut and within their bounds."
    )
    safety: SafetySettings = setting(
        SafetySettings(), "", "When the robot stops, and what is checked before it moves."
    )
    surface: SurfaceSettings | None = setting(
        None, "", "A simulated surface to press on. Real hardware ignores it."
    )
    object: ObjectSettings | None = setting(
        None, "", "A simulated object to hold. Real hardware ignores it."
    )
    sim: SimSettings = setting(
        SimSettings(),
        "",
        "How the simulated robot differs from its file. Use it to try noise, delay and faults.",
    )
    measure_from: float | None = setting(
        None,
        "s",
        "When the error metrics start. Set it to leave out an approach or a time of learning. "
        "Default: 0, and for forces 0.5 s after the touch. `--speed` scales it like `duration`.",
        ge=0,
    )
    expect: dict[str, Bounds] = setting(
        {},
        "",
        "Bounds on metrics, by name. A run outside any is `missed`, with exit status 1. Each "
        "replaces the default check of the same quantity.",
    )
    expect_on_boards: dict[str, Bounds] | None = setting(
        None, "", "Replaces `expect` on stepper boards, whose delay needs wider bounds."
    )
    checks: CheckSettings = setting(
        CheckSettings(),
        "",
        "Wide bounds by which every run is judged, with or without `expect`. Change one if a run "
        "is `missed` though it did what you meant, or give `false` to skip them all.",
    )

    def __reduce__(self) -> tuple[Any, ...]:  # a class from `schema_with` has no name to import
        return _blank_file, (self.added_sections,), self.__getstate__()


@cache
def schema_with(sections: tuple[Section, ...]) -> type[ScenarioFile]:
    """Return ScenarioFile with more sections. Raises InputError if two claim one key."""
    fields: dict[str, Any] = {}
    for key, kind, optional in sections:
        if key in fields or key in ScenarioFile.model_fields:
            taken = fields[key][0] if key in fields else ScenarioFile.model_fields[key].annotation
            if taken not in (kind, kind | None):
                raise InputError(f"{kind.__module__} claims the taken section '{key}'. Rename it.")
            continue
        has_defaults = not any(field.is_required() for field in kind.model_fields.values())
        summary = (kind.__doc__ or "").strip().partition("\n")[0]
        if has_defaults and not optional:
            fields[key] = (kind, setting(kind(), "", summary))
        else:
            fields[key] = (kind | None, setting(None, "", summary))
    schema = create_model("ScenarioFile", __base__=ScenarioFile, **fields)
    schema.added_sections = sections
    return schema


def _blank_file(sections: tuple[Section, ...]) -> ScenarioFile:
    schema = schema_with(sections)
    return schema.__new__(schema)
