"""Drive ros2_control's mock hardware with our nodes, as they would drive a robot of yours."""

from launch import LaunchDescription
from tendon_control.ros.launching import ask_plan, describe, scenario_nodes, scenario_words
from tendon_control.ros.launching_control import controller_manager, spawner


def nodes(options: dict[str, str]) -> list[object]:
    """Return our nodes, controller_manager, and what activates its controllers."""
    # A scenario's bounds are for our simulator, which has no link to add delay.
    options["set"] = f"rate=250 expect={{}} {options['set']}"
    plan = ask_plan([*scenario_words(options), "--of=mock"])
    return [
        *scenario_nodes(options, plan),
        controller_manager(options, plan),
        spawner(options, "forward_controller"),
    ]


def generate_launch_description() -> LaunchDescription:
    """Declare those of the usual arguments that apply to mock hardware."""
    names = ["scenario", "rviz", "namespace", "separate", "record", "speed", "set", "without"]
    return describe(nodes, names, scenario="arm_circle", hardware="ros2_control")
