"""The figures by which a run is judged, and the check of them against `expect`.

They come from the log's true values, not from the sensors. With several tips, each figure is the
worst tip's. A force error is the norm of the true force minus the wanted one.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from tendon_control.core.compiled import Floats
from tendon_control.scenario.schema import Bounds


class Metric(NamedTuple):
    """How a figure is shown."""

    unit: str
    description: str


METRICS = {
    "joint_error": Metric("rad", "Largest error of any joint, while no force is wanted."),
    "joint_error_rms": Metric("rad", "RMS error of the joints, while no force is wanted."),
    "tip_error": Metric(
        "m", "Largest distance of a tip from its reference, while no force is wanted."
    ),
    "touch_time": Metric("s", "When the force first passes 0.1 N while one is wanted."),
    "overshoot": Metric(
        "%", "How far the force exceeds the largest wanted one, until the surface changes."
    ),
    "settling_time": Metric(
        "s", "From the touch until the force error stays within 5%, before the surface changes."
    ),
    "settling_time_along": Metric(
        "s", "Like `settling_time`, for the error along the wanted force."
    ),
    "force_error": Metric(
        "N", "Mean steady force error: from 0.5 s after the touch, or from `measure_from`."
    ),
    "force_error_along": Metric("N", "Mean steady error along the wanted force."),
    "force_peak_along": Metric("%", "Largest steady error along the wanted force."),
    "force_ripple": Metric("N", "Peak to peak of the steady force error; the norm over the axes."),
    "contact_lost": Metric("s", "Time out of contact after the touch, while a force is wanted."),
    "step_peak": Metric("%", "Largest force error once the surface starts to change."),
    "step_recovery": Metric(
        "s", "From when the surface starts to change until the force error stays within 5%."
    ),
    "tension_min": Metric("N", "Lowest tension of any tendon."),
    "tension_max": Metric("N", "Highest tension of any tendon."),
    "tension_margin": Metric("N", "The nearest that a tendon came to a bound; negative if past."),
    "object_drift": Metric("m", "The furthest that the object moves once its support is gone."),
    "object_turn": Metric("rad", "The furthest that the object turns once its support is gone."),
    "grip_mean": Metric("N", "Mean sum of the normal forces on the unsupported object."),
    "grip_max": Metric("N", "Largest sum of the normal forces on the unsupported object."),
}


class Meter(Protocol):
    """Gathers some of the METRICS row by row, in constant memory."""

    def add(self, row: Floats) -> None:
        """Take the log's next row. A row that is all NaN changes nothing."""

    def results(self) -> dict[str, float]:
        """Return the metrics that the run gave a value, in the order and units of METRICS."""


def misses(metrics: Mapping[str, float], expect: Mapping[str, Bounds]) -> list[str]:
    """Return a sentence for each expectation that is missed, also for want of a value.

    Args:
        metrics: A run's figures by name, in the units of METRICS.
        expect: The bounds on some of them, in the same units.
    """
    found = []
    for name, bounds in expect.items():
        value = metrics.get(name)
        unit = METRICS[name].unit
        if value is None:
            found.append(f"{name} has no value in this run.")
        elif bounds.max is not None and value > bounds.max:
            found.append(f"{name} is {value:.4g} {unit}, over the expected {bounds.max:g}.")
        elif bounds.min is not None and value < bounds.min:
            found.append(f"{name} is {value:.4g} {unit}, under the expected {bounds.min:g}.")
    return found
