"""Refuse a reference so far beyond the robot that it must be in millimetres or in degrees."""

import math
from collections.abc import Iterator

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.reference.headings import POSITION
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import planned_curves
from tendon_control.scenario.verdict.state import sliding_dofs, tip_watches

UNIT_SLIP = 10.0  # times its reach: a target that is further away may be in the wrong unit
_LEAST_SLIPPED_DISTANCE = 2.0  # [m] a nearer one is taken as meant, however small the robot
_DEGREE_SLIP = 5.0  # times the furthest angle that a joint's limits allow
_SAMPLES = 200  # of the reference
_LASTING = 0.1  # the share of them that must be too far; less is a spike or a formula's pole
_ENDLESS_TAIL = 10.0  # [s] past the last knot, of a run without a duration


def slipped_distance(reach: float) -> float:
    """Return the distance [m] past which a target is in the wrong unit, for a `reach` [m]."""
    return max(UNIT_SLIP * reach, _LEAST_SLIPPED_DISTANCE)


def refuse_unit_slips(scenario: Scenario) -> None:
    """Raise InputError if a tip's or a joint's reference seems to be in the wrong unit."""
    curves = planned_curves(scenario)
    last_knot = max((curves[name].end for name in curves.spans), default=0.0)
    end = scenario.duration * scenario.speed if scenario.duration else last_knot + _ENDLESS_TAIL
    times = np.linspace(0.0, end, _SAMPLES)
    asked = {name: np.nan_to_num(curves[name].at(times)) for name in curves.spans}
    for problem in (*_slips_of_tips(scenario, asked), *_slips_of_joints(scenario, asked)):
        raise scenario.document.error(("reference",), problem)


def _slips_of_tips(scenario: Scenario, asked: dict[str, Floats]) -> Iterator[str]:
    robot = scenario.robot
    for tip, watch in zip(robot.tips, tip_watches(robot, scenario.settings.checks), strict=True):
        distances = np.zeros(_SAMPLES)
        for axis, anchor in zip(POSITION, watch.anchor, strict=True):
            distances = np.hypot(distances, asked.get(f"{tip}/{axis}", anchor) - anchor)
        if _lasts(distances, slipped_distance(watch.reach)):
            yield (
                f"the target of {tip} is {distances.max():.4g} m away, far out of reach: is the "
                "file in millimetres? If so, write 'x [mm]', and likewise y and z."
            )


def _slips_of_joints(scenario: Scenario, asked: dict[str, Floats]) -> Iterator[str]:
    robot = scenario.robot
    for dof, (name, slides) in enumerate(zip(robot.dofs, sliding_dofs(robot), strict=True)):
        lower = robot.limits.lower[dof]
        upper = robot.limits.upper[dof]
        furthest = max(abs(lower), abs(upper))
        bound = slipped_distance(furthest) if slides else max(_DEGREE_SLIP * furthest, math.tau)
        if name in asked and _lasts(np.abs(asked[name]), bound):
            unit, guess, symbol = (
                ("m", "millimetres", "mm") if slides else ("rad", "degrees", "deg")
            )
            worst = asked[name][np.abs(asked[name]).argmax()]
            yield (
                f"{name} leaves its limits, {lower:.3g} to {upper:.3g}, for {worst:.4g} {unit}: is "
                f"the file in {guess}? If so, write '{name} [{symbol}]'."
            )


def _lasts(sizes: Floats, bound: float) -> bool:
    return bool(np.mean(sizes > bound) > _LASTING)
