"""A scenario's `ik` section."""

from typing import Literal

from tendon_control.core.files.settings import Settings, setting


class IkSettings(Settings):
    """How targets for tips become joint motion."""

    method: Literal["damped", "pseudoinverse"] = setting(
        "damped",
        "",
        "How joint motion is solved for. `damped` stays smooth near singular poses and suits any "
        "real robot. `pseudoinverse` is Krasnansky's method, for comparison: it ignores `damping` "
        "and `posture_rate`.",
    )
    damping: float = setting(
        0.03,
        "s",
        "About the time constant with which the joints enter or leave a singular pose, such as a "
        "straight arm. Raise it if they jerk there, and lower it if the tip lags there.",
        gt=0,
        le=10,
    )
    posture_rate: float = setting(
        2.0,
        "1/s",
        "How fast joints that the targets leave free return towards the start pose. Raise it if a "
        "redundant arm drifts from lap to lap. 0 turns the return off.",
        ge=0,
        le=1000,
    )
    tolerance: float = setting(
        1e-3,
        "",
        "How far the solver may leave a tip from its target before it warns, as a share of the "
        "length of the tip's chain. It does not change the motion. Raise it if your targets are "
        "out of reach on purpose.",
        gt=0,
    )
