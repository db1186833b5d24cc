"""A run's figures, gathered row by row from the log's true values, in constant memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from tendon_control.core.algebra import add3, dot3, norm3
from tendon_control.core.compiled import Floats, Ints, kernel
from tendon_control.model.robot import Records, Robot
from tendon_control.scenario.schema import Bounds, ScenarioFile

TOUCH = 0.1  # [N]
BAND = 0.05  # of the wanted force
STEADY_AFTER = 0.5  # [s] from the touch


class Metric(NamedTuple):
    """How a figure is shown."""

    unit: str
    description: str


# With several tips, each is the worst tip's. A force error is the norm of true minus wanted.
METRICS = {
    "joint_error": Metric("rad", "Largest error of any joint, while no force is wanted."),
    "joint_error_rms": Metric("rad", "Root mean square of those errors."),
    "tip_error": Metric("m", "Largest distance of a tip from its reference, likewise."),
    "touch_time": Metric("s", "When the force first passes 0.1 N while one is wanted."),
    "overshoot": Metric("%", "Of the force, from the touch until the surface changes."),
    "settling_time": Metric("s", "From the touch until the error stays within 5%, likewise."),
    "settling_time_along": Metric("s", "The same, for the error along the wanted force."),
    "force_error": Metric("N", "Mean, from 0.5 s after the touch or from `measure_from`."),
    "force_error_along": Metric("N", "The same, along the wanted force."),
    "force_peak_along": Metric("%", "The largest error along it, in that time."),
    "force_ripple": Metric("N", "Peak to peak of the error, in that time; the norm over axes."),
    "contact_lost": Metric("s", "Time out of contact after the touch, while a force is wanted."),
    "step_peak": Metric("%", "Largest force error once the surface starts to change."),
    "step_recovery": Metric("s", "From that start until the error stays within 5%."),
    "tension_min": Metric("N", "Of any tendon."),
    "tension_max": Metric("N", "Of any tendon."),
    "tension_margin": Metric("N", "The nearest that a tendon came to a bound; negative if past."),
    "object_drift": Metric("m", "The furthest that the object moves once its support is gone."),
    "object_turn": Metric("rad", "The furthest that it turns, likewise."),
    "grip_mean": Metric("N", "Mean of the sum of the normal forces on it, likewise."),
    "grip_max": Metric("N", "The largest such sum."),
}
_OF_TIPS = tuple(METRICS)[2:14]
_TIP = np.dtype(
    [
        *((name, "f8") for name in (*_OF_TIPS, "count", "most_wanted")),
        ("lowest", "f8", (3,)),
        ("highest", "f8", (3,)),
    ]
)
_STEADY_FROM, _CHANGE_AT, _PERIOD, _JOINT_ERROR, _SQUARES, _SAMPLES = range(6)
_TENSION_MIN, _TENSION_MAX, _TENSION_MARGIN = range(6, 9)


class Meter(Protocol):
    """Gathers some of the METRICS."""

    def add(self, row: Floats) -> None:
        """Take the log's next row."""

    def results(self) -> dict[str, float]:
        """Return the metrics that the run gave a value."""


class MotionMeter:
    """Gathers the metrics of joints, tips and tendons."""

    def __init__(
        self, robot: Robot, settings: ScenarioFile, period: float, columns: Sequence[str]
    ) -> None:
        def places(owners: Sequence[str], *suffixes: str) -> Ints:
            rows = [[columns.index(f"{o}/{suffix}") for suffix in suffixes] for o in owners]
            return np.array(rows, dtype=np.int64).reshape(len(owners), len(suffixes))

        changes = [change.at for change in settings.surface.motion] if settings.surface else []
        since = math.nan if settings.measure_from is None else settings.measure_from
        self._numbers = np.array([since, min(changes, default=math.inf), period, *[0.0] * 6])
        self._numbers[_TENSION_MIN:] = math.inf, -math.inf, math.inf
        self._tips = np.zeros(len(robot.tips), _TIP)
        for name in _OF_TIPS:
            self._tips[name] = -math.inf
        self._tips["lowest"], self._tips["highest"] = math.inf, -math.inf
        self._arguments = (
            *(self._numbers, self._tips, places(robot.tips, "x", "x_ref", "fx", "fx_ref")),
            places(robot.dofs, "position", "position_ref", "position_cmd"),
            places(robot.tendons.names, "tension"),
            np.column_stack([robot.tendons.lowest, robot.tendons.highest]),
        )

    def add(self, row: Floats) -> None:
        """Take the log's next row."""
        _add(row, *self._arguments)

    def results(self) -> dict[str, float]:
        """Return the metrics that the run gave a value."""
        numbers, tips, found = self._numbers, self._tips.copy(), {}
        if numbers[_SAMPLES]:
            found["joint_error"] = numbers[_JOINT_ERROR]
            found["joint_error_rms"] = math.sqrt(numbers[_SQUARES] / numbers[_SAMPLES])
        steady = tips["count"] > 0
        for name in ("force_error", "force_error_along"):
            tips[name][steady] /= tips["count"][steady]
        tips["force_ripple"][steady] = np.linalg.norm(
            tips["highest"][steady] - tips["lowest"][steady], axis=1
        )
        found |= {name: tips[name].max() for name in _OF_TIPS}
        found |= dict(zip(tuple(METRICS)[14:17], numbers[_TENSION_MIN:], strict=True))
        return {name: float(value) for name, value in found.items() if math.isfinite(value)}


