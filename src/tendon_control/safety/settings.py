"""A scenario's `safety` section. The limits of force, tension and motion are in the robot file."""

from tendon_control.core.files.settings import Settings, setting


class SafetySettings(Settings):
    """When the hardware stops, and how."""

    stale: float = setting(0.1, "s", "Stop when no tick has come back for this long.", gt=0, le=5)
    silence: float = setting(
        5.0, "s", "Of wall time. End the run when a node is silent for this long.", gt=0, le=3600
    )
    sensor_gap: float = setting(
        0.02, "s", "Bridge a sensor's bad samples for this long, and for three ticks.", ge=0, le=1
    )
    slack_time: float = setting(
        0.3, "s", "A tendon that stays slack this long, though reeled in, has snapped.", gt=0
    )
    back_off_speed: float = setting(0.02, "m/s", "Of a tip, after too much force.", gt=0, le=1)
    back_off_travel: float = setting(0.01, "m", "The furthest that it backs off.", ge=0, le=1)
