"""The stage that closes the hand on an object, and picks each contact's force."""

from tendon_control.files.settings import Settings, setting


class GraspSettings(Settings):
    """A tip takes part while the reference asks it for a force, and closes along that force."""

    friction: float = setting(0.5, "", "What the controller assumes at each contact.", ge=0.01, le=5)
