"""Put a failed default check into words: what happened, the likely cause, and its cure."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.motion_meter import TOUCH_FORCE
from tendon_control.scenario.verdict.state import CheckFinding, Watches, sliding_dofs
from tendon_control.scenario.verdict.unit_slips import UNIT_SLIP, slipped_distance

_MAIN_SHARE = 0.5  # of an error: what explains more than this is named as its cause
_MILLIMETRE = 1e-3  # [m]


class Evidence(NamedTuple):
    """All that is known of one failure."""

    scenario: Scenario
    watches: Watches
    finding: CheckFinding
    row: Mapping[str, float]  # the log at the finding's moment, by column

    def vector(self, owner: str, pattern: str) -> Floats:
        """Return the columns (3,) of a pattern such as `f{}_ref`, with 0 for any without value."""
        names = [f"{owner}/{pattern.format(axis)}" for axis in "xyz"]
        return np.nan_to_num([self.row.get(name, 0.0) for name in names])

    def size(self, owner: str, pattern: str) -> float:
        """Return the length of that vector."""
        return float(np.linalg.norm(self.vector(owner, pattern)))

    def explains(self, amount: float) -> bool:
        """Return whether an amount, in the finding's unit, accounts for most of its error."""
        return abs(amount) > _MAIN_SHARE * self.finding.value

    @property
    def when(self) -> str:
        """The moment, as in `at 1.25 s`."""
        return f"at {self.row['t']:.2f} s"

    @property
    def tip(self) -> str:
        """The name of the tip, for a finding about one."""
        return self.scenario.robot.tips[self.finding.subject]


class Cause(NamedTuple):
    """Two sentences."""

    what: str  # happened
    cure: str  # with the likely reason


def length_text(metres: float) -> str:
    """Return a length with its unit, which is mm below a metre."""
    return f"{metres / _MILLIMETRE:.3g} mm" if metres < 0.9995 else f"{metres:.4g} m"


def _tension_cause(evidence: Evidence) -> Cause:
    tendons = evidence.scenario.robot.tendons
    finding = evidence.finding
    name = tendons.names[finding.subject]
    highest = tendons.highest[finding.subject]
    what = f"{name} reached {finding.value:.0f} N {evidence.when}, over its bound of {highest:g} N."
    measured = evidence.row[f"{name}/tension_measured"]
    if not evidence.scenario.robot.sensors.tensions:
        return Cause(what, "No sensor measures it: check its stiffness in the robot file.")
    if measured < highest:
        return Cause(what, f"Its sensor read {measured:.3g} N: check its wiring and its scale.")
    return Cause(what, "Check what blocks the joints, or lower the force or the speed.")


def _slack_cause(evidence: Evidence) -> Cause:
    name = evidence.scenario.robot.tendons.names[evidence.finding.subject]
    return Cause(
        f"{name} was slack for {evidence.finding.value:.2g} s, until {evidence.row['t']:.2f} s.",
        "Check it for a break and its motor's travel, or raise co_contraction.",
    )


def _joint_cause(evidence: Evidence) -> Cause:
    robot = evidence.scenario.robot
    dof = evidence.finding.subject
    name = robot.dofs[dof]
    slides = sliding_dofs(robot)[dof]
    unit = "m" if slides else "rad"
    lag = np.nan_to_num(evidence.row[f"{name}/position_lag"])
    asked = evidence.row[f"{name}/position_ref"] + lag
    lower = robot.limits.lower[dof]
    upper = robot.limits.upper[dof]
    if evidence.explains(asked - np.clip(asked, lower, upper)):
        what = (
            f"{name} is asked for {asked:.4g} {unit}, past its limits, {lower:.3g} to {upper:.3g}"
        )
        if slides and abs(asked) > UNIT_SLIP * (upper - lower):
            return Cause(f"{what}: is the file in millimetres?", f"If so, write '{name} [mm]'.")
        if not slides and abs(asked) > 2 * math.pi:
            return Cause(f"{what}: is the file in degrees?", f"If so, write '{name} [deg]'.")
        return Cause(f"{what}.", "Keep the reference within them.")

    what = f"{name} was {evidence.finding.value:.3g} {unit} from its reference {evidence.when}."
    if evidence.explains(lag) and not evidence.row["approaching"]:
        return Cause(what, _TOO_FAST)
    moved_tips = np.array(robot.tips)[evidence.watches.moved_by[:, dof]]
    return Cause(what, _why_joints_trail(evidence, [dof], moved_tips.tolist()))


def _why_joints_trail(evidence: Evidence, dofs: list[int], tips: list[str]) -> str:
    """Return the likely reason why some joints, which move these tips, are not where sent."""
    robot = evidence.scenario.robot
    row = evidence.row
    for tip in tips:
        if (force := evidence.size(tip, "f{}")) > TOUCH_FORCE:
            return f"Something is in the way of {tip}, with {force:.2g} N: clear the path."
    for name in (robot.dofs[dof] for dof in dofs):
        true = row[f"{name}/position"]
        measured = row[f"{name}/position_measured"]
        if abs(measured - true) > _MAIN_SHARE * _largest_joint_error(evidence, dofs):
            suspect = "its sensor" if robot.sensors.joints else "the robot file against the robot"
            return f"{name} seemed to be at {measured:.3g} and was at {true:.3g}: check {suspect}."
    if len(robot.actuators) < len(robot.dofs):
        return "The robot has fewer motors than joints: ask for a pose that they can give."
    return "The motors did not follow: check their load, travel and speed, or slow the reference."