def misses(metrics: Mapping[str, float], expect: Mapping[str, Bounds]) -> list[str]:
    """Return a sentence for each expectation that the metrics miss."""
    found = []
    for name, bounds in expect.items():
        value, unit = metrics.get(name), METRICS[name].unit
        if value is None:
            found.append(f"{name} has no value in this run.")
        elif bounds.max is not None and value > bounds.max:
            found.append(f"{name} is {value:.4g} {unit}, over the expected {bounds.max:g}.")
        elif bounds.min is not None and value < bounds.min:
            found.append(f"{name} is {value:.4g} {unit}, under the expected {bounds.min:g}.")
    return found


@kernel
def _add(
    row: Floats,
    numbers: Floats,
    tips: Records,
    tip_places: Ints,
    joint_places: Ints,
    tendon_places: Ints,
    bounds: Floats,
) -> None:
    t, free = row[0], True
    for index, tip in enumerate(tips):
        at = tip_places[index]
        wanted = row[at[3] : at[3] + 3]
        if norm3(wanted) > 0.0:
            free = False
            _add_force(tip, t, row[at[2] : at[2] + 3], wanted, numbers)
    if free and not t < numbers[_STEADY_FROM]:
        for index, tip in enumerate(tips):
            at = tip_places[index]
            distance = norm3(add3(row[at[0] : at[0] + 3], row[at[1] : at[1] + 3], -1.0))
            if distance > tip.tip_error:
                tip.tip_error = distance
        for at in joint_places:
            error = abs(row[at[0]] - row[at[1] if math.isfinite(row[at[1]]) else at[2]])
            if math.isfinite(error):
                numbers[_JOINT_ERROR] = max(numbers[_JOINT_ERROR], error)
                numbers[_SQUARES] += error**2
                numbers[_SAMPLES] += 1
    for index in range(len(bounds)):
        tension = row[tendon_places[index, 0]]
        if math.isfinite(tension):
            margin = min(tension - bounds[index, 0], bounds[index, 1] - tension)
            numbers[_TENSION_MIN] = min(numbers[_TENSION_MIN], tension)
            numbers[_TENSION_MAX] = max(numbers[_TENSION_MAX], tension)
            numbers[_TENSION_MARGIN] = min(numbers[_TENSION_MARGIN], margin)


@kernel
def _add_force(tip: Any, t: float, force: Floats, wanted: Floats, numbers: Floats) -> None:
    size, felt, period = norm3(wanted), norm3(force), numbers[_PERIOD]
    tip.most_wanted = max(tip.most_wanted, size)
    if tip.touch_time < 0.0:
        if not felt > TOUCH:
            return
        tip.touch_time, tip.contact_lost = t, 0.0
        tip.overshoot = tip.settling_time = tip.settling_time_along = 0.0
    error = add3(force, wanted, -1.0)
    norm, along, since = norm3(error), abs(dot3(error, wanted)) / size, t - tip.touch_time
    tip.contact_lost += 0.0 if felt > TOUCH or size < 2 * TOUCH else period
    if t < numbers[_CHANGE_AT] or numbers[_CHANGE_AT] < tip.touch_time:
        tip.overshoot = max(tip.overshoot, 100 * (felt / tip.most_wanted - 1.0))
        if norm > BAND * size:
            tip.settling_time = since + period
        if along > BAND * size:
            tip.settling_time_along = since + period
    else:
        tip.step_peak = max(tip.step_peak, 100 * norm / size)
        outside = t - numbers[_CHANGE_AT] + period if norm > BAND * size else 0.0
        tip.step_recovery = max(tip.step_recovery, outside)
    if t >= numbers[_STEADY_FROM] or (math.isnan(numbers[_STEADY_FROM]) and since >= STEADY_AFTER):
        tip.count += 1
        tip.force_error = max(tip.force_error, 0.0) + norm
        tip.force_error_along = max(tip.force_error_along, 0.0) + along
        tip.force_peak_along = max(tip.force_peak_along, 100 * along / size)
        for i in range(3):
            tip.lowest[i], tip.highest[i] = (
                min(tip.lowest[i], error[i]),
                max(tip.highest[i], error[i]),
            )
