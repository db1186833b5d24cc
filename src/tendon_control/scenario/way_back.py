"""Check the way from where a robot stands to where its reference stopped, in another process.

A thread would stall the loop for longer than a board's watchdog allows.
"""

import dataclasses
import logging
import math
import pickle
from collections.abc import Callable
from functools import partial
from typing import BinaryIO

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.core.files.worker import start_worker
from tendon_control.model.robot import Robot
from tendon_control.reference.headings import POSITION, QUATERNION
from tendon_control.scenario.load import Scenario, load_scenario
from tendon_control.scenario.pipeline import planned_curves
from tendon_control.scenario.preflight import first_collision

_DURATION = 30.0  # [s] at full speed, within which a robot has rejoined its reference
_PERIOD = 0.01  # [s] at least, between the poses that are rehearsed
_UNCHECKED = "The way back to the reference could not be checked."


def goal_of(robot: Robot, layout: Layout, tick: Floats) -> dict[str, float]:
    """Return the pose that the file asked for in a tick, as a reference's channels."""

    def values(tip: str, parts: tuple[str, ...], ending: str) -> Floats:
        return tick[[layout.index(f"{tip}/{part}{ending}") for part in parts]]

    joints = tick[layout[channels.JOINT_POSITION_REF]]
    joints = joints + np.nan_to_num(tick[layout[channels.JOINT_LAG]])
    goal = dict(zip(robot.dofs, joints, strict=True))
    for tip in robot.tips:
        if tick[layout.index(f"{tip}/cartesian")] != 1.0:
            continue
        place = values(tip, POSITION, "_ref") + np.nan_to_num(values(tip, POSITION, "_lag"))
        goal |= {f"{tip}/{axis}": value for axis, value in zip(POSITION, place, strict=True)}
        quaternion = values(tip, QUATERNION, "_ref")
        if np.isfinite(quaternion).all():
            turn = np.nan_to_num(values(tip, ("turn_x", "turn_y", "turn_z"), "_lag"))
            quaternion = (Rotation.from_rotvec(turn) * Rotation.from_quat(quaternion)).as_quat()
            goal |= {f"{tip}/{q}": value for q, value in zip(QUATERNION, quaternion, strict=True)}
    return {name: float(value) for name, value in goal.items() if math.isfinite(value)}


def check_way_back(scenario: Scenario, measured: Floats, goal: dict[str, float]) -> str:
    """Return why the joints may not go from `measured` (d,) to `goal`, or no text. This blocks."""
    load = partial(load_scenario, scenario.path, scenario.overrides, hardware=scenario.hardware)
    try:
        reply, _ = start_worker(_work, load, measured, goal).communicate()
        return str(pickle.loads(reply))
    except (OSError, EOFError, pickle.PickleError):
        return f"{_UNCHECKED} Start the run again."


def _work(
    _requests: BinaryIO,
    replies: BinaryIO,
    load: Callable[[], Scenario],
    measured: Floats,
    goal: dict[str, float],
) -> None:
    """In the other process, reply with the reason to refuse the way, or with no text."""
    logging.disable(logging.WARNING)  # the run has given them all
    try:
        problem = _collision(load(), measured, goal)
        refusal = f"On the way back to the reference, {problem}" if problem else ""
    except InputError as error:  # a file has been edited since
        refusal = f"{_UNCHECKED} {error}"
    pickle.dump(refusal, replies)
    replies.flush()


def _collision(scenario: Scenario, measured: Floats, goal: dict[str, float]) -> str | None:
    """Return what collides on the way from `measured` [rad or m] (d,) to the `goal`, or None."""
    if not planned_curves(scenario).spans:  # live targets are dropped, and not rejoined
        return None
    generator = scenario.settings.generator.model_copy(update={"detour": False})
    settings = scenario.settings.model_copy(update={"reference": goal, "generator": generator})
    period = max(scenario.period, _PERIOD)
    return first_collision(
        dataclasses.replace(
            scenario, settings=settings, start=measured, period=period, duration=_DURATION
        )
    )
