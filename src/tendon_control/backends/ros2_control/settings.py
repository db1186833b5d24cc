"""The scenario's `ros2_control` section."""

from tendon_control.core.files.settings import Settings, setting

_NAME = r"^/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*$"


class Ros2ControlSettings(Settings):
    """Driving a ros2_control robot (`--hardware ros2_control`), or being one (`serve`)."""

    controller: str = setting(
        "forward_controller",
        "",
        "The forward controller that takes our commands. Give the name that controller_manager "
        "knows it by.",
        pattern=_NAME,
    )
    joints: list[str] = setting(
        [],
        "",
        "That controller's joints, in its order. Give them only if its `joints` parameter cannot "
        "be read.",
    )
    joint_states: str = setting(
        "joint_states",
        "",
        "The topic of the joint state broadcaster. Change it if yours is remapped.",
        pattern=_NAME,
    )
    wrenches: dict[str, str] = setting(
        {},
        "",
        "By tip, the topic of its force-torque broadcaster. A tip that has none here has no force "
        "sensor, and cannot press.",
    )
    wrench_on_sensor: bool = setting(
        True,
        "",
        "Whether a wrench is what the world applies to the tool, as is usual. Set it to false if "
        "your sensor gives what the tool applies.",
    )
    following_error: float = setting(
        0.5,
        "rad",
        "The run stops when a joint is this far from its position command, as when the robot is "
        "off. Lower it to notice that sooner.",
        gt=0,
    )
    timeout: float = setting(
        0.25,
        "s",
        "The run stops when the other side is silent for this long. Raise it for a broadcaster "
        "slower than 10 Hz.",
        gt=0,
    )
    serve: bool = setting(
        False,
        "",
        "Turns the link round: our robot becomes controller_manager's hardware, and follows its "
        "commands. `ros2_control.launch.py` sets this.",
    )
