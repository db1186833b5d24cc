"""What came of a run."""

from dataclasses import dataclass, field
from typing import Any

from tendon_control.scenario.metrics import METRICS


@dataclass(frozen=True)
class Result:
    """What came of a run. Get one from `Run.result` or `simulate`.

    Attributes:
        status: `fault` if a fault was still latched at the end. Otherwise `interrupted` if a run
            with a duration was interrupted, `missed` if it broke a bound under the scenario's
            `expect` or failed one of its default `checks`, and else `passed`.
        metrics: The figures by name, such as `metrics["force_error"]`, in the units of `METRICS`.
            One that this run gave no value, such as `touch_time` without a touch, is left out.
        misses: A sentence for each failed check, and for each missed expectation.
        faults: Every fault of the run in order, also one that `reset` cleared. Each has its time
            `t` [s], its `name`, such as `no_contact`, and a `message`.
        ticks: How many periods the run lasted.
        late_ticks: How many of them got no command in time. In lockstep there are none.
        verdict: What happened and why, in a sentence or two, with the likely cure.
        checks: Each bound by which the run was judged, the broken ones first. Each has a `name`,
            which is a metric's or such as `checks.force`, a `value` or None, a `unit`, a `min` and
            a `max` or None, and `ok`. There are none after a fault or an interruption.
        notes: A sentence for each thing that could not be judged, or was left out.
        warnings: What the package logged while the scenario was loaded and run; 50 at most.
    """

    status: str
    metrics: dict[str, float]
    misses: list[str]
    faults: list[dict[str, Any]]
    ticks: int
    late_ticks: int
    verdict: str = ""
    checks: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        """Return its part of `summary.json`: every attribute, and the metrics' `units`."""
        return vars(self) | {"units": {name: METRICS[name].unit for name in self.metrics}}
