"""Each fault is injected at 0.8 s, while the finger presses."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from running import columns, fault_names, force, force_error, run_with

from tendon_control.core.errors import RunError
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, simulate
from tendon_control.scenario.run import Run

WANTED = math.hypot(3, 6)
NOISY = {"sim.tension_noise": 0.1, "sim.joint_noise": 1e-4}


def assert_safe(log, force_limit=1.5 * WANTED):
    assert force(log).max() < force_limit
    assert columns(log, "/tension").max() < 150
    assert np.isfinite(columns(log, "/applied")).all()


def assert_at_rest(log):
    assert np.ptp(columns(log, "/applied")[-20:], axis=0).max() < 1e-6


def spoiling(channel, value, start=0.8):
    """A broken node after the last stage."""

    def alter(run, stages):
        def step(tick):
            if tick[0] >= start:
                tick[run.setup.layout.index(channel)] = value

        return [*stages, SimpleNamespace(step=step)]

    return alter


@pytest.mark.parametrize("sensor", ["force", "joints", "tensions", "motors"])
@pytest.mark.parametrize("kind", ["nan", "freeze"])
def test_a_sensor_that_stops_or_freezes(sensor, kind):
    events = [{"at": 0.8, "kind": kind, "sensor": sensor}]
    result, log = simulate("finger_press", NOISY | {"sim.events": events, "duration": 2.5})
    assert_safe(log)
    assert columns(log, "/tension").min() > 2
    if kind == "nan" or sensor == "force" or result.faults:
        assert fault_names(result) == ["sensor_lost"]
        assert_at_rest(log)
    else:
        assert force_error(log)[800:].max() < 0.5


@pytest.mark.parametrize("sensor", ["force", "joints", "tensions", "motors"])
@pytest.mark.parametrize(("kind", "size"), [("spike", 1e3), ("spike", -5.0), ("nan", 0)])
def test_one_wild_sample_is_ridden_out(sensor, kind, size):
    events = [{"at": 0.8, "kind": kind, "sensor": sensor, "size": size, "duration": 0.001}]
    result, log = simulate("finger_press", {"sim.events": events, "duration": 1.1})
    assert not result.faults
    assert_safe(log, 1.25 * WANTED)
    assert force_error(log)[-100:].max() < 0.2


@pytest.mark.parametrize("tendon", ["t1", "t2", "t3", "t4"])
def test_a_snapped_tendon_is_named_and_the_others_are_released(tendon):
    events = [{"at": 0.8, "kind": "snap", "tendon": tendon}]
    result, log = simulate("finger_press", {"sim.events": events, "duration": 3})
    assert fault_names(result) == ["tendon_snapped"]
    assert result.faults[0]["message"].startswith(tendon)
    assert_safe(log, force_limit=20)  # the antagonists' stretch is let loose at once
    assert columns(log, "/tension")[-1].max() < 40


def test_too_much_force_backs_off(tmp_path):
    (tmp_path / "wary.yaml").write_text("extends: finger\nsensors: {force: {tip: {limit: 9}}}")
    motion = [{"at": 0.8, "duration": 0.005, "towards": 0.002}]
    result, log = simulate(
        "finger_press", {"surface.motion": motion, "robot": str(tmp_path / "wary.yaml")}
    )
    assert fault_names(result) == ["force_limit"]
    assert force(log)[-1] < 0.2
    assert_at_rest(log)


def test_too_much_tension_is_released():
    result, log = run_with("finger_press", alter=spoiling("m4/command", 0.025))
    assert fault_names(result)[0] in ("tension_limit", "force_limit")
    assert columns(log, "/tension")[-1].max() < 100


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_command_that_is_no_number_never_reaches_a_motor(value):
    result, log = run_with("finger_press", alter=spoiling("m2/command", value))
    assert fault_names(result) == ["bad_command"]
    assert "m2" in result.faults[0]["message"]
    assert_safe(log)
    assert_at_rest(log)


def test_an_emergency_stop_latches_and_reset_resumes_without_a_jump():
    def try_start(run, stages):
        with pytest.raises(RunError, match="Call reset first"):
            run.supervisor.start()

    actions = {
        0.8: lambda run, _: run.supervisor.emergency_stop(),
        0.9: try_start,
        1.0: lambda run, _: run.supervisor.reset(),
    }
    overrides = {"duration": 2.2, "expect": {}}
    result, log = run_with("finger_press", overrides, actions, waits_for_reset=True)
    applied = columns(log, "/applied")
    assert (fault_names(result), result.status) == (["emergency_stop"], "passed")
    assert np.ptp(applied[805:1000], axis=0).max() == 0
    assert np.abs(np.diff(applied[995:1010], axis=0)).max() < 1e-5
    assert force(log)[700:] == pytest.approx(WANTED, rel=0.1)
    assert force_error(log)[-200:].mean() < 0.1


def test_unanswered_ticks_hold_and_then_latch_while_late_ones_are_used():
    with Run(load_scenario("finger_press"), realtime=True) as run, open_stages(run) as stages:
        supervisor, rows, held_back = run.supervisor, [], None
        run.observers.append(rows.append)
        run.open()
        for number in range(1100):
            tick = supervisor.begin()
            for stage in stages:
                stage.step(tick)
            if held_back is not None:
                assert supervisor.answer(held_back)
                assert not supervisor.answer(held_back)
            held_back = tick if 600 <= number < 800 else None
            if number < 600:
                supervisor.answer(tick)
            supervisor.advance()
        result = run.result()
    log = dict(zip(run.columns, np.array(rows).T, strict=True))
    assert fault_names(result) == ["stale_tick"]
    assert result.faults[0]["t"] == pytest.approx(0.9, abs=0.003)
    assert result.late_ticks == 500
    assert np.array_equal(log["t"], np.round(np.arange(1100) * 0.001, 9))
    assert np.isfinite(log["latency"][:800]).all()
    assert np.isnan(log["latency"][800:]).all()
    assert force(log)[700:] == pytest.approx(WANTED, rel=0.05)


def test_sensors_are_not_zeroed_while_a_tip_presses():
    """The force would read as nothing, and the finger would press twice as hard."""

    def refused(run, stages):
        with pytest.raises(RunError, match="tip presses"):
            run.supervisor.zero_sensors()

    just_before_the_touch = {0.5: lambda run, _: run.supervisor.zero_sensors()}
    result, _ = run_with("finger_press", actions=just_before_the_touch)
    assert result.status == "passed"
    result, _ = run_with("finger_press", actions={0.8: refused})
    assert result.status == "passed"


def test_a_refused_reset_keeps_the_last_good_samples():
    def refused(run, stages):
        with pytest.raises(RunError, match="gives no number"):
            run.supervisor.reset()

    events = [{"at": 0.8, "kind": "nan", "sensor": "joints", "duration": 0.2}]
    actions = {0.9: refused, 1.1: lambda run, _: run.supervisor.reset()}
    result, log = run_with("finger_press", {"sim.events": events}, actions, waits_for_reset=True)
    assert fault_names(result) == ["sensor_lost"]
    assert np.isfinite(columns(log, "_measured")).all()
    assert force(log)[700:] == pytest.approx(WANTED, rel=0.1)


def test_a_simulator_that_falls_behind_lets_its_clock_slip():
    """Making up for every missed period would take longer each time, without end."""
    with Run(load_scenario("finger_free"), realtime=True) as run:
        supervisor = run.supervisor
        run.open()
        for _ in range(10):
            supervisor.begin()
            supervisor.advance(500)
        assert 0.05 < supervisor.t < 0.07
        assert run.hardware.plant.t == pytest.approx(supervisor.t, abs=0.003)
