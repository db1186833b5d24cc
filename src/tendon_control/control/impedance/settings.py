"""A scenario's `impedance` section."""

from typing import Annotated, Literal

from pydantic import Field

from tendon_control.core.files.settings import Settings, setting

Positive = Annotated[float, Field(gt=0, le=1e9)]
NotNegative = Annotated[float, Field(ge=0, le=1e9)]


class SerajiSettings(Settings):
    """Chen and Han's gains, in SI units. All are as printed but `beta`."""

    force_weight: float = setting(0.27, "", "wp.", ge=0)
    velocity_weight: float = setting(0.25, "", "wv.", ge=0)
    alpha: float = setting(0.1, "", "Adaptation of the integral term.", ge=0)
    beta: float = setting(1e-4, "", "Adaptation of kp. The printed 0.1 is unstable.", ge=0)
    gamma: float = setting(0.1, "", "Adaptation of kv; the paper's lambda.", ge=0)
    sigma: tuple[NotNegative, NotNegative, NotNegative] = setting(
        (0.09, 0.001, 0.09), "1/s", "Leakage of the integral term, kp and kv."
    )


class ImpedanceSettings(Settings):
    """The force law. `adaptive` needs no setting. Gains by axis act along the root link's axes."""

    law: Literal["adaptive", "seraji", "fixed"] = setting("adaptive", "", "Which.")
    approach_speed: float = setting(0.02, "m/s", "The most, while nothing is touched.", gt=0, le=1)
    travel: float = setting(
        0.02, "m", "Stop after going this far without half the wanted force.", gt=0, le=10
    )
    stiffest: float = setting(
        2e5, "N/m", "What a new contact is taken to be. Less approaches faster.", ge=100, le=1e9
    )
    tolerance: float = setting(
        0.25, "N", "Warn if one motor step changes the force by more than this.", gt=0
    )
    bandwidth: float = setting(
        150.0, "rad/s", "`adaptive`: the most; the loop's delay lowers it.", gt=0, le=2000
    )
    mass: Positive | tuple[Positive, Positive, Positive] = setting(
        200.0, "kg", "`fixed` and `seraji`: Md, or one for each axis."
    )
    damping: NotNegative | tuple[NotNegative, NotNegative, NotNegative] = setting(
        3000.0, "N s/m", "Bd, likewise."
    )
    stiffness: NotNegative | tuple[NotNegative, NotNegative, NotNegative] = setting(
        100.0, "N/m", "Kd, likewise."
    )
    seraji: SerajiSettings = setting(SerajiSettings(), "", "`seraji`: the adaptive gains.")
