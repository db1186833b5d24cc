"""The hand and the one-flexor finger in PyBullet, judged by the log's true values."""

import numpy as np
import pytest
from hands import ring_scenario
from scipy.spatial.transform import Rotation

from tendon_control.cli.main import main
from tendon_control.scenario.plain import simulate

WEIGHT = 0.981  # [N]
FRICTION = 0.6
# The same pushes, with less rest between them.
BRIEF = {"duration": 3.6} | {f"object.pushes.{i}.at": 1.9 + 0.55 * i for i in range(3)}


def columns(log, owner, *names):
    return np.column_stack([log[f"{owner}/{name}"] for name in names])


def assert_held(result, log):
    assert result.status == "passed"
    free = log["object/supported"] == 0
    start = np.argmax(free) - 1
    places = columns(log, "object", "x", "y", "z")
    turns = Rotation.from_quat(columns(log, "object", "qx", "qy", "qz", "qw"))
    drift = np.linalg.norm(places[free] - places[start], axis=1).max()
    turn = (turns[free] * turns[start].inv()).magnitude().max()
    assert drift < 0.002
    assert turn < np.radians(5)
    assert [result.metrics[f"object_{name}"] for name in ("drift", "turn")] == pytest.approx(
        [drift, turn], rel=1e-4
    )
    tensions = np.array([values for name, values in log.items() if name.endswith("/tension")])
    assert 2 < tensions.min() <= tensions.max() < 150


def test_hand_pose():
    result, log = simulate("hand_pose")
    assert result.status == "passed"
    for digit in ("thumb", "index", "middle", "ring", "little"):
        reached = columns(log, f"{digit}_tip", "x", "y", "z")
        wanted = columns(log, f"{digit}_tip", "x_ref", "y_ref", "z_ref")
        assert np.linalg.norm(reached - wanted, axis=1).max() < 5e-4
        assert np.ptp(reached, axis=0).max() > 0.02


@pytest.mark.parametrize("scenario", ["hand_grasp", "hand_pinch"])
def test_the_grip_follows_the_load_and_saves_30_percent(scenario):
    result, log = simulate(scenario)
    assert_held(result, log)
    t = log["t"]
    grip = log["object/grip"]
    pushes = columns(log, "object", "push_x", "push_y", "push_z")
    assert np.abs(pushes).max(axis=0) == pytest.approx([2 * WEIGHT] * 3)
    resting, pushed, after = (grip[abs(t - at) < 0.1].mean() for at in (4.3, 7.75, 8.8))
    assert pushed > 2 * resting
    assert after == pytest.approx(resting, rel=0.1)
    # No constant grip below this bears the weight and the downward push together.
    assert grip[log["object/supported"] == 0].mean() < 0.7 * 3 * WEIGHT / FRICTION


def test_a_heavy_slippery_ball():
    ball = {"object.shape": "sphere", "object.mass": 0.2, "object.friction": 0.4}
    assert_held(*simulate("hand_grasp", BRIEF | ball | {"grasp.friction": 0.36}))


def test_a_slippery_object_falls_and_the_run_says_so(caplog, tmp_path):
    slippery = ["--set", "object.friction=0.02", "--set", "object.support_until=0.9"]
    assert main(["run", "hand_grasp", "--no-ros", "--out", str(tmp_path), *slippery]) == 1
    assert "The object fell" in caplog.text
    assert "Friction margin" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("drive", ["tendons", "joint motors", "one flexor each", "shared motor"])
def test_other_hands_hold_with_the_default_settings(drive, tmp_path):
    result, log = simulate(ring_scenario(tmp_path, 3, drive))
    assert result.status == "passed"
    assert result.metrics["object_drift"] < 0.003
    assert log["object/grip"].max() < 10


@pytest.mark.parametrize("stiffness", [1e3, 1e5])
def test_one_flexor_closes_and_regulates_the_force_that_it_can(stiffness):
    result, log = simulate("flexor_press", {"surface.stiffness": stiffness})
    assert result.status == "passed"
    assert np.abs(log["tip/fy"][log["t"] > 1.4] + 2).max() < 0.05


def test_check_says_what_one_flexor_controls(capsys):
    assert main(["check", "flexor_finger"]) == 0
    printed = capsys.readouterr().out
    assert "control 1 of the 3 degrees of freedom" in printed
    assert "tip presses with up to" in printed
