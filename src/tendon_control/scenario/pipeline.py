"""Which stages a scenario needs, and how each is made. Both runners share this."""

from collections.abc import Sequence
from typing import Any

from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.control.trajectory.player import Player
from tendon_control.control.trajectory.settings import channel_limits
from tendon_control.control.trajectory.stage import TrajectoryGenerator
from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.core.errors import InputError
from tendon_control.model.force_estimation import feeling_tips
from tendon_control.model.force_sensors import torque_tips
from tendon_control.reference.curves import Curves
from tendon_control.reference.headings import FORCE, TORQUE, robot_vocabulary
from tendon_control.reference.load import Reference, load_reference
from tendon_control.scenario.extensions import installed_stages
from tendon_control.scenario.load import Scenario


def stage_types(scenario: Scenario) -> list[type[Stage]]:
    """Return the scenario's stages, in order. Raises InputError if the robot cannot serve them."""
    robot = scenario.robot
    asked = _reference(scenario).names
    pressing = [tip for tip in robot.tips if any(f"{tip}/{axis}" in asked for axis in FORCE)]
    for tip in pressing:
        _check_feeling(scenario, tip)

    twisting = [tip for tip in robot.tips if any(f"{tip}/{axis}" in asked for axis in TORQUE)]
    for tip in twisting:
        if tip not in torque_tips(robot):
            lack = f"a torque needs a six-axis sensor on '{tip}', and this robot has none here."
            cure = f"Set sensors.force.{tip}.torques, on hardware that can read them."
            raise scenario.document.error(("reference",), f"{lack} {cure}")

    sections = frozenset(scenario.settings.model_fields_set)
    task = Task(robot, sections, presses=bool(pressing), twists=bool(twisting))
    needed = []
    for stage in installed_stages(task.sections):
        try:
            if stage.is_needed(task):
                needed.append(stage)
        except InputError as error:
            raise scenario.document.error((stage.section,), str(error)) from None
    if twisting and not any(channels.TIP_TURN in stage.writes for stage in needed):
        problem = "no stage that controls a torque is registered. Install tendon_control again."
        raise scenario.document.error(("reference",), problem)
    _check_order(scenario, needed)
    return needed


def make_setup(scenario: Scenario, types: Sequence[type[Stage]], realtime: bool = False) -> Setup:
    """Return what the hardware and these stages share: above all, the layout of a tick."""
    scenario.robot.check_mobile()
    groups = [*channels.STATE, *(group for stage in types for group in stage.writes)]
    if torque_tips(scenario.robot):
        groups += [channels.TIP_TORQUE, channels.TIP_TORQUE_REF]
    return Setup(
        robot=scenario.robot,
        layout=Layout(scenario.robot, groups),
        period=scenario.period,
        realtime=realtime,
        speed=scenario.speed,
        folder=scenario.path.parent,
        source=str(scenario.path),
    )


def make_stage(kind: type[Stage], scenario: Scenario, setup: Setup) -> Stage:
    """Make one of the scenario's stages. Close it when the run ends."""
    settings: Any = getattr(scenario.settings, kind.section) or kind.settings_type()
    if issubclass(kind, TrajectoryGenerator):
        return kind(setup, settings, scenario.settings.reference, scenario.reload)
    return kind(setup, settings)


def planned_curves(scenario: Scenario) -> Curves:
    """Return what the reference asks of a robot that is at its start pose, before any limit."""
    player = Player(scenario.robot)
    player.place(scenario.start)
    limits = channel_limits(scenario.robot, scenario.settings.generator)
    return _reference(scenario).plan(player.values(), limits)


def _check_feeling(scenario: Scenario, tip: str) -> None:
    """Refuse a force on a tip whose sensor is not wired, or that has no way to feel one."""
    robot = scenario.robot
    in_file = robot.settings.sensors.force
    if tip not in robot.sensors.force and (in_file is None or tip in in_file):
        lack = f"needs a force sensor on '{tip}', and {robot.path.name} has none here."
        cure = scenario.backend.force_sensor_cure
        if tip in feeling_tips(robot):
            cure += " Or leave it out of sensors.force, to press on an estimate."
        raise scenario.document.error(("reference",), f"{lack} {cure}")
    if tip not in feeling_tips(robot):
        lack = (
            f"needs a force sensor on '{tip}', and {robot.path.name} has none, nor the tension or "
            "joint sensors on tendons, or the efforts of position motors, to estimate it from."
        )
        cure = scenario.backend.force_sensor_cure
        raise scenario.document.error(("reference",), f"{lack} {cure}")
    if tip not in robot.sensors.force and not scenario.settings.safety.cross_checks:
        problem = f"'{tip}' has no force sensor, so it needs their estimate. Set this to true."
        raise scenario.document.error(("safety", "cross_checks"), problem)


def _check_order(scenario: Scenario, stages: Sequence[type[Stage]]) -> None:
    """Refuse a stage ahead of the generator, or one whose node or topic has another's name."""
    if stages[0] is not TrajectoryGenerator:
        cure = f"Give {stages[0].name} an order above {TrajectoryGenerator.order}."
        raise scenario.document.error((stages[0].section,), f"the generator runs first. {cure}")
    for place, stage in enumerate(stages):
        for earlier in stages[:place]:
            if stage.name == earlier.name or stage.topic == earlier.topic:
                problem = f"{stage.name} has the name or the topic of {earlier.name}. Rename one."
                raise scenario.document.error((stage.section,), problem)


def _reference(scenario: Scenario) -> Reference:
    vocabulary = robot_vocabulary(scenario.robot)
    path = scenario.path
    return load_reference(scenario.settings.reference, vocabulary, path.parent, str(path))
