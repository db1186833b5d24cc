"""After `clear` nothing moves, and `start` takes the work up again."""

import numpy as np
import pytest
from running import columns, fault_names, force, run_with, vectors

from tendon_control.core.faults import Fault
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run


def call(service):
    return lambda run, _: getattr(run.supervisor, service)()


def cleared(scenario, overrides, stop_at, clear_at, start_at, more=None):
    """Run with an emergency stop, `clear` and `start`. Returns the log, and the paused rows."""
    actions = {clear_at: call("clear"), start_at: call("start")} | (more or {})
    if stop_at is not None:
        actions[stop_at] = call("emergency_stop")
    overrides = {"duration": start_at + 1.5, "expect": {}} | overrides
    result, log = run_with(scenario, overrides, actions, waits_for_reset=True)
    paused = (log["t"] > clear_at + 0.005) & (log["t"] < start_at)
    assert len(result.faults) == 1
    assert not log["fault"][log["t"] > clear_at + 0.005].any()
    assert not log["running"][paused].any()
    assert log["running"][-1]
    return result, log, paused


@pytest.mark.parametrize(
    ("scenario", "overrides", "stop_at"),
    [
        ("arm_circle", {"reference": {"joint1": 2.0, "joint2": 0.9}}, 0.5),
        ("arm_circle", {}, 0.5),
        ("finger_press", {}, 0.1),
        ("finger_press", {}, 1.0),
        ("hand_grasp", {}, 1.5),
    ],
    ids=["joints", "cartesian", "approaching", "pressing", "grasping"],
)
def test_no_motor_is_sent_anywhere_until_start(scenario, overrides, stop_at):
    _, log, paused = cleared(scenario, overrides, stop_at, stop_at + 0.5, stop_at + 1.5)
    assert np.ptp(columns(log, "/applied")[paused], axis=0).max() < 1e-12
    assert np.ptp(columns(log, "/position")[paused], axis=0).max() < 5e-3
    assert np.ptp(columns(log, "/applied")[log["t"] > stop_at + 1.5], axis=0).max() > 0


@pytest.mark.parametrize("scenario", ["hand_grasp", "hand_pinch"])
def test_a_light_grip_keeps_its_object_through_clear_and_start(scenario):
    result, _, _ = cleared(scenario, {"duration": 6.0}, 2.5, 2.7, 3.0)
    assert result.metrics["object_drift"] < 0.003


def test_a_long_pause_in_contact_winds_nothing_up():
    _, log, _ = cleared("finger_press", {}, 1.0, 1.1, 4.0)
    wanted = np.linalg.norm(vectors(log, "tip/f{}_ref")[-1])
    assert force(log)[log["t"] > 4.0].max() < 1.1 * wanted
    assert force(log)[-1] == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize("delay", [0.003, 0.5], ids=["while backing off", "afterwards"])
def test_a_tip_that_backed_off_stays_there(delay):
    def latch(run, _):
        run.supervisor.latch(Fault.FORCE_LIMIT)

    result, log, paused = cleared("finger_press", {}, None, 1.0 + delay, 2.5, {1.0: latch})
    assert fault_names(result) == ["force_limit"]
    at_rest = paused & (log["t"] > 1.05 + delay)
    assert np.ptp(columns(log, "/applied")[at_rest], axis=0).max() < 1e-12
    assert force(log)[-1] == pytest.approx(6.7, abs=0.1)


@pytest.mark.parametrize("scenario", ["arm_circle", "arm_payload", "five_bar_adapt"])
def test_clearing_in_the_middle_of_a_fast_move_brakes_as_the_fault_would(scenario):
    _, log, paused = cleared(scenario, {}, 1.0, 1.005, 2.0)
    actions = {1.0: call("emergency_stop")}
    _, latched = run_with(scenario, {"duration": 2.0}, actions, waits_for_reset=True)
    last = np.flatnonzero(paused)[-1]
    ours = columns(log, "/position")[:last]
    np.testing.assert_allclose(ours, columns(latched, "/position")[:last], atol=2e-3)
    if "adapting" in log:
        assert not log["adapting"][paused].any()


def test_a_target_from_before_the_fault_is_dropped_and_one_after_clear_waits():
    def aim(joint, position):
        return lambda _, stages: stages["generator"].set_joint_target([joint], [position])

    targets = {0.1: aim("joint1", 2.0), 1.2: aim("joint2", 0.6)}
    _, log, paused = cleared("arm_circle", {"reference": None}, 0.5, 1.0, 1.5, targets)
    assert np.ptp(log["joint2/applied"][paused]) == 0
    assert log["joint2/position"][-1] == pytest.approx(0.6, abs=0.01)
    assert log["joint1/position"][-1] == pytest.approx(log["joint1/position"][paused][0], abs=0.01)


def test_a_board_that_braked_by_itself_makes_no_step_after_clear():
    overrides = {"reference": {"joint1": 2.0}, "duration": 2.0, "expect": {}}
    scenario = load_scenario("arm_circle", overrides, hardware="virtual")
    with Run(scenario) as run, open_stages(run) as stages:
        run.waits_for_reset = True
        bench = run.hardware.bench
        held = []

        def between_ticks():
            bench.stop_pressed = 0.8 < run.supervisor.t < 1.0
            if run.supervisor.t > 1.4:
                held.append(bench.motors.copy())
                run.supervisor.clear()

        run_plain(run, stages, between_ticks)
        assert fault_names(run.result()) == ["emergency_stop"]
        assert run.supervisor.fault is None
    assert np.ptp(held, axis=0).max() == 0
