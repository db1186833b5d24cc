"""Zero the force sensors: before the first tick, and on request while the run goes on."""

import logging

import numpy as np

from tendon_control.control.stage import Setup
from tendon_control.core import channels
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError
from tendon_control.safety.sensing import Sensing

ZEROING_TIME = 0.1  # [s] over which the force sensors are averaged
_log = logging.getLogger(__name__)


class Zeroing:
    """Averages what the force sensors read besides their tools, and adds it to their biases.

    Each method's `answered` is the last tick that came back from the stages.
    """

    def __init__(self, setup: Setup, sensing: Sensing) -> None:
        self._setup = setup
        self._sensing = sensing
        self._samples: list[Floats] | None = None  # [N] (tips, 3) each; None unless under way

    def begin(self, answered: Floats) -> None:
        """Zero over the next ticks. Raises RunError while a tip presses."""
        if tip := self._pressing_tip(answered):
            raise RunError(f"{tip} presses on something. Ask for no force, and move it clear.")
        self._samples = []

    def update(self, answered: Floats) -> bool:
        """If zeroing is under way, take a sample. Return whether that has completed it."""
        if self._samples is None:
            return False
        self._samples.append(self._sensing.bias_error())
        if tip := self._pressing_tip(answered):
            _log.warning("The force sensors were not zeroed, as %s began to press.", tip)
            self._samples = None
        elif len(self._samples) * self._setup.period >= ZEROING_TIME:
            self._sensing.forces["bias"] += np.mean(self._samples, axis=0)
            self._samples = None
            return True
        return False

    def _pressing_tip(self, answered: Floats) -> str | None:
        """Return a tip that touches something while a force is asked of it, if there is one."""
        layout = self._setup.layout
        wanted = answered[layout[channels.TIP_FORCE_REF]].reshape(-1, 3)
        touching = self._sensing.state[layout[channels.TIP_CONTACT]] == 1.0
        pressing = touching & np.nan_to_num(wanted).any(axis=1)
        return self._setup.robot.tips[pressing.argmax()] if pressing.any() else None
