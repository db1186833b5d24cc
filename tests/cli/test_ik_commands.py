"""`tendonctl ik`, `workspace` and `init`."""

import csv
import io

import numpy as np
import pytest
from example_robots import ARMS, ROBOTS, Oracle
from matplotlib.image import imread
from odd_robots import odd_robot

from tendon_control.cli.main import main
from tendon_control.model.load import load_robot
from tendon_control.scenario.plain import simulate


@pytest.fixture
def ik(tmp_path, capsys):
    def call(robot, targets, *options):
        (tmp_path / "targets.csv").write_text(targets)
        status = main(["ik", str(robot), str(tmp_path / "targets.csv"), *options])
        printed = capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(printed.out))), printed.err

    return call


def placed(robot, row):
    return Oracle(robot).move_to([float(row[joint]) for joint in robot.joints])


@pytest.mark.parametrize("header", ["x,y,z,qx,qy,qz,qw\n", ""])
def test_poses_for_a_bare_urdf(ik, header):
    path, tip = ARMS["Panda"]
    status, rows, _ = ik(path, header + "0.4,0.1,0.4,1,0,0,0\n0.3,-0.2,0.5,,,,\n", "--tip", tip)
    first, second = (placed(load_robot(path), row).pose(tip) for row in rows)
    assert status == 0 and [row["solved"] for row in rows] == ["1", "1"]
    assert first.translation == pytest.approx([0.4, 0.1, 0.4], abs=1e-5)
    assert first.rotation == pytest.approx(np.diag([1, -1, -1]), abs=1e-5)
    assert second.translation == pytest.approx([0.3, -0.2, 0.5], abs=1e-5)


def test_joint_columns_pin_and_a_miss_exits_with_1(ik, caplog):
    table = "t;x [mm];y [mm];z [mm];joint6 (deg)\n0;1000;1000;1000;90\n1;9000;0;0;-22,5\n"
    status, rows, _ = ik("arm", table)
    assert status == 1 and [row["solved"] for row in rows] == ["1", "0"]
    assert [float(row["joint6"]) for row in rows] == pytest.approx([np.pi / 2, -np.pi / 8])
    assert placed(load_robot("arm"), rows[0]).pose("tip").translation == pytest.approx(1, abs=1e-5)
    assert "1 of 2 targets" in caplog.text and "Row 3" in caplog.text


def test_a_path_stays_on_one_branch(ik):
    lines = [f"{0.5 * np.cos(a)},{0.5 * np.sin(a)},0.3,3.1416,0,{a}" for a in np.arange(100) / 20]
    table = "\n".join(["x,y,z,roll,pitch,yaw", *lines])
    status, rows, _ = ik(ARMS["UR5"][0], table, "--tip", "tool0", "--path")
    assert status == 0
    assert np.abs(np.diff(np.array([[*row.values()] for row in rows], float), axis=0)).max() < 0.1


def test_several_tips(ik):
    robot = load_robot("hand")
    pose = Oracle(robot).move_to(robot.home)
    tips = robot.tips[1:3]
    names = ",".join(f"{tip}/{axis}" for tip in tips for axis in "xyz")
    values = ",".join(str(value) for tip in tips for value in pose.pose(tip).translation)
    assert ik("hand", f"{names}\n{values}\n", "--tolerance", "1e-3")[0] == 0
    assert "--tip" in ik("hand", "x,y,z\n0,0,0\n")[2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("x,y\n1,1\n", "no column 'tip/z'"),
        ("x,y,z\n1,1,1\n1,,1\n", "row 3"),
        ("x,y,z,qx,qy,qz,qw\n1,1,1,0,0,0,0\n", "row 2: the quaternion is zero"),
        ("x,y,z,qx,qy,qz,qw\n1,1,1,0,,0,1\n", "row 2"),
        ("x,y,z,joint6\n1,1,1,45\n", "row 2: 'joint6' is 45, outside"),
    ],
)
def test_bad_targets_print_nothing(ik, table, message):
    status, rows, error = ik("arm", table)
    assert (status, rows) == (2, []) and message in error


def test_workspace(tmp_path, capsys):
    assert main(["workspace", "finger", "--samples", "3000", "--out", str(tmp_path / "w.png")]) == 0
    assert "up to 0.125 m" in capsys.readouterr().out
    picture = imread(tmp_path / "w.png")
    assert (picture[..., 2] > picture[..., 0] + 0.1).mean() > 0.005


STRANGERS = {
    "Panda": ARMS["Panda"][0],
    "UR5": ARMS["UR5"][0],
    "hand": ROBOTS / "allegro_hand_description/urdf/allegro_right_hand.urdf",
    "pendulum": ROBOTS / "double_pendulum_description/urdf/double_pendulum_continuous.urdf",
}


@pytest.mark.parametrize("name", [*STRANGERS, "one", "scara", "mimic"])
def test_init_gives_a_scenario_that_runs(name, tmp_path):
    urdf = STRANGERS.get(name) or odd_robot(name, tmp_path).path
    out = tmp_path / "my robot"
    assert main(["init", str(urdf), "--out", str(out)]) == 0
    result, log = simulate(out / "scenario.yaml", {"rate": 200, "duration": 4})
    tip = load_robot(out / "robot.yaml").tips[0]
    assert result.status == "passed" and result.metrics["tip_error"] < 1e-4
    assert max(np.ptp(log[f"{tip}/{axis}"]) for axis in "xyz") > 0.005
    assert name != "Panda" or np.hypot(log[f"{tip}/x"], log[f"{tip}/y"]).min() > 0.3
    assert tip == {"Panda": "panda_hand_tcp", "UR5": "tool0"}.get(name, tip)


def test_init_replaces_nothing_and_its_examples_are_valid(tmp_path):
    arguments = ["init", str(odd_robot("planar", tmp_path).path), "--out", str(tmp_path)]
    assert main(arguments) == 0
    head, _, examples = (tmp_path / "robot.yaml").read_text().partition("say more:")
    (tmp_path / "robot.yaml").write_text(head + examples.replace("\n# ", "\n"))
    assert main(arguments) == 2
    assert load_robot(tmp_path / "robot.yaml").tendons.names == ("flexor", "extensor")
