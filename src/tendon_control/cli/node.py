"""`tendonctl node`: one part of a scenario's node graph. `ros2 run` and launch files start this."""

import argparse
import json

from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.cli import run as run_command
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.model.load import load_robot
from tendon_control.ros import require_ros
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import stage_types

_NAMES = """a stage, such as ik_solver; hardware; display; controllers (every stage); pipeline (all
of these); poser (joint_states for a ROBOT that nothing drives); or plan (print what a launch file
needs, as JSON)"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments: a name, and those of `run`."""
    parser.add_argument("name", metavar="NAME", help=_NAMES)
    run_command.add_arguments(parser)
    parser.add_argument("--run", type=float, help=argparse.SUPPRESS)  # given by `run --separate`
    kinds = ("scenario", "robot", "mock")  # what `plan` is for
    parser.add_argument("--of", choices=kinds, default="scenario", help=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> int:
    """Run until the run ends, or for a node without the hardware until Ctrl-C."""
    if arguments.name == "pipeline":
        return run_command.run(arguments)
    if arguments.name == "plan":
        _print_plan(arguments)
        return 0
    require_ros()
    if arguments.name == "hardware":
        stages = [kind.name for kind in stage_types(run_command.load(arguments))]
        arguments.without += [*stages, "display"]
        return run_command.run(arguments)
    if arguments.name == "poser":
        _run_poser(arguments)
    else:
        _run_without_hardware(arguments)
    return 0


def _print_plan(arguments: argparse.Namespace) -> None:
    from tendon_control.ros.plan import robot_plan, scenario_plan

    if arguments.of == "robot":
        plan = robot_plan(load_robot(arguments.scenario))
    else:
        plan = scenario_plan(run_command.load(arguments), mock=arguments.of == "mock")
    print(json.dumps(plan))


def _run_poser(arguments: argparse.Namespace) -> None:
    from tendon_control.ros.alone import pose
    from tendon_control.ros.session import Session

    robot = load_robot(arguments.scenario)  # for this node, that argument names a robot
    with Session(arguments.ros_args, arguments.namespace) as session:
        pose(session, robot)


def _run_without_hardware(arguments: argparse.Namespace) -> None:
    """Run one stage, every stage, or the display."""
    from tendon_control.ros.alone import serve
    from tendon_control.ros.session import Session

    scenario = run_command.load(arguments)
    names = _chosen_nodes(scenario, arguments.name, arguments.without)
    # `run --separate` has made the hardware, so it knows, and says, whether time waits.
    started_by_run = arguments.run is not None
    realtime = arguments.realtime or (not started_by_run and _is_live(scenario))
    with Session(arguments.ros_args, arguments.namespace) as session:
        serve(session, scenario, names, realtime, arguments.run)


def _chosen_nodes(scenario: Scenario, name: str, without: list[str]) -> list[str]:
    """Return the nodes that NAME stands for. Raises InputError if there are none."""
    stages = [kind.name for kind in stage_types(scenario)]
    known = [*stages, "display", "controllers", "hardware", "pipeline"]
    if name not in known:
        raise InputError(f"{scenario.path}: has no node {shorten(name)}. {suggest(name, known)}")
    if name != "controllers":
        return [name]
    chosen = [stage for stage in stages if stage not in without]
    if not chosen:
        raise InputError("--without leaves no controller to run.")
    return chosen


def _is_live(scenario: Scenario) -> bool:
    """Return whether it runs in real time unasked."""
    serves = scenario.section(Ros2ControlSettings).serve
    return serves or scenario.duration is None or not scenario.backend.simulated
