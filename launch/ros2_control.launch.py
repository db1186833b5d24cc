"""Offer the simulator or the boards to controller_manager, under joint_trajectory_controller."""

import shlex

from launch import LaunchDescription
from tendon_control.ros.launching import (
    ARGUMENTS,
    ask_plan,
    describe,
    scenario_nodes,
    scenario_words,
)
from tendon_control.ros.launching_control import FOLDER, controller_manager, spawner_after_states


def nodes(options: dict[str, str]) -> list[object]:
    """Return our nodes, controller_manager, and what activates its controllers."""
    robot = [f"robot={options['robot']}"] if options["robot"] else []
    options["set"] = f"{shlex.join(['ros2_control.serve=true', *robot])} {options['set']}"
    plan = ask_plan(scenario_words(options))
    return [
        *scenario_nodes(options, plan),
        controller_manager(options, plan),
        spawner_after_states(options, options["controller"]),
    ]


def generate_launch_description() -> LaunchDescription:
    """Return the description."""
    return describe(
        nodes,
        [name for name in ARGUMENTS if name != "use_sim_time"],
        scenario=str(FOLDER / "serve.yaml"),
        robot=("", "In place of the scenario's, which is the finger.", None),
        controllers=("", "Your own parameter file for controller_manager.", None),
        controller=("joint_trajectory_controller", "The one to activate.", None),
    )
