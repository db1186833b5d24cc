"""The parts of the launch files.

`ros2 launch` runs in the system's Python, which may lack this package's dependencies. So this
imports none of them, and asks `tendonctl node plan` what a scenario needs.
"""

import json
import shlex
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ament_index_python.packages import get_package_prefix
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

PACKAGE = "tendon_control"
Options = dict[str, str]  # the value of every launch argument, by name
Plan = dict[str, Any]  # what `tendonctl node plan` prints; `ros.plan` lists the keys


class LaunchArgument(NamedTuple):
    """One `name:=value` that a launch file takes."""

    default: str | None  # None: the user must give it
    description: str
    choices: list[str] | None = None


def _flag(description: str) -> LaunchArgument:
    return LaunchArgument("false", description, ["true", "false"])


ARGUMENTS = {
    "scenario": LaunchArgument(None, "A shipped scenario's name, or a path."),
    "hardware": LaunchArgument("sim", "The back end to drive. `tendonctl run --help` lists them."),
    "port": LaunchArgument("", "The serial port. Default: found by itself."),
    "rviz": _flag("Show the run in rviz2, in real time."),
    "namespace": LaunchArgument("", "The namespace of every node, topic and service, tf included."),
    "separate": _flag("Give each node a process of its own."),
    "record": LaunchArgument("true", "true: a new folder in runs/. false: none. Or the folder."),
    "realtime": _flag("The simulator's clock does not wait for the controllers."),
    "speed": LaunchArgument("1", "How fast the reference is played."),
    "set": LaunchArgument(
        "", "KEY=VALUE pairs that replace the scenario's, with spaces between them."
    ),
    "without": LaunchArgument("", "The nodes that you start yourself, with spaces between them."),
    "yes": _flag("Start a real robot without waiting for the start service."),
    "use_sim_time": _flag("Follow the /clock of a simulator behind ros2_control."),
}
# Each robot has a tree and a clock of its own. Outside a namespace these change nothing.
_OWN_TOPICS = [("/tf", "tf"), ("/tf_static", "tf_static"), ("/clock", "clock")]
_ENDING_TIME = "30"  # [s] after Ctrl-C, to come to rest and write the report
_TF_RATE = 60.0  # [Hz] above that of `joint_states`, so that none is dropped


def describe(
    make: Callable[[Options], list[Any]], names: Sequence[str] = tuple(ARGUMENTS), **own: Any
) -> LaunchDescription:
    """Return a launch description that calls `make` with the value of every argument.

    Args:
        make: Takes the options, and returns the launch's actions.
        names: Those of ARGUMENTS that the user may give. The others keep their defaults.
        own: By name, either another default for one of ARGUMENTS, or a new argument as a
            LaunchArgument or a plain tuple of its three fields.
    """
    arguments = dict(ARGUMENTS)
    for name, entry in own.items():
        if isinstance(entry, str):
            arguments[name] = ARGUMENTS[name]._replace(default=entry)
        else:
            arguments[name] = LaunchArgument(*entry)
    offered = [name for name in arguments if name in names or name not in ARGUMENTS]

    def perform(context: Any) -> list[Any]:
        defaults = {name: argument.default or "" for name, argument in arguments.items()}
        given = {name: context.launch_configurations[name] for name in offered}
        return make(defaults | given)

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, (default, text, choices) in arguments.items()
        if name in offered
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=perform)])


def scenario_words(options: Options) -> list[str]:
    """Return the command-line arguments with which every node loads the same scenario."""
    words = [options["scenario"], f"--hardware={options['hardware']}"]
    words += [f"--set={assignment}" for assignment in shlex.split(options["set"])]
    words.append(f"--speed={options['speed']}")
    if options["realtime"] == "true" or options["rviz"] == "true":
        words.append("--realtime")
    return words


def ask_plan(words: Sequence[str]) -> Plan:
    """Return what `tendonctl node plan WORDS...` prints.

    Raises:
        RuntimeError: With that command's message, so that bad input ends the launch at once.
    """
    done = subprocess.run([_program("plan"), *words], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.strip())
    return dict(json.loads(done.stdout))


