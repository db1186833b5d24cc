"""Run a user's `ForceLaw` on each tip, and keep its mistakes from the motors."""

import logging
from collections.abc import Sequence

import numpy as np

from tendon_control.control.impedance.batch_law import BatchLaw
from tendon_control.control.impedance.contact import SATURATION_TIME
from tendon_control.control.impedance.law import ForceLaw, TipContact
from tendon_control.control.impedance.settings import ImpedanceSettings, law_options
from tendon_control.control.impedance.state import ForceLoop, TipState
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, RunError, shorten
from tendon_control.core.records import One, RecordArray

logger = logging.getLogger(__name__)


class PerTipLaws(BatchLaw):
    """One instance of a `ForceLaw` for each tip.

    Such a law's whole offset is kept in the tip's `integral_offset`.

    Args:
        tips: The stage's tips, which `step` changes in place.
        loop: The stage's clock and shared settings.
        law_type: The class that `settings.law` names.
        settings: The `impedance` section.
        tip_names: For messages.

    Raises:
        InputError: If the law's constructor raises.
    """

    def __init__(
        self,
        tips: RecordArray[TipState],
        loop: One[ForceLoop],
        law_type: type[ForceLaw],
        settings: ImpedanceSettings,
        tip_names: Sequence[str],
    ) -> None:
        super().__init__(tips, loop)
        self._name = settings.law
        self._law_type = law_type
        self._tip_names = tip_names
        self._longest_step = settings.travel  # [m]
        # Views of the records' fields, as reading a record from Python is slow.
        self._columns = {name: tips[name] for name in TipState.dtype.names or ()}
        self._dt = loop["dt"]
        self._failing = [False] * len(tips)
        options = law_options(law_type, settings.options)
        try:
            self._laws = [law_type(options) for _ in tip_names]
        except Exception as error:
            raise InputError(
                f"impedance.law: '{self._name}' cannot be made ({shorten(error, 200)}). "
                f"Repair {law_type.__name__}.__init__, which is given its settings."
            ) from error

    def retune(self, settings: ImpedanceSettings) -> None:
        """Give each instance the new options. Its own state stays."""
        options = law_options(self._law_type, settings.options)
        self._longest_step = settings.travel
        for law in self._laws:
            law.settings = options

    def step(self) -> None:
        """Ask the law of each tip that presses for its new offset.

        A law that fails is given an offset of NaN, for which the stage restores the last offset
        and stops the robot.
        """
        offsets = self._columns["integral_offset"]
        for tip in np.flatnonzero(self._columns["needs_law"]).tolist():
            try:
                offset = self._ask_law(tip)
            except Exception as error:
                self._report(tip, error)
                offsets[tip] = np.nan
                continue
            self._failing[tip] = False
            if not self._would_wind_up(tip, offset):
                offsets[tip] = offset

    def _ask_law(self, tip: int) -> Floats:
        """Return one law's new offset [m] (3,). Raises RunError if it cannot be used."""
        law = self._laws[tip]
        contact = self._contact(tip)
        if self._columns["law_is_new"][tip]:
            law.start(contact)
        returned = law.next_offset(contact, self._dt.item())
        offset = np.asarray(returned)
        if offset.shape != (3,) or offset.dtype.kind not in "fiu" or not np.isfinite(offset).all():
            raise RunError(f"next_offset must return 3 finite numbers, not {shorten(returned)}.")
        jump = np.linalg.norm(offset - self._columns["integral_offset"][tip])
        if jump > self._longest_step:
            raise RunError(
                f"it moved the offset by {jump:.3g} m in one tick, which is more than "
                f"impedance.travel, {self._longest_step:g} m. Lower its gain."
            )
        return offset

    def _contact(self, tip: int) -> TipContact:
        columns = self._columns
        return TipContact(
            wanted_force=columns["wanted_force"][tip].copy(),
            force=columns["force"][tip].copy(),
            position=columns["position"][tip].copy(),
            velocity=columns["velocity"][tip].copy(),
            direction=columns["direction"][tip].copy(),
            compliance=columns["compliance"][tip].copy(),
            offset=columns["integral_offset"][tip].copy(),
        )

    def _would_wind_up(self, tip: int, offset: Floats) -> bool:
        """Return whether a new offset [m] (3,) presses harder while a motor is saturated."""
        columns = self._columns
        if columns["limited_for"][tip] <= SATURATION_TIME:
            return False
        change = offset - columns["integral_offset"][tip]
        return bool(columns["direction"][tip] @ change > 0.0)

    def _report(self, tip: int, error: Exception) -> None:
        """Log why a law failed: once, though in real time the stop may take a few ticks."""
        if self._failing[tip]:
            return
        self._failing[tip] = True
        is_explained = isinstance(error, RunError)
        logger.error(
            "The force law '%s' failed on %s: %s",
            self._name,
            self._tip_names[tip],
            error if is_explained else shorten(error, 200),
            exc_info=None if is_explained else error,
        )
