"""What happens when the link, a board or a motor fails."""

import os
import random

import numpy as np
import pytest
from stepper_rigs import STEP, play, rig, turntables

from tendon_control.backends.stepper import protocol
from tendon_control.backends.stepper.emulator import BOOT_TIME
from tendon_control.backends.stepper.ports import choose_ports
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.faults import Fault


@pytest.fixture
def robot(tmp_path):
    return turntables(tmp_path, ("uno", 2), motor={"acceleration": 20, "holding_torque": 0.5})


def cruise(driver, bench, duration=0.2):
    start = driver.read().motors.copy()
    return play(driver, bench, lambda t: start + t, duration)


def speeds_after(bench, duration):
    """Return the motors' speeds [rad/s] over each 2 ms, with no host at all."""
    seen = [bench.motors.copy()]
    for _ in range(round(duration / 0.002)):
        bench.sleep(0.002)
        seen.append(bench.motors.copy())
    return np.diff(seen, axis=0) / 0.002


def test_the_handshake_waits_out_the_reset_and_its_junk(robot):
    with rig(robot, opened=False) as (driver, bench):
        driver.boards.connect(bench.ports)
        assert BOOT_TIME < bench.now() < BOOT_TIME + 0.5
        assert driver.boards.links[0].parser.bad_frames >= 1
        assert not bench.boards["b0"].pins.enabled


@pytest.mark.parametrize("how", ["cable pulled", "host killed"])
def test_without_its_host_a_board_ramps_down_within_50_ms_and_keeps_holding(robot, how):
    with rig(robot, latency=0.016, buffer=0.004) as (driver, bench):
        cruise(driver, bench)
        if how == "cable pulled":
            bench.boards["b0"].connected = False
        else:
            driver.boards.links.pop().close()
        speeds = speeds_after(bench, 0.15)[:, 0]
        assert 0.002 * np.argmax(speeds < 0.9) < 0.05
        assert np.diff(speeds).min() >= -20 * 0.002 - 2 * STEP / 0.002  # a ramp, not a stop
        assert not speeds[-10:].any()
        assert bench.boards["b0"].pins.enabled


def test_after_a_silence_the_fault_latches_until_reset(robot):
    with rig(robot) as (driver, bench):
        cruise(driver, bench)
        bench.sleep(0.2)
        assert not np.ptp(cruise(driver, bench), axis=0).any()
        assert "heard nothing for 40 ms" in driver.read().fault[1]
        driver.reset()
        assert np.ptp(cruise(driver, bench)[:, 0]) > 0.15
        assert driver.read().fault is None


def test_a_long_pause_before_the_first_answer_is_no_fault(robot):
    with rig(robot) as (driver, bench):
        driver.read()
        bench.sleep(1.5)
        driver.write(np.zeros(2))
        assert np.ptp(cruise(driver, bench, 0.3)[:, 0]) > 0.25
        assert driver.read().fault is None


@pytest.mark.parametrize(("event", "cause"), [("reset", "was reset"), ("hang", "fell silent")])
def test_a_board_that_restarts_in_mid_move_refuses_motion_until_homed(robot, event, cause):
    with rig(robot) as (driver, bench):
        cruise(driver, bench)
        getattr(bench.boards["b0"], event)()
        seen = cruise(driver, bench, 2.3 if event == "reset" else 0.3)
        assert not np.ptp(seen[5:], axis=0).any()
        assert cause in driver.read().fault[1]
        assert bench.boards["b0"].pins.enabled == (event == "hang")  # the watchdog keeps the hold
        with pytest.raises(RunError, match="Home them first"):
            driver.reset()
        driver.home()
        assert bench.motors == pytest.approx([0, 0], abs=2 * STEP)
        assert np.ptp(cruise(driver, bench)[:, 0]) > 0.15


def test_the_emergency_stop_brakes_and_cannot_be_cleared_while_pressed(robot):
    with rig(robot) as (driver, bench):
        cruise(driver, bench)
        bench.stop_pressed = True
        assert 0.002 * np.argmax(speeds_after(bench, 0.1)[:, 0] < 0.85) <= 0.016
        assert driver.read().fault[0] == Fault.EMERGENCY_STOP
        with pytest.raises(RunError, match="emergency stop is open"):
            driver.reset()
        bench.stop_pressed = False
        assert not np.ptp(cruise(driver, bench), axis=0).any()
        driver.reset()
        assert driver.read().fault is None


def test_all_boards_stop_when_one_faults(tmp_path):
    with rig(turntables(tmp_path, ("uno", 1), ("mega", 1))) as (driver, bench):
        cruise(driver, bench)
        bench.stuck_switches["j1"] = True
        seen = cruise(driver, bench)
        assert not np.ptp(seen[25:], axis=0).any()
        assert "'b1': j1 pressed its switch far from home" in driver.read().fault[1]


