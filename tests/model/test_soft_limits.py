"""A URDF's `<safety_controller>` narrows what is commanded, and not the mechanism."""

import numpy as np
import pytest
from stepper_rigs import write_robot

from tendon_control import load_robot, simulate

INERTIAL = """<inertial><mass value="0.2"/>
  <inertia ixx="1e-3" iyy="1e-3" izz="1e-3" ixy="0" ixz="0" iyz="0"/></inertial>"""
SOFT = 'soft_lower_limit="-1" soft_upper_limit="1"'


def elbow(folder, soft, kind="revolute", **file):
    (folder / "elbow.urdf").write_text(f"""<robot name="elbow">
      <link name="base"/><link name="fore">{INERTIAL}</link>
      <joint name="elbow" type="{kind}"><parent link="base"/><child link="fore"/>
        <axis xyz="0 0 1"/><limit lower="-1.5" upper="1.5" velocity="2" effort="10"/>
        <safety_controller {soft} k_velocity="10"/></joint></robot>""")
    return write_robot(folder, {"urdf": "elbow.urdf", **file})


@pytest.mark.parametrize(
    ("soft", "expected"),
    [
        (SOFT, (-1, 1)),
        ("", (-1.5, 1.5)),
        ('soft_upper_limit="1"', (-1.5, 1)),
        ('soft_lower_limit="0.5"', (0.5, 1.5)),
        ('soft_lower_limit="0" soft_upper_limit="0"', (-1.5, 1.5)),
        ('soft_lower_limit="0" soft_upper_limit="9"', (0, 1.5)),
        ('soft_lower_limit="-inf" soft_upper_limit="inf"', (-1.5, 1.5)),
    ],
)
def test_soft_limits_only_narrow_the_range(tmp_path, caplog, soft, expected):
    robot = load_robot(elbow(tmp_path, soft))
    assert (robot.limits.lower[0], robot.limits.upper[0]) == expected
    assert robot.actuators[0].travel == (-1.5, 1.5)  # where a homing switch would be
    assert expected[0] <= robot.home[0] <= expected[1]
    assert not caplog.text


@pytest.mark.parametrize(("lower", "upper"), [(1, -1), (2, 3), (0.5, 0.5)])
def test_those_that_leave_no_room_are_ignored_with_a_warning(tmp_path, caplog, lower, upper):
    robot = load_robot(elbow(tmp_path, f'soft_lower_limit="{lower}" soft_upper_limit="{upper}"'))
    assert (robot.limits.lower[0], robot.limits.upper[0]) == (-1.5, 1.5)
    assert "leave it no room" in caplog.text


def test_the_robot_file_replaces_them_and_a_continuous_joint_has_none(tmp_path):
    robot = load_robot(elbow(tmp_path, SOFT, joints={"elbow": {"position": [-0.2, 1.2]}}))
    assert (robot.limits.lower[0], robot.limits.upper[0]) == (-0.2, 1.2)
    assert load_robot(elbow(tmp_path, SOFT, "continuous")).limits.upper[0] == np.inf


@pytest.mark.parametrize("start", [0.0, 1.45])
def test_a_run_ends_at_the_soft_limit_and_says_so(tmp_path, caplog, start):
    scenario = {"robot": str(elbow(tmp_path, SOFT)), "rate": 250, "duration": 2.0}
    scenario |= {"start": {"elbow": start}, "reference": {"elbow": 1.4}}
    result, log = simulate(write_robot(tmp_path, scenario, "scenario.yaml"))
    assert not result.faults
    assert log["elbow/position"][-1] == pytest.approx(1.0, abs=1e-3)
    assert log["elbow/applied"].max() <= max(start, 1.0) + 1e-6
    assert np.abs(np.diff(log["elbow/position"])).max() < 2.1 / 250
    assert "soft limits, -1 to 1" in caplog.text
