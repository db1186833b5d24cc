"""What an identification has found, and what it could not."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tendon_control.core.compiled import Bools, Floats
from tendon_control.model.schema import ReversedSensors

UNMODELLED_LAG = 0.001  # [s] the least deviation of a lag, for sampling and the tendons' damping


def widened(deviation: Any, unmodelled: Any) -> Any:
    """Return a fit's deviation with that added which the effects outside its model may cause.

    Such an effect can shift a value without leaving any residual, so the fit cannot know of it.
    """
    return np.hypot(deviation, unmodelled)


class MeasuredValue(NamedTuple):
    """One number, in SI units."""

    part: str  # the tendon, joint, motor or tip that it belongs to
    quantity: str  # such as "stiffness"
    unit: str
    value: float
    deviation: float  # its standard uncertainty
    in_file: float = math.nan  # NaN if the robot file has no key for it
    written: bool = False  # whether it goes into the new robot file


class FitCurves(NamedTuple):
    """C channels of one kind at N times, as measured and as modelled."""

    title: str
    unit: str
    names: list[str]  # (C,)
    t: Floats  # [s] (N,)
    measured: Floats  # (N, C)
    by_file: Floats  # (N, C) as the given robot file predicts them from the motors
    fitted: Floats  # (N, C)
    used: Bools  # (N,) the samples that went into the fit


@dataclass
class Identified:
    """All that is known after an identification.

    Attributes:
        values: What was measured.
        changes: The new values for the robot file, by the names that lead to each key.
        notes: What the values rest on, and what the user should see to.
        unshown: What the sensors could not show, and which parts that concerns, by the reason and
            its cure.
        curves: For the picture.
        reversed: All the sensors that read backwards, with those that the robot file lists.
    """

    values: list[MeasuredValue] = field(default_factory=list)
    changes: dict[tuple[str, ...], Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unshown: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    curves: list[FitCurves] = field(default_factory=list)
    reversed: ReversedSensors = field(default_factory=ReversedSensors)

    def add(self, measured: MeasuredValue, key: tuple[str, ...] | None = None) -> None:
        """Keep a value. With a `key`, it also goes into the robot file."""
        self.values.append(measured._replace(written=measured.written or key is not None))
        if key is not None:
            self.changes[key] = float(measured.value)

    def leave_alone(self, quantity: str, parts: list[str], why: str) -> None:
        """Note that a quantity of some parts did not show, with the reason and the cure."""
        listed = self.unshown.setdefault((quantity, why), [])
        listed += [part for part in parts if part not in listed]

    def note(self, text: str) -> None:
        """Keep a remark, unless it has been made already."""
        if text not in self.notes:
            self.notes.append(text)
