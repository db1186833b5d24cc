"""The `dynamics` section of a scenario."""

from typing import Literal

from tendon_control.core.files.settings import Settings, setting


class DynamicsSettings(Settings):
    """Walker's adaptive law. Gains are rates, so they mean the same on a finger and on an arm."""

    adapt: bool = setting(
        True,
        "",
        "Whether the masses and the friction are learnt while the robot moves. Set it to false to "
        "freeze the estimates; the feedback stays as it is.",
    )
    initial: Literal["model", "zero"] = setting(
        "model",
        "",
        "Where the estimates start: at the robot file's values, or at zero. `zero` shows what the "
        "law can learn by itself, and lets the robot sag at first.",
    )
    load: str | None = setting(
        None,
        "",
        "A file that `save` wrote, from whose estimates this run starts. What the file leaves out "
        "starts as `initial` says.",
    )
    save: str | None = setting(
        None,
        "",
        "A file to write the estimates to when the run ends, for a later run's `load`. Nothing is "
        "written after a fault.",
    )
    feedback: float | None = setting(
        None,
        "1/s",
        "The gain gamma on the velocity error. Lower it if the torques are noisy. Default: "
        "0.3 / (period / 2 + delay + motor lag + 0.75 ms).",
        gt=0,
        le=1e6,
    )
    convergence: float | None = setting(
        None,
        "1/s",
        "The rate Lambda at which a position error decays. Raise it for a stiffer robot. Default: "
        "feedback / 4.",
        gt=0,
        le=1e6,
    )
    adaptation: float | None = setting(
        None,
        "rad/s",
        "The bandwidth with which the estimates follow the tracking error. Lower it if they swing "
        "or pick up noise. Default: 1.2 x feedback.",
        gt=0,
        le=1e6,
    )
    leakage: float = setting(
        0.01,
        "1/s",
        "The least rate at which the estimates return to their first values; sensor noise adds to "
        "it. Raise it if they drift in a long run. 0 removes all leakage.",
        ge=0,
        le=10,
    )
    delay: float | None = setting(
        None,
        "s",
        "The time from a measurement to its torque, from which the default gains and their limit "
        "follow. Give it if your hardware takes longer than the default of one tick.",
        ge=0,
        le=1,
    )
