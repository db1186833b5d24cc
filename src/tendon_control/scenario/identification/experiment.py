"""Plan the motion from which a robot is identified, and make a scenario of it."""

import contextlib
import dataclasses
import json
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tendon_control.analysis.identification.response import digits_of
from tendon_control.analysis.identification.tour import Tour, heaviest_weight, plan_tour
from tendon_control.analysis.identification.trace import (
    HungWeight,
)
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.dependence import dofs_of_links
from tendon_control.model.robot import Robot
from tendon_control.model.schema import ReversedSensors
from tendon_control.safety.pose_check import PoseCheck
from tendon_control.scenario.load import Scenario, load_scenario

_OUR_KEYS = ("robot", "reference", "duration", "expect", "checks")  # that no override may set
_APPROACH_TIME = 6.0  # [s] for a robot that may stand anywhere, so that a long way is gentle too
_LAST_WAIT = 0.2  # [s] at the start pose, before the run ends
HANGING_TIME = 1.0  # [s] of the shortest pause, in the middle of which a simulated weight appears


class Experiment(NamedTuple):
    """A scenario whose reference is a tour, or that tour twice with a weight hung in between."""

    scenario: Scenario
    tour: Tour
    weight: HungWeight | None
    approach: float  # [s] before the first tour, in which the robot goes to its start pose


@contextlib.contextmanager
def planned_experiment(
    robot: Robot,
    overrides: Mapping[str, Any],
    hardware: str,
    seconds: float,
    weight: HungWeight | None = None,
) -> Iterator[Experiment]:
    """Plan the motion for a `with` block, during which its scenario exists as a file.

    Args:
        robot: As its file describes it.
        overrides: Keys of the scenario, by their dotted names.
        hardware: The name of the back end.
        seconds: [s] that one tour may take.
        weight: What will be hung on the tips for a second tour.

    Raises:
        InputError: If an override is wrong, or the robot has no room to move.
    """
    for key in overrides:
        if key.split(".")[0] in _OUR_KEYS:
            raise InputError(f"--set {key[:60]}: `identify` chooses that itself. Leave it out.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "identify.yaml"

        def load(keys: dict[str, Any]) -> Scenario:
            file = {"robot": str(robot.path.absolute()), "checks": False, **keys}
            path.write_text(json.dumps(file, ensure_ascii=False), encoding="utf-8")
            return load_scenario(path, overrides, hardware=hardware)

        try:
            scenario = load({})
            tour = _plan(scenario, seconds)
            if weight:
                _check_weight(scenario, tour, weight)
            approach = _APPROACH_TIME if scenario.backend.starts_anywhere else 0.0
            keys = _motion_keys(scenario.robot, tour, weight, approach)
            yield Experiment(load(keys), tour, weight, approach)
        except InputError as error:  # the user has never seen that file
            text = str(error).replace(f"{path}, --set:", "--set")
            raise InputError(
                text.replace(f"{path}, line 1: ", "").replace(f"{path}: ", "")
            ) from None


def with_reversed(robot: Robot, sensors: ReversedSensors) -> Robot:
    """Return the robot as if its file listed these sensors as reversed."""
    changed = robot.settings.sensors.model_copy(update={"reversed": sensors})
    return dataclasses.replace(
        robot, settings=robot.settings.model_copy(update={"sensors": changed})
    )


def _plan(scenario: Scenario, seconds: float) -> Tour:
    """Return a tour from the scenario's start that is clear of collisions."""
    robot = scenario.robot
    robot.check_mobile()
    safety = scenario.settings.safety
    with contextlib.closing(PoseCheck(robot, safety)) as check:

        def collides(positions: Floats) -> bool:
            check.stand_at(scenario.start)  # shapes that overlap there are coarse, not in the way
            try:
                return check.collision(positions) is not None
            except InputError:  # a loop locks on the way
                return True

        pose = Kinematics(robot).move_to(scenario.start)
        return plan_tour(pose, seconds, safety.model_error, collides)


def _check_weight(scenario: Scenario, tour: Tour, weight: HungWeight) -> None:
    """Raise InputError for a weight that could show nothing, or that the tendons cannot bear."""
    robot = scenario.robot
    pulled = [dof for digit in digits_of(robot) for dof in digit.dofs]
    for tip in weight.tips:
        if not dofs_of_links(robot)[robot.link_index(tip), pulled].any():
            raise InputError(f"--weight: no tendon moves {tip}, so it would show nothing there.")
    if scenario.backend.simulated and weight.tips != robot.tips[:1]:
        raise InputError(f"--tip: a simulated weight hangs only on {robot.tips[0]}. Leave it out.")
    heaviest = heaviest_weight(robot, tour, weight.tips)
    if weight.mass > heaviest:
        raise InputError(
            f"--weight {weight.mass:g}: that would strain the tendons or bend the joints too far. "
            f"Hang {0.95 * heaviest:.2g} kg at most."
        )


def _motion_keys(
    robot: Robot, tour: Tour, weight: HungWeight | None, approach: float
) -> dict[str, Any]:
    """Return the keys of a scenario that plays the tour, and again if there is a weight."""
    length = float(tour.times[-1])
    laps = 2 if weight else 1
    stops = [(approach, tour.poses[0])] if approach else []
    for lap in range(laps):
        stops += zip((approach + lap * length + tour.times).tolist(), tour.poses, strict=True)
    waypoints = [
        {"t": round(t, 6), **dict(zip(robot.dofs, pose.tolist(), strict=True))} for t, pose in stops
    ]
    # The joint sensors must not steer before their signs are known. Without tension sensors, the
    # tension that the robot starts with is a better guess than the file's.
    tension = {"trim_rate": 0} if robot.sensors.tensions else {"trim_rate": 0, "tension_rate": 0}
    keys = {"reference": waypoints, "duration": stops[-1][0] + _LAST_WAIT, "tension": tension}
    if weight:
        keys["sim"] = {"payload": weight.mass, "payload_at": approach + length + HANGING_TIME / 2}
    return keys
