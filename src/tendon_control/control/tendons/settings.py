"""A scenario's `tension` section."""

from tendon_control.core.files.settings import Settings, setting


class TensionSettings(Settings):
    """How the tendons are kept taut."""

    co_contraction: float | None = setting(
        None, "N", "The least tension, where tendons oppose. Default: the robot file's.", ge=0
    )
    tension_rate: float = setting(
        12.0, "1/s", "How fast tension sensors correct the internal tension.", ge=0, le=200
    )
    trim_rate: float = setting(
        3.0, "1/s", "How fast joint sensors correct the pose, while still and free.", ge=0, le=50
    )