def start(options: Options, package: str, executable: str, **more: Any) -> Node:
    """Return the action that starts a program in the launch's namespace. `more` goes to `Node`."""
    namespace = options["namespace"] or None
    more = {"output": "screen", "remappings": _OWN_TOPICS} | more
    return Node(package=package, executable=executable, namespace=namespace, **more)


def scenario_nodes(options: Options, plan: Plan | None = None) -> list[Any]:
    """Return the nodes of `tendonctl run`, with robot_state_publisher and perhaps rviz2.

    Args:
        options: A value for each of ARGUMENTS.
        plan: From `ask_plan`, which is called here if there is none.
    """
    words = scenario_words(options)
    plan = plan or ask_plan(words)
    nodes = [_hardware_process(options, words, plan)]
    if options["separate"] == "true":
        for name in [*plan["stages"], "display"]:
            if name not in options["without"].split():
                nodes.append(_own_process(options, name, words, plan))

    publishes_clock = plan["simulated"] and not plan["has_system"]
    sim_time = publishes_clock or options["use_sim_time"] == "true"
    if plan["has_system"] or not plan["shows_robot"]:
        nodes.append(state_publisher(options, plan, sim_time))
    return nodes + rviz(options, plan, sim_time)


def state_publisher(options: Options, plan: Plan, sim_time: bool) -> Node:
    """Return robot_state_publisher for the plan's robot. With `sim_time` it follows `clock`."""
    values = {
        "robot_description": ParameterValue(plan["description"], value_type=str),  # not as YAML
        "use_sim_time": sim_time,
        "publish_frequency": _TF_RATE,
    }
    return start(options, "robot_state_publisher", "robot_state_publisher", parameters=[values])


def rviz(options: Options, plan: Plan, sim_time: bool) -> list[Node]:
    """Return rviz2 in a list, which is empty unless it is asked for. Closing it ends the launch."""
    if options["rviz"] != "true":
        return []
    node = start(
        options,
        "rviz2",
        "rviz2",
        arguments=["-d", plan["rviz"], "-f", plan["root"]],
        parameters=[{"use_sim_time": sim_time}],
        on_exit=Shutdown(),
    )
    return [node]


def _hardware_process(options: Options, words: list[str], plan: Plan) -> Node:
    """Return the process that owns the run. Unless `separate`, it holds the other nodes too."""
    shown = options["rviz"] == "true"
    arguments = words + [f"--without={name}" for name in options["without"].split()]
    if shown:
        arguments.append("--wait-for=markers")
    if options["port"]:
        arguments.append(f"--port={options['port']}")
    if plan["asks_first"]:  # there is no terminal in which to type `start`
        arguments.append("--yes" if options["yes"] == "true" else "--wait")
    record = options["record"]
    if record.lower() == "false":
        arguments.append("--no-record")
    elif record.lower() != "true":
        arguments.append(f"--out={record}")
    return start(
        options,
        PACKAGE,
        "hardware" if options["separate"] == "true" else "pipeline",
        arguments=arguments,
        parameters=[{"use_sim_time": True}] if options["use_sim_time"] == "true" else [],
        on_exit=None if shown else _end_with_status,  # rviz2 stays open after the run
        sigterm_timeout=_ENDING_TIME,
    )


def _program(name: str) -> Path:
    return Path(get_package_prefix(PACKAGE), "lib", PACKAGE, name)


def _own_process(options: Options, name: str, words: list[str], plan: Plan) -> Node:
    """Return one node. Another package's stage has no program here, so `controllers` runs it."""
    if _program(name).exists():
        return start(options, PACKAGE, name, arguments=words)
    others = [f"--without={stage}" for stage in plan["stages"] if stage != name]
    return start(options, PACKAGE, "controllers", arguments=[*words, *others])


def _end_with_status(event: Any, context: Any) -> list[Any]:
    """End the launch when the run ends. Only an exception makes `ros2 launch` fail."""
    if event.returncode and not context.is_shutdown:
        raise RuntimeError(f"The run ended with status {event.returncode}.")
    return [] if context.is_shutdown else [Shutdown()]