def test_noise_on_the_line_moves_nothing_astray(robot, monkeypatch):
    rng, write = random.Random(4), os.write

    def noisy(descriptor, data):
        data = bytearray(data)
        if data and rng.random() < 0.1:
            at = rng.randrange(len(data))
            data[at : at + 1] = rng.choice([b"", bytes([data[at] ^ 1 << rng.randrange(8)])])
        return write(descriptor, data)

    with rig(robot, opened=False) as (driver, bench):
        monkeypatch.setattr(os, "write", noisy)  # both directions go through it
        driver.open()
        seen, link = cruise(driver, bench, 1.0), driver.boards.links[0]
        assert np.diff(seen[100::10], axis=0) / 0.02 == pytest.approx(1.0, rel=0.05)
        assert driver.read().fault is None
        assert link.state.bad_frames > 30
        assert link.parser.bad_frames > 30


def test_a_joint_sensor_finds_the_steps_that_a_stalled_motor_loses(tmp_path):
    sensors = {"j1/position": {"pin": "A1", "scale": 1, "zero": 0.5}}
    robot = turntables(
        tmp_path, ("uno", 2), motor={"holding_torque": 0.5}, wiring={"sensors": sensors}
    )
    with rig(robot) as (driver, bench):
        bench.mechanism = lambda: bench.values.put(1, bench.motors[1])
        bench.loads[1] = 0.1 / robot.actuators[1].per_radian
        cruise(driver, bench)
        assert (driver.read().fault, bench.lost_steps.any()) == (None, False)
        bench.loads[1] *= 4  # under the holding torque, but over the pull-out torque at this speed
        cruise(driver, bench)
        assert driver.read().fault[0] == Fault.LOST_STEPS
        assert driver.read().fault[1].startswith("j1 lost steps")
        assert 1000 < bench.lost_steps[1] < 1600
        with pytest.raises(RunError, match="Home them first"):
            driver.reset()


def test_a_port_that_is_missing_or_no_port_is_named_with_the_cure(robot, tmp_path):
    with pytest.raises(InputError, match=r"does not exist\. Plug the board in"):
        choose_ports(robot.boards, str(tmp_path / "ttyACM0"))
    with pytest.raises(InputError, match="is not a serial port"):
        choose_ports(robot.boards, str(robot.path))
    with pytest.raises(InputError, match="names 2 ports"):
        choose_ports(robot.boards, "a,b")


def test_a_busy_or_forbidden_port_is_named_with_the_cure(robot, monkeypatch):
    with rig(robot, opened=False) as (driver, bench):
        port = bench.boards["b0"].port
        assert choose_ports(robot.boards, port) == {port: "b0"}
        driver.boards.connect(bench.ports)
        with pytest.raises(InputError, match=r"is busy\. Close the program"):
            choose_ports(robot.boards, port)
        with pytest.raises(InputError, match=r"is busy\. Close the program"):
            type(driver.boards)(robot, bench).connect(bench.ports)
        monkeypatch.setattr(os, "access", lambda *_: False)  # nothing is forbidden to root
        with pytest.raises(InputError, match="usermod -aG dialout"):
            choose_ports(robot.boards, port)


def test_the_only_arduino_on_usb_is_found_and_two_are_not_guessed_between(robot, monkeypatch):
    with rig(robot, opened=False) as (_, bench):
        found = [bench.boards["b0"].port]
        monkeypatch.setattr("tendon_control.backends.stepper.ports.usb_ports", lambda: found)
        assert choose_ports(robot.boards, None) == bench.ports
        found.append("another")
        with pytest.raises(InputError, match="Name its port"):
            choose_ports(robot.boards, None)


def test_another_version_or_a_silent_board_is_sent_to_flash(robot, monkeypatch):
    with rig(robot, opened=False) as (driver, bench):
        bench.boards["b0"].connected = False
        with pytest.raises(RunError, match=r"sent nothing in 6 s.*tendonctl flash"):
            driver.open()
    monkeypatch.setattr(protocol, "VERSION", 2)
    with (
        rig(robot, opened=False) as (driver, _),
        pytest.raises(RunError, match=r"protocol 1.*flash"),
    ):
        driver.open()


def test_another_kind_of_board_is_refused(robot, tmp_path):
    mega = turntables(tmp_path, ("mega", 2))
    with (
        rig(robot, truth=mega, opened=False) as (driver, _),
        pytest.raises(InputError, match="not the uno"),
    ):
        driver.open()
