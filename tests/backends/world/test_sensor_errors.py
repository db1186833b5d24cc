"""Each error of a simulated sensor, against a closed form."""

import numpy as np
import pytest

from tendon_control.backends.world.sensor_errors import SensorChain, sensor_errors
from tendon_control.backends.world.settings import SimSettings
from tendon_control.model.load import load_robot
from tendon_control.model.reading import Reading

T = np.arange(200) * 0.001
KINDS = {"force": "forces", "joint": "joints", "tension": "tensions"}
each_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(scope="module")
def shown():
    """Return what one kind of the finger's sensors shows (ticks, 3) of a signal that all get."""
    robot = load_robot("finger")

    def run(kind, signal, **sim):
        chain = SensorChain(sensor_errors(robot, SimSettings(**sim), 0.001), 0.001, 0)
        reading = Reading(robot)
        rows = []
        for t, value in zip(T, signal, strict=True):
            values = np.full(len(reading.values), value)
            chain.convert(values, t + 1e-9)
            chain.delay(values, reading.values)
            rows.append(getattr(reading, KINDS[kind]).ravel()[:3].copy())
        return np.array(rows)

    return run


@each_kind
def test_a_filter_answers_a_step_with_an_exponential(shown, kind):
    rows = shown(kind, 2.0 + (T > 0), **{f"{kind}_filter": 0.025})
    assert rows[:, 0] == pytest.approx(3 - np.exp(-T / 0.025))


@each_kind
def test_a_slow_sensor_holds_its_samples(shown, kind):
    rows = shown(kind, T, **{f"{kind}_rate": 80})
    taken_at = np.ceil(np.floor(T * 80 + 1e-6) * 12.5) / 1000
    assert rows[:, 0] == pytest.approx(taken_at)


@each_kind
def test_a_delay_adds_to_the_common_one_for_its_own_kind_only(shown, kind):
    for other in KINDS:
        rows = shown(other, T, delay=0.002, **{f"{kind}_delay": 0.02})
        assert rows[:, 0] == pytest.approx(np.maximum(T - (0.022 if other == kind else 0.002), 0))


@each_kind
def test_rounding_comes_after_the_gain(shown, kind):
    rows = shown(kind, 10 * T, **{f"{kind}_gain": -1.07, f"{kind}_resolution": 0.3})
    assert rows[:, 0] == pytest.approx(0.3 * np.round(-10.7 * T / 0.3))


@pytest.mark.parametrize(
    ("kind", "sim"),
    [
        ("force", {"force_bias": [0, 0.1, 0], "force_drift": [0, 0, -2]}),
        ("joint", {"joint_offset": {"mcp": 0.1}, "joint_drift": {"pip": -2}}),
        ("tension", {"tension_bias": {"t2": 0.1}, "tension_drift": {"t3": -2}}),
    ],
)
def test_bias_and_drift_reach_only_the_named_part(shown, kind, sim):
    expected = np.column_stack([T, T + 0.1, T - 2 * T])
    assert shown(kind, T, **sim) == pytest.approx(expected, abs=1e-8)


def test_a_filter_leaves_the_noise_as_given(shown):
    rows = shown("force", 0 * T, force_filter=0.05, force_noise=0.1)
    assert rows.std() == pytest.approx(0.1, rel=0.1)
