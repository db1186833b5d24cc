"""Each kind of `sim.events` does to a reading what its name says."""

import numpy as np
import pytest

from tendon_control import InputError, Reading, load_robot, load_scenario, simulate
from tendon_control.backends.world.sensor_faults import SensorFault
from tendon_control.backends.world.settings import EventSettings

FINGER = load_robot("finger")


def played(**event):
    """Return what four tensions of 1, 2, 3 and 4 N, which grow by 10 N a second, read."""
    fault = SensorFault(EventSettings(at=2, sensor="tensions", **event), FINGER, period=1.0)
    shown = []
    for t in range(5):
        reading = Reading(FINGER)
        reading.tensions[:] = np.arange(1, 5) + 10 * t
        fault.apply(reading, t)
        shown.append(reading.tensions.copy())
    return np.array(shown)


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ({"kind": "freeze"}, [11, 11, 11]),
        ({"kind": "freeze", "duration": 2}, [11, 11, 41]),
        ({"kind": "nan", "duration": 0.1}, [np.nan, 31, 41]),
        ({"kind": "spike", "size": 5}, [26, 31, 41]),
        ({"kind": "reverse"}, [-21, -31, -41]),
        ({"kind": "saturate", "size": 30}, [21, 30, 30]),
        ({"kind": "scale", "size": 2}, [42, 62, 82]),
        ({"kind": "swap"}, [22, 32, 42]),
        ({"kind": "drift", "size": -3}, [21, 28, 35]),
        ({"kind": "delay", "size": 2}, [1, 11, 21]),
    ],
)
def test_each_kind(event, expected):
    np.testing.assert_array_equal(played(**event)[:, 0], [1, 11, *expected])


def test_a_name_spoils_only_that_sensor():
    assert played(kind="reverse", name="t3")[-1].tolist() == [41, 42, -43, 44]
    assert played(kind="swap", name="t4")[-1].tolist() == [44, 42, 43, 41]


def test_a_stalled_motor_stays_and_moment_arms_scale_the_pose():
    stall = [{"at": 0.1, "kind": "stall", "name": "m3"}]
    _, log = simulate("finger_free", {"sim.events": stall, "duration": 0.2})
    assert np.ptp(log["m3/motor_position"][130:]) < 1e-7 < np.ptp(log["m4/motor_position"][130:])
    _, log = simulate("finger_free", {"sim.moment_arm_scale": 1.25, "tension.trim_rate": 0})
    assert log["pip/position"][-1] == pytest.approx(-1.25 / 1.25, abs=0.01)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"kind": "scale", "sensor": "force"}, "scale needs a size"),
        ({"kind": "delay", "sensor": "force", "size": 1e6}, "0 to 10 s"),
        ({"kind": "reverse", "sensor": "joints", "name": "pipp"}, "Did you mean 'pip'"),
        ({"kind": "stall", "name": "t1"}, "no actuator"),
    ],
)
def test_a_bad_event_is_refused(event, message):
    with pytest.raises(InputError, match=message):
        load_scenario("finger_free", {"sim.events": [{"at": 0} | event]})
