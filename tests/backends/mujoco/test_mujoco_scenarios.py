"""`--hardware mujoco` as users run it."""

import re
import sys
from pathlib import Path

import mujoco
import pytest
import ros_runs
from running import run_with

from tendon_control.core.errors import InputError
from tendon_control.core.optional_mujoco import OLDEST_MUJOCO
from tendon_control.scenario.plain import simulate

ROOT = Path(__file__).parents[3]
SHIPPED = sorted(path.stem for path in (ROOT / "config/scenarios").glob("*.yaml"))


def in_mujoco(scenario, overrides=None):
    return run_with(scenario, overrides, hardware="mujoco")


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_scenario_meets_its_expect(name):
    result, _ = in_mujoco(name)
    assert result.status == "passed", result.verdict


@ros_runs.needs_ros
def test_the_ros_runner_gives_the_plain_runners_log(tmp_path):
    with ros_runs.run(tmp_path, "finger_free", "--hardware", "mujoco") as over_ros:
        assert over_ros.wait() == 0
    _, plain = in_mujoco("finger_free")
    ros_runs.assert_same_log(over_ros.log, {name: plain[name] for name in over_ros.log})


def test_both_simulators_write_the_same_log_of_a_wrong_plant():
    overrides = {
        "duration": 0.45,
        "object": {"position": [1, 0, 0], "support_until": 0.4},
        "sim.link_length_scale": 1.02,
        "sim.tendon_friction": 0.05,
        "sim.events": [{"at": 0.2, "kind": "lengthen", "tendon": "t3", "size": 5e-5}],
    }
    _, ours = in_mujoco("finger_press", overrides)
    _, theirs = simulate("finger_press", overrides)
    assert list(ours) == list(theirs)
    for suffix, tolerance in (("/position", 1e-3), ("/tension", 0.5), ("/x", 1e-4), ("/z", 1e-4)):
        names = [name for name in ours if name.endswith(suffix)]
        assert names
        for name in names:
            assert ours[name] == pytest.approx(theirs[name], abs=tolerance), name


def test_a_missing_mujoco_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(InputError, match=r"not installed\. Run: pip install mujoco"):
        in_mujoco("finger_free")


def test_too_old_a_mujoco_is_refused_as_setup_says(monkeypatch):
    assert re.findall(r'"mujoco>=(.*?)"', (ROOT / "setup.py").read_text()) == [OLDEST_MUJOCO]
    monkeypatch.setattr(mujoco, "mj_versionString", lambda: "3.1.6")
    with pytest.raises(InputError, match=r"or newer, not 3\.1\.6\. Run: pip install --upgrade"):
        in_mujoco("finger_free")
