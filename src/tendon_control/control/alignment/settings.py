"""A scenario's `alignment` section."""

from tendon_control.core.files.settings import Settings, setting


class AlignmentSettings(Settings):
    """Bounds on how a tip turns to reach a torque. There are no gains: the law finds its own."""

    speed: float = setting(
        0.2,
        "rad/s",
        "The fastest that a tip is turned. Lower it for a wide tool, or for the first runs on real "
        "hardware.",
        gt=0,
        le=2,
    )
    angle: float = setting(
        0.35,
        "rad",
        "The furthest that a tip is turned from its reference. The run stops if that is not "
        "enough, so raise it for a steeper surface.",
        gt=0,
        le=1.5,
    )
