"""Hold a finished run against its `expect` and its default checks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tendon_control.scenario.load import Scenario
from tendon_control.scenario.metrics import METRICS, Pace, misses
from tendon_control.scenario.schema import Bounds
from tendon_control.scenario.verdict.causes import CAUSES, Cause, Evidence
from tendon_control.scenario.verdict.state import (
    CheckFinding,
    Findings,
    Topic,
    Watches,
    sliding_dofs,
)


class Judgement(NamedTuple):
    """One bound, and how the run did on it."""

    name: str
    value: float | None
    unit: str
    bounds: Bounds
    cause: Cause | None  # None if the bound was kept

    def summary(self) -> dict[str, Any]:
        """Return it as an entry of `Result.checks`."""
        figures = {"name": self.name, "value": self.value, "unit": self.unit}
        return figures | {"min": self.bounds.min, "max": self.bounds.max, "ok": not self.cause}


class _DefaultCheck(NamedTuple):
    """How the findings become one of the checks that the user knows."""

    key: str  # under `checks`
    unit: str
    topic: Topic
    # A bound under `expect` on one of these metrics, from the side named, replaces the check.
    replaced_by: tuple[tuple[str, str], ...] = ()
    unseen_topic: Topic | None = None  # what those metrics do not see, and so never replace


def _upper(*metrics: str) -> tuple[tuple[str, str], ...]:
    return tuple((metric, "max") for metric in metrics)


_MARGIN = ("tension_margin", "min")
# In the order of Topic, so that the first failure is the likeliest cause of the others.
_DEFAULT_CHECKS = (
    _DefaultCheck("tension", "N", Topic.TENSION, (("tension_max", "max"), _MARGIN)),
    _DefaultCheck("tips", "m", Topic.TIPS, _upper("tip_error"), Topic.TIPS_IN_CONTACT),
    _DefaultCheck(
        "joints",
        "rad",
        Topic.JOINTS,
        _upper("joint_error", "joint_error_rms"),
        Topic.JOINTS_IN_CONTACT,
    ),
    _DefaultCheck(
        "orientation",
        "rad",
        Topic.ORIENTATION,
        _upper("orientation_error"),
        Topic.ORIENTATION_IN_CONTACT,
    ),
    _DefaultCheck("object", "m", Topic.OBJECT, _upper("object_drift")),
    _DefaultCheck("touch", "s", Topic.TOUCH),
    _DefaultCheck(
        "force", "%", Topic.FORCE, _upper("force_error", "force_error_along", "force_peak_along")
    ),
    _DefaultCheck("slack", "s", Topic.SLACK, (("tension_min", "min"), _MARGIN)),
)


def applicable_expectations(scenario: Scenario) -> dict[str, Bounds]:
    """Return those bounds under `expect` that still mean something at the scenario's speed."""
    settings = scenario.settings
    if scenario.speed == 1:
        return dict(settings.expect)
    paces = {Pace.ANY}
    if scenario.speed < 1:
        paces.add(Pace.NO_FASTER)
        surface_keeps_own_time = settings.surface is not None and bool(settings.surface.motion)
        if not surface_keeps_own_time:
            paces.add(Pace.NO_FASTER_ON_STILL_SURFACE)
    return {name: bounds for name, bounds in settings.expect.items() if METRICS[name].pace in paces}


def judge_expectations(
    metrics: Mapping[str, float], expect: Mapping[str, Bounds]
) -> list[Judgement]:
    """Return how the metrics did on each of these bounds."""
    judgements = []
    for name, bounds in expect.items():
        metric = METRICS[name]
        value = metrics.get(name)
        cause = None
        for sentence in misses(metrics, {name: bounds}):
            cure = "Lengthen the run, or remove that bound." if value is None else metric.cure
            cause = Cause(sentence, cure)
        judgements.append(Judgement(name, value, metric.unit, bounds, cause))
    return judgements


def judge_defaults(
    scenario: Scenario,
    watches: Watches,
    findings: Findings,
    columns: list[str],
    expectations: list[Judgement],
) -> list[Judgement]:
    """Return how the run did on each default check that applies to it.

    A check gives way to a bound under `expect` on the same quantity. If that bound is missed too,
    a failed check stays, because it knows the cause.
    """
    judgements = []
    for check in _DEFAULT_CHECKS:
        if check.key in scenario.settings.checks.skip:
            continue
        rivals = [rival for rival in expectations if _replaces(rival, check)]
        is_excused = bool(rivals) and not any(rival.cause for rival in rivals)
        topics = [check.unseen_topic] if is_excused else [check.topic, check.unseen_topic]
        seen = [topic for topic in topics if topic is not None and findings.worst[topic].has_value]
        if not seen:
            continue
        topic = max(seen, key=lambda topic: _share_of_bound(findings.worst[topic]))
        finding = findings.worst[topic]
        cause = None
        if finding.level > finding.bound:
            row = dict(zip(columns, findings.evidence[topic].tolist(), strict=True))
            cause = CAUSES[check.key](Evidence(scenario, watches, finding, row))
        elif rivals:
            continue
        slides = check.key == "joints" and sliding_dofs(scenario.robot)[finding.subject]
        judgements.append(
            Judgement(
                name=f"checks.{check.key}",
                value=float(finding.value if cause else finding.level),
                unit="m" if slides else check.unit,
                bounds=Bounds(max=float(finding.bound)),
                cause=cause,
            )
        )
    return judgements


def _replaces(expectation: Judgement, check: _DefaultCheck) -> bool:
    return any(
        expectation.name == metric and getattr(expectation.bounds, side) is not None
        for metric, side in check.replaced_by
    )


def _share_of_bound(finding: CheckFinding) -> float:
    return finding.level / finding.bound
