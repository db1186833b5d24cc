"""The figures by which a run is judged, and the check of them against `expect`.

They come from the log's true values, not from the sensors. With several tips, each figure is the
worst tip's. A force error is the norm of the true force minus the wanted one. A pose's error is
measured from the file's reference, but during an approach from the generator's way there.
"""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple, Protocol

from tendon_control.core.compiled import Floats
from tendon_control.scenario.schema import Bounds


class Pace(Enum):
    """At which `--speed` a bound on a metric, written for a speed of 1, still applies."""

    ANY = "any"
    NO_FASTER = "up to 1"
    NO_FASTER_ON_STILL_SURFACE = "up to 1, if the surface has no `motion`"  # which is not slowed
    AS_WRITTEN = "1"


class Metric(NamedTuple):
    """How a figure is shown and judged."""

    unit: str
    description: str
    pace: Pace = Pace.AS_WRITTEN
    cure: str = ""  # what to try when it is over its bound


def _pose_metric(unit: str, description: str) -> Metric:
    cure = "Slow or smooth the reference, or set `measure_from` to leave out the start."
    return Metric(unit, description, Pace.NO_FASTER, cure)


def _force_metric(unit: str, description: str) -> Metric:
    cure = "Slow the path, or look for noise and delay in the report's plots of the force."
    return Metric(unit, description, Pace.NO_FASTER_ON_STILL_SURFACE, cure)


def _response_metric(unit: str, description: str) -> Metric:
    cure = "Cut the loop's delay, or look for ringing in the report's plots of the force."
    return Metric(unit, description, Pace.AS_WRITTEN, cure)


def _tension_metric(description: str) -> Metric:
    return Metric("N", description, Pace.ANY, "Change co_contraction, or ask for less force.")


def _object_metric(unit: str, description: str) -> Metric:
    cure = "Change how hard the hand grips, with grasp.friction or grasp.reserve."
    return Metric(unit, description, Pace.ANY, cure)


METRICS = {
    "joint_error": _pose_metric("rad", "Largest error of any joint, while no force is wanted."),
    "joint_error_rms": _pose_metric("rad", "RMS error of the joints, while no force is wanted."),
    "tip_error": _pose_metric(
        "m", "Largest distance of a tip from its reference, while no force is wanted."
    ),
    "orientation_error": _pose_metric(
        "rad", "Largest angle of a tip from its wanted orientation, while no force is wanted."
    ),
    "touch_time": Metric(
        "s",
        "When the force first passes 0.1 N while one is wanted.",
        Pace.AS_WRITTEN,
        "Start nearer to the surface, or lower impedance.stiffest if it is soft.",
    ),
    "overshoot": Metric(
        "%",
        "How far the force exceeds the largest wanted one, until the surface changes.",
        Pace.NO_FASTER_ON_STILL_SURFACE,
        "Lower impedance.approach_speed, or end the path short of the surface.",
    ),
    "settling_time": _response_metric(
        "s", "From the touch until the force error stays within 5%, before the surface changes."
    ),
    "settling_time_along": _response_metric(
        "s", "Like `settling_time`, for the error along the wanted force."
    ),
    "force_error": _force_metric(
        "N", "Mean steady force error: from 0.5 s after the touch, or from `measure_from`."
    ),
    "force_error_along": _force_metric(
        "N", "Mean steady error along the wanted force, or along a slope's normal if that is less."
    ),
    "force_peak_along": _force_metric("%", "Largest steady error along the wanted force."),
    "force_ripple": _force_metric(
        "N", "Peak to peak of the steady force error; the norm over the axes."
    ),
    "torque_error": Metric(
        "N m",
        "Mean error of the torques that are asked for: from `measure_from`, or in the last 0.5 s.",
        Pace.NO_FASTER_ON_STILL_SURFACE,
        "Lengthen the run, as a tool turns slowly on a stiff surface, or zero the sensor.",
    ),
    "contact_lost": _force_metric(
        "s", "Time out of contact after the touch, while a force is wanted."
    ),
    "step_peak": _response_metric("%", "Largest force error once the surface starts to change."),
    "step_recovery": _response_metric(
        "s", "From when the surface starts to change until the force error stays within 5%."
    ),
    "tension_min": _tension_metric("Lowest tension of any tendon."),
    "tension_max": _tension_metric("Highest tension of any tendon."),
    "tension_margin": _tension_metric(
        "The nearest that a tendon came to a bound; negative if past."
    ),
    "object_drift": _object_metric(
        "m", "The furthest that the object moves once its support is gone."
    ),
    "object_turn": _object_metric(
        "rad", "The furthest that the object turns once its support is gone."
    ),
    "grip_mean": Metric(
        "N",
        "Mean sum of the normal forces on the unsupported object.",
        Pace.AS_WRITTEN,
        "Change grasp.reserve, or the least forces that the reference asks for.",
    ),
    "grip_max": _object_metric("N", "Largest sum of the normal forces on the unsupported object."),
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
