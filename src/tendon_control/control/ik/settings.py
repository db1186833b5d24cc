"""A scenario's `ik` section."""

from typing import Literal

from tendon_control.core.files.settings import Settings, setting


class IkSettings(Settings):
    """How targets for tips become joint motion."""

    method: Literal["damped", "pseudoinverse"] = setting(
        "damped", "", "`pseudoinverse` is Krasnansky's: no damping and no posture pull."
    )
    damping: float = setting(
        0.03, "s", "More is gentler near singular poses, and lags there.", gt=0, le=10
    )
    posture_rate: float = setting(
        2.0, "1/s", "How fast spare joints return towards the start pose.", ge=0, le=1000
    )
    tolerance: float = setting(
        1e-3, "", "Warn of a tip this share of its chain's length off target.", gt=0
    )
