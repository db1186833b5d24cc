"""Steps counted at the pins of the emulated chip, while the driver streams."""

import numpy as np
import pytest
from stepper_rigs import STEP, play, rig, turntables

from tendon_control.backends.stepper.wiring import link_rate

UNO_FORCE = {
    f"l0/f{a}": {"pin": p, "scale": 10, "zero": 2.5}
    for a, p in zip("xyz", ["A1", "A2", "A4"], strict=True)
}


def cells(count):
    names = [f"l{i // 3}/f{'xyz'[i % 3]}" for i in range(count)]
    return {
        name: {"pin": f"D{3 + i}", "type": "hx711", "clock": f"D{12 + i // 3}", "scale": 1e-5}
        for i, name in enumerate(names)
    }


def test_four_axes_make_30000_steps_a_second_at_once_and_lose_none(tmp_path):
    robot = turntables(tmp_path, ("uno", 4), wiring={"sensors": UNO_FORCE})
    with rig(robot) as (driver, bench):
        board, link = bench.boards["b0"], driver.boards.links[0]
        offset, states = bench.motors - driver.read().motors, link.state_count
        seen = play(driver, bench, lambda t: 30_000 * STEP * min(t, 1.2), 1.3)
        assert (seen[600] - seen[350]) / STEP / 0.5 == pytest.approx([30_000] * 4, abs=30)
        assert bench.motors - offset == pytest.approx([3.6] * 4, abs=STEP)
        assert link_rate(robot) == 500
        assert link.state_count - states == pytest.approx(1.3 * 500, abs=1)
        assert (link.state.late_segments, link.state.bad_frames, board.pins.overruns) == (0, 0, 0)
        assert driver.read().fault is None


def test_a_mega_with_seven_axes_and_all_its_sensors_keeps_250_hz(tmp_path):
    sensors = cells(3) | {f"j{i}/position": {"pin": f"A{5 + i}", "scale": 1} for i in range(7)}
    robot = turntables(tmp_path, ("mega", 7), wiring={"sensors": sensors})
    with rig(robot, drift=0.004) as (driver, bench):
        link = driver.boards.links[0]
        bench.mechanism, states = lambda: bench.values.put(range(7), bench.motors), link.state_count
        seen = play(driver, bench, lambda t: 0.29 * (1 - np.cos(10 * t)), 1.0)
        t = np.maximum(np.arange(250) / 250 - driver.link_delay, 0)
        assert np.abs(seen.T - 0.29 * (1 - np.cos(10 * t))).max() < 2.9 * 0.002  # within 2 ms
        assert link_rate(robot) == 250
        assert link.state_count - states == pytest.approx(250, abs=2)
        assert (link.state.late_segments, driver.read().fault) == (0, None)
        assert driver.read().joints == pytest.approx(bench.motors, abs=0.03)


def test_1000_reversals_at_top_speed_lose_no_step_in_a_driver_that_needs_5_us(tmp_path):
    """Each of four axes reverses 250 times, from 31,000 steps/s to the same the other way."""
    robot = turntables(tmp_path, ("uno", 4), travel=(-0.1, 4), motor={"acceleration": 200})
    with rig(robot) as (driver, bench):
        offset = bench.motors - driver.read().motors
        seen = play(driver, bench, lambda t: 3.1 * (0.036 - abs(t % 0.072 - 0.036)), 9.1)
        play(driver, bench, lambda t: 0.0, 0.2)
        speeds, pins = np.diff(seen, axis=0) / STEP * 500, bench.boards["b0"].pins
        fast = [np.sign(axis[np.abs(axis) >= 30_000]) for axis in speeds.T]
        assert sum(np.count_nonzero(np.diff(signs)) for signs in fast) >= 1000
        assert bench.motors - offset == pytest.approx(np.zeros(4), abs=1e-9)
        assert pins.shortest_setup >= 15e-6
        assert pins.shortest_pulse >= 3e-6


def test_the_board_itself_keeps_to_speed_acceleration_and_travel(tmp_path):
    limits = {"speed": 1.0, "acceleration": 10}
    robot = turntables(tmp_path, ("uno", 1), travel=(-0.02, 0.3), motor=limits)
    with rig(robot) as (driver, bench):
        seen = play(driver, bench, lambda t: 50.0, 0.6)[::10, 0]
    assert seen.max() == seen[-1] == pytest.approx(0.3, abs=2 * STEP)
    assert np.diff(seen).max() / 0.02 == pytest.approx(1.0, rel=0.02)
    assert np.abs(np.diff(seen, 2)).max() / 0.02**2 == pytest.approx(10, rel=0.1)


def test_boards_whose_clocks_drift_apart_move_together_and_smoothly(tmp_path):
    robot = turntables(tmp_path, ("uno", 1), ("mega", 1))
    with rig(robot, drift=0.005, latency=0.016) as (driver, bench):
        seen = play(driver, bench, lambda t: 2.0 * t, 1.8)[100:]
    assert np.abs(seen[:, 0] - seen[:, 1]).max() < 2.0 * 0.0025  # within 2.5 ms
    assert np.diff(seen[::5], axis=0) / 0.01 == pytest.approx(2.0, rel=0.03)


def test_a_reversed_motor_turns_the_other_way_at_its_pins(tmp_path):
    robot = turntables(tmp_path, ("uno", 2), wiring={"motors": {"j1": {"reverse": True}}})
    with rig(robot) as (driver, bench):
        play(driver, bench, lambda t: 0.1, 0.2)
        assert bench.boards["b0"].pins.steps[:2] == pytest.approx([1000, -1000], abs=2)


def test_load_cells_that_drift_past_each_other_are_never_garbled(tmp_path):
    robot = turntables(tmp_path, ("mega", 2), wiring={"sensors": cells(6)})
    with rig(robot) as (driver, bench):
        bench.mechanism = lambda: bench.values.fill(-0.37 - bench.now())
        driver.boards.idle(0.2)
        ages = []
        for _ in range(800):
            driver.boards.idle(0.004)
            ages.append(driver.read().forces + 0.37 + bench.now())
    assert 0.025 < np.min(ages) < np.mean(ages) < 0.045
    assert np.max(ages) < 0.1
