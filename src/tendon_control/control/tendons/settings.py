"""A scenario's `tension` section."""

from tendon_control.core.files.settings import Settings, setting


class TensionSettings(Settings):
    """How the tendons are kept taut."""

    co_contraction: float | None = setting(
        None,
        "N",
        "The least tension that opposing tendons keep, while the torque allows. Raise it if "
        "tendons go slack, and lower it for less friction and heat. Default: the robot file's.",
        ge=0,
    )
    tension_rate: float = setting(
        12.0,
        "1/s",
        "How fast the tension sensors correct the internal tension, which makes no torque. Lower "
        "it if the tensions oscillate, as they may with slow sensors.",
        ge=0,
        le=200,
    )
    trim_rate: float = setting(
        3.0,
        "1/s",
        "How fast the joint sensors correct the pose, while the joints are still and touch "
        "nothing. Lower it if a finger hunts around its target; 0 turns the correction off.",
        ge=0,
        le=50,
    )
