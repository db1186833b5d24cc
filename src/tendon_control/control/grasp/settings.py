"""A scenario's `grasp` section."""

from tendon_control.core.files.settings import Settings, setting


class GraspSettings(Settings):
    """A tip takes part while the reference asks it for a force, and closes along that force."""

    friction: float = setting(0.5, "", "What is assumed at each contact.", ge=0.01, le=5)
    reserve: float = setting(0.3, "", "The grip can bear this share more load.", ge=0, le=10)
    anticipation: float = setting(
        0.008, "s", "How far ahead the load is guessed, beyond the grip's own lag.", ge=0, le=0.2
    )
    relaxation: float = setting(0.1, "s", "Time constant of a loosening grip.", ge=0.001, le=100)
    centring: float = setting(
        0.03, "", "How fast the pose is restored, as a share of the force loop's rate.", ge=0, le=1
    )
    reach: float = setting(0.015, "m", "A tip that closes this far on nothing stops.", gt=0, le=10)
