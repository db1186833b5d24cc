"""Show a robot in rviz2, with nothing driving it. A JointState on `joint_targets` poses it."""

from launch import LaunchDescription
from tendon_control.ros.launching import (
    PACKAGE,
    LaunchArgument,
    ask_plan,
    describe,
    rviz,
    start,
    state_publisher,
)


def nodes(options: dict[str, str]) -> list[object]:
    """Return the poser, robot_state_publisher and rviz2."""
    plan = ask_plan([options["robot"], "--of=robot"])
    poser = start(options, PACKAGE, "poser", arguments=[options["robot"]])
    return [
        poser,
        state_publisher(options, plan, sim_time=False),
        *rviz(options, plan, sim_time=False),
    ]


def generate_launch_description() -> LaunchDescription:
    """Declare the arguments `robot`, `rviz` and `namespace`."""
    robot = LaunchArgument("finger", "A shipped robot, a robot file, or a bare URDF or xacro file.")
    return describe(nodes, ["rviz", "namespace"], robot=robot, rviz="true")
