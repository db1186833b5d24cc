"""controller_manager and its controllers, for the launch files. See `launching`."""

import atexit
import tempfile
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import RegisterEventHandler
from launch.event_handlers import OnProcessIO

from tendon_control.ros.launching import PACKAGE, Options, Plan, start
from tendon_control.ros.names import SERVING

FOLDER = Path(get_package_share_directory(PACKAGE), "config", "ros2_control")
TOLERANCES = {"goal": 0.01, "trajectory": 0.3}  # [rad] of each joint, at the end and on the way
_SPAWNER_PATIENCE = "300"  # [s] for controller_manager, which may wait for kernels to compile


def controller_manager(options: Options, plan: Plan) -> Any:
    """Return controller_manager, with the controllers of `controllers:=` or the shipped ones."""
    parameters = [options.get("controllers") or _shipped_controllers(plan)]
    return start(
        options, "controller_manager", "ros2_control_node", parameters=parameters, remappings=None
    )


def spawner(options: Options, controller: str) -> Any:
    """Return the program that activates the broadcaster and one controller."""
    # The controller comes first: states on `joint_states` then mean that commands are taken.
    words = [
        controller,
        "joint_state_broadcaster",
        "--controller-manager-timeout",
        _SPAWNER_PATIENCE,
    ]
    return start(options, "controller_manager", "spawner", arguments=words)


def spawner_after_states(options: Options, controller: str) -> Any:
    """Return `spawner`, held back until our robot sends states: until then it would hold NaN."""
    pending = [spawner(options, controller)]

    def on_output(event: Any) -> Any:
        if pending and SERVING.encode() in event.text:
            return pending.pop()  # so that it starts only once
        return None

    return RegisterEventHandler(OnProcessIO(on_stderr=on_output))


def _shipped_controllers(plan: Plan) -> str:
    """Return the path of a temporary file with the shipped settings and this robot's joints."""
    settings = yaml.safe_load((FOLDER / "controllers.yaml").read_text())
    trajectory = settings["/**/joint_trajectory_controller"]["ros__parameters"]
    trajectory["constraints"] |= {joint: dict(TOLERANCES) for joint in plan["joints"]}
    trajectory["joints"] = list(plan["joints"])
    settings["/**/forward_controller"]["ros__parameters"]["joints"] = list(plan["joints"])
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", delete=False) as file:
        yaml.safe_dump(settings, file)
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return file.name
