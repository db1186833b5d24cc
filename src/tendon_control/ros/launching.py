"""The parts of the launch files.

`ros2 launch` runs in the system's Python, which may lack this package's dependencies. So this
imports none of them, and asks `tendonctl node plan` what a scenario needs.
"""

import json
import shlex
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_prefix
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

PACKAGE = "tendon_control"
Options = dict[str, str]
Plan = dict[str, Any]

_FLAG = ["true", "false"]
# Each argument's default, meaning and choices.
ARGUMENTS: dict[str, tuple[str | None, str, list[str] | None]] = {
    "scenario": (None, "A shipped scenario's name, or a path.", None),
    "hardware": ("sim", "The back end to drive. `tendonctl run --help` lists them.", None),
    "port": ("", "The serial port. Default: found by itself.", None),
    "rviz": ("false", "Show the run in rviz2, in real time.", _FLAG),
    "namespace": ("", "Of every node, topic and service, tf included.", None),
    "separate": ("false", "One process for each node.", _FLAG),
    "record": ("true", "true: a new folder in runs/. false: none. Or the folder.", None),
    "realtime": ("false", "The simulator's clock does not wait for the controllers.", _FLAG),
    "speed": ("1", "How fast the reference is played.", None),
    "set": ("", "KEY=VALUE pairs that replace the scenario's, with spaces between them.", None),
    "without": ("", "The nodes that you start yourself, with spaces between them.", None),
    "yes": ("false", "Start a real robot without waiting for the start service.", _FLAG),
    "use_sim_time": ("false", "Follow the /clock of a simulator behind ros2_control.", _FLAG),
}
# Each robot has a tree and a clock of its own. Outside a namespace these change nothing.
_OWN_TOPICS = [("/tf", "tf"), ("/tf_static", "tf_static"), ("/clock", "clock")]
_ENDING_TIME = "30"  # [s] after Ctrl-C, to come to rest and write the report


def describe(
    make: Callable[[Options], list[Any]], names: Sequence[str] = tuple(ARGUMENTS), **own: Any
) -> LaunchDescription:
    """Return a launch description that calls `make` with the value of every argument.

    Args:
        make: Returns the actions.
        names: Those of ARGUMENTS that the user may give.
        own: By name, another default, or the whole entry of another argument.
    """
    table = ARGUMENTS | {
        name: (entry, *ARGUMENTS[name][1:]) if isinstance(entry, str) else entry
        for name, entry in own.items()
    }
    given = [name for name in table if name in names or name not in ARGUMENTS]

    def perform(context: Any) -> list[Any]:
        options = {name: entry[0] or "" for name, entry in table.items()}
        return make(options | {name: context.launch_configurations[name] for name in given})

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text, choices=choices)
        for name, (default, text, choices) in table.items()
        if name in given
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=perform)])


def scenario_words(options: Options) -> list[str]:
    """Return the arguments with which every node loads the same scenario."""
    words = [options["scenario"], f"--hardware={options['hardware']}"]
    words += [f"--set={assignment}" for assignment in shlex.split(options["set"])]
    realtime = "true" in (options["realtime"], options["rviz"])
    return [*words, f"--speed={options['speed']}", *["--realtime"] * realtime]


def ask_plan(words: Sequence[str]) -> Plan:
    """Return what `tendonctl node plan` prints. Bad input ends the launch before any node."""
    done = subprocess.run([_program("plan"), *words], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.strip())
    return dict(json.loads(done.stdout))


def start(options: Options, package: str, executable: str, **more: Any) -> Node:
    """Return a node in the launch's namespace."""
    namespace = options["namespace"] or None
    more = {"output": "screen", "remappings": _OWN_TOPICS} | more
    return Node(package=package, executable=executable, namespace=namespace, **more)


def scenario_nodes(options: Options, plan: Plan | None = None) -> list[Any]:
    """Return the nodes of `tendonctl run`, with robot_state_publisher and perhaps rviz2."""
    words, without = scenario_words(options), options["without"].split()
    plan = plan or ask_plan(words)
    separate, shown = options["separate"] == "true", options["rviz"] == "true"
    main = [*words, *(f"--without={name}" for name in without), *["--wait-for=markers"] * shown]
    main += [f"--port={options['port']}"] * bool(options["port"])
    if plan["asks_first"]:  # there is no terminal in which to type `start`
        main.append("--yes" if options["yes"] == "true" else "--wait")
    record = options["record"]
    main += {"true": [], "false": ["--no-record"]}.get(record.lower(), [f"--out={record}"])
    follows_clock = options["use_sim_time"] == "true"
    nodes = [
        start(
            options, PACKAGE, "hardware" if separate else "pipeline", arguments=main,
            parameters=[{"use_sim_time": True}] if follows_clock else [],
            on_exit=_end_with_status if not shown else None, sigterm_timeout=_ENDING_TIME,
        )
    ]  # fmt: skip
    for name in [*plan["stages"], "display"] * separate:
        if name not in without:
            nodes.append(_own_process(options, name, words, plan))
    simulated = plan["simulated"] and not plan["has_system"]
    if plan["has_system"] or not plan["shows_robot"]:
        nodes.append(state_publisher(options, plan, simulated or follows_clock))
    return nodes + rviz(options, plan, simulated or follows_clock)


def state_publisher(options: Options, plan: Plan, sim_time: bool) -> Node:
    """Return robot_state_publisher."""
    description = ParameterValue(plan["description"], value_type=str)  # or it is read as YAML
    values = {"robot_description": description, "use_sim_time": sim_time, "publish_frequency": 60.0}
    return start(options, "robot_state_publisher", "robot_state_publisher", parameters=[values])


def rviz(options: Options, plan: Plan, sim_time: bool) -> list[Node]:
    """Return rviz2, if it is asked for. Closing it ends the launch."""
    if options["rviz"] != "true":
        return []
    arguments, values = ["-d", plan["rviz"], "-f", plan["root"]], [{"use_sim_time": sim_time}]
    return [
        start(options, "rviz2", "rviz2", arguments=arguments, parameters=values, on_exit=Shutdown())
    ]


def _program(name: str) -> Path:
    return Path(get_package_prefix(PACKAGE), "lib", PACKAGE, name)


def _own_process(options: Options, name: str, words: list[str], plan: Plan) -> Node:
    """Return one node. Another package's stage has no program here, so `controllers` runs it."""
    if _program(name).exists():
        return start(options, PACKAGE, name, arguments=words)
    others = [f"--without={stage}" for stage in plan["stages"] if stage != name]
    return start(options, PACKAGE, "controllers", arguments=[*words, *others])


def _end_with_status(event: Any, context: Any) -> list[Any]:
    if event.returncode and not context.is_shutdown:
        raise RuntimeError(f"The run ended with status {event.returncode}.")
    return [] if context.is_shutdown else [Shutdown()]
