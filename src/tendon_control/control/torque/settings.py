"""The `dynamics` section of a scenario."""

from typing import Literal

from tendon_control.core.files.settings import Settings, setting


class DynamicsSettings(Settings):
    """Walker's adaptive law. Gains are rates, so they mean the same on a finger and on an arm."""

    adapt: bool = setting(True, "", "False freezes the estimates, and keeps the feedback.")
    initial: Literal["model", "zero"] = setting(
        "model", "", "The first estimates: the robot file's values, or zero."
    )
    load: str | None = setting(None, "", "A file of estimates to start from, in place of those.")
    save: str | None = setting(None, "", "Where to write the estimates when the run ends.")
    feedback: float | None = setting(
        None,
        "1/s",
        "Velocity gain, gamma. Default: 0.3 / (period / 2 + delay + motor lag + 0.75 ms).",
        gt=0,
        le=1e6,
    )
    convergence: float | None = setting(
        None,
        "1/s",
        "How fast a position error decays, Lambda. Default: feedback / 4.",
        gt=0,
        le=1e6,
    )
    adaptation: float | None = setting(
        None, "rad/s", "Bandwidth of the adaptation. Default: 1.2 x feedback.", gt=0, le=1e6
    )
    leakage: float = setting(
        0.01, "1/s", "The least pull of the estimates towards their first values.", ge=0, le=10
    )
    delay: float | None = setting(
        None, "s", "From a measurement to its torque, for the gains. Default: a tick.", ge=0, le=1
    )
