"""Which stages a scenario needs, and how each is made. Both runners share this."""

from collections.abc import Sequence
from typing import Any

from tendon_control.control.grasp.stage import GraspOptimizer
from tendon_control.control.ik.stage import IkSolver
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.impedance.stage import ImpedanceController
from tendon_control.control.stage import Setup, Stage
from tendon_control.control.tendons.stage import TensionOptimizer
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.control.torque.stage import DynamicsController
from tendon_control.control.trajectory.player import Player
from tendon_control.control.trajectory.settings import channel_limits
from tendon_control.control.trajectory.stage import TrajectoryGenerator
from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.reference.curves import Curves
from tendon_control.reference.headings import FORCE, robot_vocabulary
from tendon_control.reference.load import Reference, load_reference
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.on_boards import BOARD_HARDWARE

_DEFAULTS = {"impedance": ImpedanceSettings, "dynamics": DynamicsSettings}


def stage_types(scenario: Scenario) -> list[type[Stage]]:
    """Return the scenario's stages, in order. Raises InputError if the robot cannot serve them."""
    settings, robot, reference = scenario.settings, scenario.robot, _reference(scenario)
    presses = [tip for tip in robot.tips if any(f"{tip}/{f}" in reference.names for f in FORCE)]
    if numb := [tip for tip in presses if tip not in robot.sensors.force]:
        wired = scenario.hardware in BOARD_HARDWARE
        cure = "Wire one under its board's `sensors`." if wired else "Add one under sensors.force."
        if scenario.hardware == "ros2_control":
            cure = "List it under sensors.force, and give its topic under ros2_control.wrenches."
        raise scenario.document.error(
            ("reference",),
            f"needs a force sensor on '{numb[0]}', and {robot.path.name} has none. {cure}",
        )
    types: list[type[Stage]] = [TrajectoryGenerator]
    if settings.grasp:
        if not robot.sensors.force:
            raise scenario.document.error(("grasp",), "needs force sensors on the tips. Add them.")
        types.append(GraspOptimizer)
    if robot.sensors.force and (presses or settings.impedance or settings.grasp):
        types.append(ImpedanceController)
    types.append(IkSolver)
    if any(actuator.effort_driven for actuator in robot.actuators):
        types.append(DynamicsController)
    elif settings.dynamics:
        raise scenario.document.error(
            ("dynamics",),
            f"gives torques, and no motor of {robot.path.name} takes one. Set `control: effort` on "
            "its actuators, or remove this section.",
        )
    if any(actuator.joint < 0 for actuator in robot.actuators):
        types.append(TensionOptimizer)
    return types


def make_setup(scenario: Scenario, types: Sequence[type[Stage]], realtime: bool = False) -> Setup:
    """Return what the stages and the hardware share."""
    scenario.robot.check_mobile()
    groups = [*channels.STATE, *(group for stage in types for group in stage.writes)]
    layout, path = Layout(scenario.robot, groups), scenario.path
    return Setup(
        scenario.robot, layout, scenario.period, realtime, scenario.speed, path.parent, str(path)
    )


def make_stage(kind: type[Stage], scenario: Scenario, setup: Setup) -> Stage:
    """Make one of the scenario's stages. Close it when the run ends."""
    settings: Any = getattr(scenario.settings, kind.section)
    if kind is TrajectoryGenerator:
        return TrajectoryGenerator(setup, settings, scenario.settings.reference, scenario.reload)
    return kind(setup, settings or _DEFAULTS[kind.section]())


def planned_curves(scenario: Scenario) -> Curves:
    """Return what the reference asks of a robot that is at its start pose, before any limit."""
    player = Player(scenario.robot)
    player.place(scenario.start)
    limits = channel_limits(scenario.robot, scenario.settings.generator)
    return _reference(scenario).plan(player.values(), limits)


def _reference(scenario: Scenario) -> Reference:
    vocabulary, path = robot_vocabulary(scenario.robot), scenario.path
    return load_reference(scenario.settings.reference, vocabulary, path.parent, str(path))
