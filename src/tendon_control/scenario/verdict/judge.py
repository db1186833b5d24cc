"""The judge of one run: it takes each row of the log, and gives the result."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tendon_control.core.compiled import Floats, bind
from tendon_control.safety.supervisor import Supervisor
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.metrics import Meter
from tendon_control.scenario.motion_meter import MotionMeter
from tendon_control.scenario.object_meter import ObjectMeter
from tendon_control.scenario.schema import Bounds
from tendon_control.scenario.torque_meter import TorqueMeter
from tendon_control.scenario.verdict.bounds import (
    Judgement,
    applicable_expectations,
    judge_defaults,
    judge_expectations,
)
from tendon_control.scenario.verdict.checks import judge_row
from tendon_control.scenario.verdict.force_checks import finish_forces
from tendon_control.scenario.verdict.notes import unfinished_business
from tendon_control.scenario.verdict.result import Result
from tendon_control.scenario.verdict.row import new_rows, new_scoring_kinematics, scored_columns
from tendon_control.scenario.verdict.state import Findings, new_findings, new_watches

# What a run that passed has shown, if it was judged by a bound whose name has one of the words.
_ACHIEVEMENTS = {
    "followed its reference": ("joint", "tip", "orientation"),
    "held its force": ("force",),
    "held its torque": ("torque",),
    "kept the object": ("object",),
    "kept its tendons within bounds": ("tension",),
}


class Judge:
    """Gathers a run's metrics and default checks, in constant memory.

    Args:
        scenario: The one that runs.
        log_columns: The names in a row of the log.
        simulated: Whether the log has true values. If not, rows with a fault are not scored.
    """

    def __init__(self, scenario: Scenario, log_columns: Sequence[str], simulated: bool) -> None:
        robot = scenario.robot
        self._scenario = scenario
        self._simulated = simulated
        self._columns = scored_columns(robot, log_columns)
        self._fault_column = self._columns.index("fault")
        self._answer_column = self._columns.index(f"{robot.tips[0]}/cartesian")
        self._last_scored_time = math.inf  # [s]
        self._rows = new_rows(robot, self._columns)
        self._incoming = self._rows.logged[: len(log_columns)]
        self._last_answered = self._incoming.copy()
        self._watches = new_watches(scenario, self._columns)
        self._findings = new_findings(self._rows.logged)
        kinematics = new_scoring_kinematics(robot)
        self._judge_row = bind(judge_row, self._rows, kinematics, self._watches, self._findings)
        self._meters: list[Meter] = [MotionMeter(scenario, self._columns)]
        if "object/supported" in log_columns:
            self._meters.append(ObjectMeter(self._columns))
        self._torque_meter = None
        if f"{robot.tips[0]}/turn_x_offset" in log_columns:
            self._torque_meter = TorqueMeter(scenario, self._columns)
            self._meters.append(self._torque_meter)

    def add(self, row: Floats) -> None:
        """Take the log's next row. One that is all NaN only loads the kernels."""
        if row.item(0) > self._last_scored_time:
            return
        self._incoming[:] = row
        self._judge_row()
        if not math.isnan(row.item(self._answer_column)):
            self._last_answered = row  # each row is a new array
        follows_real_fault = not self._simulated and row.item(self._fault_column) > 0.0
        if not follows_real_fault:
            for meter in self._meters:
                meter.add(self._rows.scored)

    def score_until(self, t: float) -> None:
        """Leave out the rows after `t` [s], when the robot was told to brake for good."""
        self._last_scored_time = min(self._last_scored_time, t)

    def result(self, supervisor: Supervisor, interrupted: bool, warnings: list[str]) -> Result:
        """Return the result of the rows so far.

        Args:
            supervisor: For the faults and the count of ticks.
            interrupted: Whether the user ended the run.
            warnings: What was logged.
        """
        metrics: dict[str, float] = {}
        for meter in self._meters:
            metrics |= meter.results()
        unjudged = Result(
            status="interrupted",
            metrics=metrics,
            misses=[],
            faults=supervisor.faults,
            ticks=round(supervisor.t / self._scenario.period) + 1,
            late_ticks=supervisor.late_ticks,
            warnings=warnings,
        )
        if supervisor.fault:
            fault = supervisor.faults[-1]
            verdict = f"{fault['message']} It stopped at {fault['t']:.3f} s with {fault['name']}."
            return replace(unjudged, status="fault", verdict=verdict)
        # Ctrl-C is how a run without a duration ends well, unless it broke off homing or compiling.
        was_broken_off = supervisor.stop_switch.has_tripped
        if was_broken_off or (interrupted and self._scenario.duration is not None):
            ended = min(self._last_scored_time, supervisor.t)
            verdict = f"The run was interrupted at {ended:.2f} s, so it was not judged."
            return replace(unjudged, verdict=verdict)
        return self._judged(unjudged)

    def _judged(self, result: Result) -> Result:
        """Return the result of a run that reached its end, held against all its bounds."""
        scenario = self._scenario
        expect = applicable_expectations(scenario)
        expectations = judge_expectations(result.metrics, expect)
        findings = self._final_findings()
        defaults = judge_defaults(scenario, self._watches, findings, self._columns, expectations)
        has_torque_bound = "torque_error" in expect or "force" in scenario.settings.checks.skip
        if self._torque_meter and "torque_error" in result.metrics and not has_torque_bound:
            bound = {"torque_error": Bounds(max=self._torque_meter.default_bound())}
            defaults += judge_expectations(result.metrics, bound)
        judgements = defaults + expectations
        causes = [judgement.cause for judgement in judgements if judgement.cause]

        last_row = dict(zip(self._columns, self._last_answered.tolist(), strict=False))
        unfinished = list(unfinished_business(scenario, self._watches, last_row))
        if causes:
            verdict = " ".join(causes[0])
            notes = []
        else:
            verdict = " ".join([_achievements(judgements), *unfinished[:1]])
            notes = unfinished
        notes += [f"{fault['name']} at {fault['t']:.3f} s was reset." for fault in result.faults]
        if left_out := [name for name in scenario.settings.expect if name not in expect]:
            notes.append(
                f"At --speed {scenario.speed:g} these bounds were left out, as they depend on the "
                f"pace: {', '.join(left_out)}."
            )
        if skipped := scenario.settings.checks.skip:
            notes.append(f"These default checks were skipped: {', '.join(skipped)}.")
        broken_first = sorted(expectations + defaults, key=lambda judgement: not judgement.cause)
        return replace(
            result,
            status="missed" if causes else "passed",
            misses=[cause.what for cause in causes],
            verdict=verdict,
            checks=[judgement.summary() for judgement in broken_first],
            notes=notes,
        )

    def _final_findings(self) -> Findings:
        """Return a copy of the findings, with what the end of the run adds to them."""
        last_row = self._rows.logged.copy()
        last_row[: len(self._last_answered)] = self._last_answered
        findings = Findings(self._findings.worst.copy(), self._findings.evidence.copy(), last_row)
        finish_forces(self._watches, findings)
        return findings


def _achievements(judgements: list[Judgement]) -> str:
    """Return a sentence on what a run that kept all these bounds has done."""
    names = " ".join(judgement.name for judgement in judgements)
    done = [text for text, words in _ACHIEVEMENTS.items() if any(word in names for word in words)]
    if not done:
        return "The run ended without a fault."
    listed = f"{', '.join(done[:-1])} and {done[-1]}" if len(done) > 1 else done[0]
    return f"The robot {listed}."
