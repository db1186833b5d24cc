"""The files that only ROS's own tools read agree with the code."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from tendon_control import __version__
from tendon_control.control.stage import Stage
from tendon_control.core.files.paths import share_folder
from tendon_control.ros.plan import scenario_plan
from tendon_control.scenario.load import load_scenario

ROOT = Path(__file__).parents[2]


def test_the_manifest_names_every_ros_package_that_is_imported():
    manifest = ElementTree.parse(ROOT / "package.xml")
    code = "".join(path.read_text() for path in (ROOT / "src/tendon_control/ros").glob("*.py"))
    pattern = r"^(?:from|import) (\w+_(?:msgs|srvs|interfaces)|rclpy|launch\w*|ament\w+|xacro)\b"
    imported = set(re.findall(pattern, code, re.MULTILINE))
    assert len(imported) > 10
    assert imported <= {element.text for element in manifest.findall("exec_depend")}
    assert manifest.findtext("version") == __version__


def test_ros2_run_has_a_program_for_every_stage():
    shipped = [kind for kind in Stage.__subclasses__() if kind.__module__.startswith("tendon_")]
    assert {kind.name for kind in shipped} <= {path.name for path in (ROOT / "nodes").iterdir()}


@pytest.mark.parametrize(
    ("scenario", "view"),
    [("finger_press", "finger"), ("hand_pinch", "hand"), ("arm_circle", "arm")],
)
def test_each_robot_gets_its_rviz_config_with_relative_topics(scenario, view):
    plan = scenario_plan(load_scenario(scenario))
    assert Path(plan["rviz"]).stem == view
    config = yaml.safe_load(Path(plan["rviz"]).read_text())["Visualization Manager"]
    assert config["Global Options"]["Fixed Frame"] == plan["root"]
    topics = [v["Value"] for shown in config["Displays"] for k, v in shown.items() if "Topic" in k]
    assert topics == ["robot_description", "markers"]


def test_the_ros2_control_block_has_the_safe_form():
    plan = scenario_plan(load_scenario(share_folder() / "config/ros2_control/serve.yaml"))
    system = ElementTree.fromstring(plan["description"]).find("ros2_control")
    assert [joint.get("name") for joint in system.findall("joint")] == ["mcp_side", "mcp", "pip"]
    assert system.findtext("hardware/param[@name='trigger_joint_command_threshold']") == "-1"
    assert not system.findall("joint//param")
