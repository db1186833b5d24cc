"""The force observer as the supervisor uses it."""

import math

from tendon_control.control.stage import Setup
from tendon_control.core.compiled import Floats, pin_types
from tendon_control.safety.cross_check.state import Checks
from tendon_control.safety.force_observer.observe import observe_forces
from tendon_control.safety.force_observer.state import new_observer
from tendon_control.safety.sensing import Sensing


class ForceObserver:
    """Fills in each tip's contact and blended force.

    Args:
        setup: The run.
        sensing: What the sensors say.
        checks: The cross-checks' state, for the model's estimates.
    """

    def __init__(self, setup: Setup, sensing: Sensing, checks: Checks) -> None:
        self._observer = new_observer(setup, sensing, checks)
        self._observe = pin_types(observe_forces)

    def restart(self) -> None:
        """Go on from the next tick, after a gap. What is known of the sensors is kept."""
        self._observer.tips["is_started"] = False
        self._observer.joints["by_tensions"] = math.nan
        self._observer.tendons["witness"] = math.nan
        self._observer.tendons["by_stretch"] = math.nan

    def forget_drift(self) -> None:
        """Count the drift afresh, as the sensors have just been zeroed."""
        self._observer.tips["drift"]["total"] = 0.0
        self._observer.tips["drift"]["unseen"] = 0.0

    def update(self, answered: Floats, dt: float) -> None:
        """Take the state as the cross-checks have left it, `dt` [s] after the last.

        `answered` is the last tick that came back from the stages. With no `dt`, it only compiles.
        """
        self._observe(self._observer, answered, dt)
