"""The form in which the stage runs a force law: one call moves every tip that presses."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from tendon_control.control.impedance.state import ForceLoop, TipState
from tendon_control.core.files.settings import Settings
from tendon_control.core.records import One, RecordArray


class BatchLaw(ABC):
    """A force law that works on the stage's own records. It is no part of the public API.

    The shipped laws subclass it, as they are kernels and read the contact estimates. `PerTipLaws`
    gives this form to a user's `ForceLaw`. A subclass compiles its kernels when it is made.

    Args:
        tips: The stage's tips, which `step` changes in place.
        loop: The stage's clock and shared settings.

    Attributes:
        settings_type: The schema of `impedance.options`, as in `ForceLaw`.
    """

    settings_type: ClassVar[type[Settings]] = Settings

    def __init__(self, tips: RecordArray[TipState], loop: One[ForceLoop]) -> None:
        self._tips = tips
        self._loop = loop

    @abstractmethod
    def retune(self, settings: Any) -> None:
        """Take the law's gains from the `impedance` section, before the first step or later."""

    @abstractmethod
    def step(self) -> None:
        """Advance the offset of each tip whose `needs_law` is set, by the loop's `dt`."""
