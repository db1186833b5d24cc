import logging
import time

import numpy as np
import pytest
import ruckig
from scipy.spatial.transform import Rotation
from ticking import Log, Loop

from tendon_control.control.trajectory import watch
from tendon_control.core import channels
from tendon_control.core.errors import InputError
from tendon_control.scenario.load import load_scenario

DT = 0.002
TIP_LIMITS = (1.0, 5.0, 200.0)
CIRCLE = {"x": "1 + 0.5*cos(t)", "y": "1 + 0.5*sin(t)", "z": 1}


def assert_within(positions, limits):
    for order, limit in enumerate(limits, 1):
        assert (np.abs(np.diff(positions, order, axis=0)) / DT**order <= limit * 1.0001).all()


def joint_limits(robot):
    limits = robot.limits
    count = len(robot.dofs)
    return limits.velocity[:count], limits.acceleration[:count], limits.jerk[:count]


def test_a_reference_within_the_limits_is_followed_without_lag():
    log = Loop("arm", CIRCLE).run(6)
    assert_within(log[channels.TIP_POSITION_REF], TIP_LIMITS)
    t = log["t"][1500:]
    assert np.abs(log["tip/x_ref"][1500:] - 1 - 0.5 * np.cos(t)).max() < 1e-9
    assert np.abs(log["tip/vy_ref"][1500:] - 0.5 * np.cos(t)).max() < 1e-5


@pytest.mark.parametrize(
    "formula",
    ["sign(sin(3*t))", "sin(40*t)", "10*t", "mod(t, 0.7)", "1/(t - 1.0001)", "sqrt(1 - t)"],
)
def test_whatever_the_formula_the_limits_hold(formula, caplog):
    loop = Loop("arm", {"joint3": formula})
    positions = loop.run(4)[channels.JOINT_POSITION_REF]
    assert_within(positions, joint_limits(loop.robot))
    assert (np.abs(positions[:, 2] - np.radians(15)) <= np.radians(135) + 1e-6).all()
    assert len(caplog.records) <= 3


@pytest.mark.parametrize("shape", ["mod({} * t, 1)", "abs(mod({} * t, 2) - 1)", "sin({} * t)^2"])
@pytest.mark.parametrize("speed", [0.3, 0.7, 0.8, 1, 1.19, 1.5, 3, 10, 50, 250])
def test_a_reference_that_is_too_fast_never_carries_the_joint_away(shape, speed):
    positions = Loop("arm", {"joint3": shape.format(speed)}).run(8)["joint3/position_ref"]
    assert positions.min() > -0.15 and positions.max() < 1.25


@pytest.mark.parametrize("seed", range(3))
def test_whatever_the_live_targets_the_limits_hold(seed):
    random = np.random.default_rng(seed)
    loop = Loop("arm")
    rows = []
    for _ in range(40):
        position = random.uniform(0.5, 1.5, 3)
        turn = random.normal(size=4)
        loop.generator.set_target_pose("tip", position, turn)
        rows += [loop.tick() for _ in range(random.integers(1, 200))]
    log = Log(loop.layout, rows + [loop.tick() for _ in range(3000)])
    assert_within(log[channels.TIP_POSITION_REF], TIP_LIMITS)
    turns = Rotation.from_quat(log[channels.TIP_ORIENTATION_REF])
    assert_within(np.cumsum((turns[1:] * turns[:-1].inv()).as_rotvec(), axis=0), (2, 10, 400))
    assert log[channels.TIP_POSITION_REF][-1] == pytest.approx(position, abs=1e-9)
    assert (turns[-1] * Rotation.from_quat(turn).inv()).magnitude() < 1e-6
    assert_within(log[channels.JOINT_POSITION_CMD], joint_limits(loop.robot)[:1])


def test_a_step_takes_little_longer_than_the_time_optimal_move():
    loop = Loop("arm", {"joint6": 1.0}, generator={"approach": 1})
    wanted = ruckig.InputParameter(1)
    wanted.current_position = [0]
    wanted.target_position = [1]
    limits = ([limit[5]] for limit in joint_limits(loop.robot))
    wanted.max_velocity, wanted.max_acceleration, wanted.max_jerk = limits
    best = ruckig.Trajectory(1)
    ruckig.Ruckig(1).calculate(wanted, best)
    positions = loop.run(2)["joint6/position_ref"]
    assert positions.max() <= 1 + 1e-6
    assert 0.99 < np.argmax(positions > 1 - 1e-6) * DT / best.duration < 1.1


def test_one_target_sent_again_at_10_hz_moves_as_if_sent_once():
    once = Loop("arm")
    often = Loop("arm")
    rows = []
    once.generator.set_target_pose("tip", [1, 0.8, 1.2])
    for _ in range(30):
        often.generator.set_target_pose("tip", [1, 0.8, 1.2])
        rows += [often.tick() for _ in range(50)]
    place = channels.TIP_POSITION_REF
    assert np.abs(Log(often.layout, rows)[place] - once.run(3)[place]).max() < 1e-9


