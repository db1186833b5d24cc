"""Offer the simulator or the boards to controller_manager, under joint_trajectory_controller."""

import shlex

from launch import LaunchDescription
from tendon_control.ros.launching import (
    ARGUMENTS,
    LaunchArgument,
    ask_plan,
    describe,
    scenario_nodes,
    scenario_words,
)
from tendon_control.ros.launching_control import FOLDER, controller_manager, spawner_after_states


def nodes(options: dict[str, str]) -> list[object]:
    """Return our nodes, controller_manager, and what activates its controllers."""
    overrides = ["ros2_control.serve=true"]
    if options["robot"]:
        overrides.append(f"robot={options['robot']}")
    options["set"] = f"{shlex.join(overrides)} {options['set']}"  # the user's come last, and win
    plan = ask_plan(scenario_words(options))
    return [
        *scenario_nodes(options, plan),
        controller_manager(options, plan),
        spawner_after_states(options, options["controller"]),
    ]


def generate_launch_description() -> LaunchDescription:
    """Declare the usual arguments, and `robot`, `controllers` and `controller`."""
    return describe(
        nodes,
        [name for name in ARGUMENTS if name != "use_sim_time"],
        scenario=str(FOLDER / "serve.yaml"),
        robot=LaunchArgument("", "The robot to offer, in place of the scenario's finger."),
        controllers=LaunchArgument("", "Your own parameter file for controller_manager."),
        controller=LaunchArgument("joint_trajectory_controller", "The controller to activate."),
    )