def _largest_joint_error(evidence: Evidence, dofs: list[int]) -> float:
    """Return the largest distance [rad or m] of any of these joints from where it was sent."""
    names = [evidence.scenario.robot.dofs[dof] for dof in dofs]
    row = evidence.row
    return max(abs(row[f"{name}/position"] - row[f"{name}/position_cmd"]) for name in names)


def _tip_cause(evidence: Evidence) -> Cause:
    tip = evidence.tip
    index = evidence.finding.subject
    watch = evidence.watches.tips[index]
    target = evidence.vector(tip, "{}_ref") + evidence.vector(tip, "{}_lag")
    distance = float(np.linalg.norm(target - watch.anchor))
    if distance > slipped_distance(watch.reach):
        what = f"The target of {tip} is {distance:,.0f} m away: is the file in millimetres?"
        return Cause(what, "If so, write 'x [mm]', and likewise y and z.")

    error = length_text(evidence.finding.value)
    if evidence.explains(evidence.size(tip, "{}_offset")) and not evidence.size(tip, "f{}_ref"):
        what = f"{tip} strayed {error} from its reference {evidence.when}, with nothing to touch."
        return Cause(what, _false_force(evidence) or "Check its force sensor and the force law.")
    what = f"{tip} was {error} from its target {evidence.when}."
    place = "({:.3g}, {:.3g}, {:.3g}) m".format(*target)
    if evidence.explains(max(distance - watch.reach, 0.0)):
        return Cause(what, f"That target, {place}, is out of reach: move it nearer.")
    if evidence.explains(evidence.size(tip, "{}_lag")) and not evidence.row["approaching"]:
        return Cause(what, _TOO_FAST)
    if evidence.explains(evidence.size(tip, "{}_shortfall")):
        return Cause(
            what, f"The joints' limits or speeds keep it from {place}: move it or slow it."
        )
    dofs = np.flatnonzero(evidence.watches.moved_by[index]).tolist()
    return Cause(what, _why_joints_trail(evidence, dofs, [tip]))


def _orientation_cause(evidence: Evidence) -> Cause:
    tip = evidence.tip
    what = f"{tip} was {evidence.finding.value:.3g} rad from its orientation {evidence.when}."
    if evidence.explains(evidence.size(tip, "turn_{}_lag")):
        return Cause(what, _TOO_FAST)
    return Cause(what, "It may be out of reach, or in degrees: change it, or leave it free.")


def _touch_cause(evidence: Evidence) -> Cause:
    seconds = evidence.finding.value
    what = f"{evidence.tip} touched nothing in the {seconds:.2g} s that it was asked to press."
    cure = "Start nearer to the surface, point the force at it, or lengthen the run."
    return Cause(what, _false_force(evidence) or cure)


def _false_force(evidence: Evidence) -> str:
    """Return the cure if a tip's sensor shows a contact where there is none, or else ''."""
    tip = evidence.tip
    measured = evidence.size(tip, "f{}_measured")
    if evidence.row[f"{tip}/contact"] != 1.0 or evidence.size(tip, "f{}") > TOUCH_FORCE:
        return ""
    return (
        f"Its sensor reads {measured:.2g} N in free air: set sensors.force.{tip}.zero in the "
        "robot file, or check the tool's mass."
    )


def _force_cause(evidence: Evidence) -> Cause:
    tip = evidence.tip
    row = evidence.row
    wanted = evidence.size(tip, "f{}_ref")
    what = f"{tip} was {evidence.finding.value:.0f}% off its force"
    if not wanted:  # the run has gone on since
        return Cause(f"{what}.", _UNSETTLED)
    direction = evidence.vector(tip, "f{}_ref") / wanted
    along = float(evidence.vector(tip, "f{}") @ direction)
    measured = float(evidence.vector(tip, "f{}_measured") @ direction)
    what += f": {evidence.when} it pressed with {along:.3g} N, for a wanted {wanted:.3g} N."
    if abs(measured - along) > max(_MAIN_SHARE * abs(along - wanted), TOUCH_FORCE):
        return Cause(what, f"Its sensor read {measured:.3g} N: check its wiring, zero and scale.")
    if evidence.size(tip, "f{}") <= TOUCH_FORCE:
        return Cause(what, "It had lost contact: keep the path on the surface, or slow it.")
    if min(row[f"{tip}/force_scale"], row.get("torque_scale", 1.0)) < 1.0:
        return Cause(what, "The tendons cannot give that much: see `tendonctl check`.")
    return Cause(what, _UNSETTLED)


def _object_cause(evidence: Evidence) -> Cause:
    what = f"The object was dropped {evidence.when}."
    robot = evidence.scenario.robot
    if not any(evidence.size(tip, "f{}_ref") for tip in robot.tips):
        return Cause(what, "No tip was asked to press: ask for forces before its support goes.")
    if evidence.scenario.settings.grasp is None:
        return Cause(what, "Press harder, or add a `grasp` section, which chooses the forces.")
    return Cause(what, "Lower grasp.friction to grip harder, or take the support away later.")


_TOO_FAST = "The reference is too fast or too rough for the limits: slow it with --speed."
_UNSETTLED = "Try the `adaptive` law, a slower path, or a longer run for it to settle."

# By the key under `checks`.
CAUSES: dict[str, Callable[[Evidence], Cause]] = {
    "tension": _tension_cause,
    "tips": _tip_cause,
    "joints": _joint_cause,
    "orientation": _orientation_cause,
    "object": _object_cause,
    "touch": _touch_cause,
    "force": _force_cause,
    "slack": _slack_cause,
}