def test_a_joint_trajectory_is_on_time_also_when_sent_again():
    loop = Loop("arm")
    loop.tick()
    for _ in range(20):
        loop.generator.set_joint_trajectory(["joint7", "joint6"], [1, 2], [[0.2, 0.1], [0.5, -0.1]])
        log = loop.run(0.1)
    assert log["joint7/position_cmd"][-1] == pytest.approx(0.5, abs=2e-3)
    with pytest.raises(InputError, match="finite numbers"):
        loop.generator.set_joint_target(["joint6"], [np.nan])


def test_a_slow_table_in_a_jittery_loop_follows_its_time_column(tmp_path):
    rows = [f"{t:.2f},{1 + 0.3 * np.sin(t):.9f},0.5,1.5" for t in np.arange(400) / 50]
    (tmp_path / "path.csv").write_text("\n".join(["t,x,y,z", *rows]))
    loop = Loop("arm", "path.csv", folder=tmp_path)
    times = np.arange(3500) * DT + np.random.default_rng(0).uniform(0, 0.9 * DT, 3500)
    log = Log(loop.layout, [loop.tick(t) for t in times])
    speeds = np.diff(log[channels.TIP_POSITION_REF], axis=0) / np.diff(times)[:, None]
    assert np.abs(speeds).max() < 1.01 and np.abs(speeds[0]).max() < 0.01
    assert np.abs(log["tip/x_ref"] - 1 - 0.3 * np.sin(times - times[0]))[2000:].max() < 1e-6


def test_waypoints_are_reached_in_turn_and_on_time():
    points = [{"x": 1.2, "y": 1.2, "z": 1, "wait": 0.5}, {"t": 4, "x [mm]": 900}]
    log = Loop("arm", points).run(4.5)
    path = log[channels.TIP_POSITION_REF]
    assert_within(path, TIP_LIMITS)
    assert (np.abs(path - [1.2, 1.2, 1]).max(axis=1) < 1e-6).sum() * DT >= 0.5
    assert path[2000] == pytest.approx([0.9, 1.2, 1], abs=1e-6)


def test_stop_and_start_pause_on_the_path():
    loop = Loop("arm", CIRCLE)
    logs = [loop.run(3)]
    for running in (0, 1):
        loop.running = running
        logs.append(loop.run(2))
    assert np.ptp(logs[1][channels.JOINT_POSITION_CMD][-500:], axis=0).max() < 1e-9
    path = np.vstack([log[channels.TIP_POSITION_REF] for log in logs])
    assert_within(path, TIP_LIMITS)
    assert np.abs(np.hypot(*(path[1400:, :2] - 1).T) - 0.5).max() < 1e-6
    assert np.arctan2(*(path[-1, 1::-1] - 1)) % (2 * np.pi) == pytest.approx(5, abs=0.01)


SAVES = {
    "cut short": ("t,x,y,z\n0,1,1,1\n1,1,1,", "cut short"),
    "emptied": ("", "cut short"),
    "a column lost": ("t,x,y\n0,1,1\n", "no longer has 'tip/z'"),
    "a typing error": ("t,x,y,z\n0,1,1,1\n1,1o,1,1\n", "row 3"),
}


@pytest.mark.parametrize("save", SAVES)
def test_a_broken_save_keeps_the_last_good_reference(save, tmp_path, monkeypatch, caplog):
    broken_text, reason = SAVES[save]
    monkeypatch.setattr(watch, "INTERVAL", 0.0)
    table = tmp_path / "path.csv"
    table.write_text("t,x,y,z\n0,1.2,1,1\n1,1.2,1,1\n2,1.2,1,1\n")
    loop = Loop("arm", "path.csv", folder=tmp_path)
    logs = [loop.run(2)]
    table.write_text(broken_text)
    logs.append(loop.run(1))
    assert (logs[1]["tip/x_ref"] == 1.2).all()
    (warning,) = (record for record in caplog.records if record.levelno == logging.WARNING)
    assert "last good reference" in warning.message and reason in warning.message
    table.write_text("t,x,y,z\n0,0.9,1,1\n")
    logs.append(loop.run(2))
    assert logs[2]["tip/x_ref"][-1] == pytest.approx(0.9)
    assert_within(np.vstack([log[channels.TIP_POSITION_REF] for log in logs]), TIP_LIMITS)


def test_in_real_time_another_process_reads_the_saved_scenario(tmp_path):
    path = tmp_path / "scenario.yaml"
    path.write_text("robot: arm\nreference: {joint6: 0}\n")
    reload = load_scenario(path).reload
    loop = Loop("arm", {"joint6": 0}, reload=reload, realtime=True, source=str(path))
    loop.tick()
    path.write_text("robot: arm\nreference: {joint6: 0.5}\n")
    deadline = time.monotonic() + 120
    while loop.run(0.02)["joint6/position_ref"][-1] == 0 and time.monotonic() < deadline:
        time.sleep(0.02)
    assert loop.run(2)["joint6/position_ref"][-1] == pytest.approx(0.5)
    loop.generator.close()
