"""The default checks of one row: poses, forces, tendons and the object."""

import math

from tendon_control.core.algebra import add3, norm3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.scenario.verdict.force_checks import check_forces
from tendon_control.scenario.verdict.pose_checks import check_poses
from tendon_control.scenario.verdict.row import (
    Rows,
    ScoringKinematics,
    score_row,
    vector_in,
    vector_or_zero,
)
from tendon_control.scenario.verdict.state import CheckSample, Findings, Topic, Watches, note

_LONGEST_STEP = 0.1  # [s] for which one row may stand, however many ticks were missed before it
_FAULT_DELAY = 0.25  # [s] by which a fault may trail the failure that led to it


@lean_kernel
def judge_row(
    rows: Rows, kinematics: ScoringKinematics, watches: Watches, findings: Findings
) -> None:
    """Score `rows.logged`, and update the watches and the findings with it, in place."""
    score_row(rows, kinematics)
    _check_row(rows, watches, findings)


@lean_kernel
def _check_row(rows: Rows, watches: Watches, findings: Findings) -> None:
    at = rows.columns[0]
    row = rows.logged
    clock = watches.clock[0]
    if row[at.fault] > 0.0:
        _leave_to_fault(watches, findings, row[at.t])
        return
    was_answered = math.isfinite(row[rows.tips[0].cartesian])
    if not was_answered:
        return

    clock.dt = min(row[at.t] - clock.t, _LONGEST_STEP)
    clock.t = row[at.t]
    clock.any_force_wanted = False
    for tip in rows.tips:
        clock.any_force_wanted |= norm3(vector_or_zero(row, tip.force_reference)) > 0.0
    check_poses(rows, watches, findings)
    check_forces(rows, watches, findings)
    _check_tendons(rows, watches, findings)
    _check_object(rows, watches, findings)


@lean_kernel
def _leave_to_fault(watches: Watches, findings: Findings, t: float) -> None:
    """Forget what was going wrong as a fault latched at about `t` [s]: the fault tells of that.

    After `reset` the run thus gets a fresh chance. Earlier failures still count.
    """
    for finding in findings.worst:
        if t - finding.last_broken_at <= _FAULT_DELAY:
            finding.has_value = False
    for joint in watches.joints:
        joint.level = 0.0
    for tip in watches.tips:
        tip.level = 0.0
        tip.turn_level = 0.0
    for force in watches.forces:
        force.seeking_for = 0.0
        force.touched_for = -1.0
        force.steady_for = 0.0
        force.error_level = 0.0
        force.wanted_level = 0.0
    for tendon in watches.tendons:
        tendon.slack_for = 0.0


@lean_kernel
def _check_tendons(rows: Rows, watches: Watches, findings: Findings) -> None:
    """Judge each tendon's peak tension [N], and the time [s] for which it stays slack."""
    clock = watches.clock[0]
    for index in range(len(watches.tendons)):
        tendon = watches.tendons[index]
        tension = rows.logged[tendon.column]
        if not math.isfinite(tension):
            continue
        if math.isfinite(tendon.bound):
            note(findings, Topic.TENSION.value, CheckSample(index, tension, tension, tendon.bound))
        if tendon.slack_below > 0.0:
            tendon.slack_for = tendon.slack_for + clock.dt if tension < tendon.slack_below else 0.0
            slack = CheckSample(index, tendon.slack_for, tendon.slack_for, clock.slack_bound)
            note(findings, Topic.SLACK.value, slack)


@lean_kernel
def _check_object(rows: Rows, watches: Watches, findings: Findings) -> None:
    """Judge how far [m] an unsupported object has both moved, and moved away from the tips.

    One that is carried does only the first, and one that stays as the hand opens only the second.
    """
    at = rows.columns[0]
    row = rows.logged
    watch = watches.held_object[0]
    force_is_wanted = watches.clock[0].any_force_wanted
    supported = row[at.object_supported]
    if math.isnan(supported):
        return
    position = vector_in(row, at.object_position)
    if supported == 1.0 or math.isnan(watch.start[0]):
        store3(watch.start, position)
    watch.was_gripped |= force_is_wanted
    is_let_go = watch.was_gripped and not force_is_wanted
    if supported == 1.0 or is_let_go:
        return

    gap = math.inf
    for tip in rows.tips:
        gap = min(gap, norm3(add3(position, vector_in(row, tip.position), -1.0)))
    watch.least_gap = min(watch.least_gap, gap)
    slip = min(gap - watch.least_gap, norm3(add3(position, watch.start, -1.0)))
    worst = findings.worst[Topic.OBJECT.value]
    is_lost = worst.has_value and worst.level > watch.bound
    if not is_lost:  # so that the finding keeps the moment of the loss
        note(findings, Topic.OBJECT.value, CheckSample(0, slip, slip, watch.bound))
