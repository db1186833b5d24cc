"""What was written for release 0.1, or stored by it, still works. Never edit `release_0_1/`."""

import functools
import inspect
import json
import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import tendon_control
from tendon_control import load_robot, load_scenario, simulate
from tendon_control.cli import replay
from tendon_control.cli.main import main
from tendon_control.report.view.saved_log import SavedLog

STORED = Path(__file__).with_name("release_0_1")
API = json.loads((STORED / "api.json").read_text())  # by name, its parameters; `=` has a default


@pytest.mark.parametrize("name", API)
def test_every_name_takes_the_arguments_that_it_took(name):
    owner, _, member = name.partition(".")
    if member in getattr(getattr(tendon_control, owner), "model_fields", ()):
        return
    found = functools.reduce(getattr, name.split("."), tendon_control)
    if API[name] is not None:
        parameters = inspect.signature(found).parameters.values()
        now = [p.name + "=" * (p.default is not p.empty) for p in parameters]
        assert now[: len(API[name])] == API[name]
        assert all(added.endswith("=") for added in now[len(API[name]) :])


def test_the_example_presses_and_then_eases(capsys):
    runpy.run_path(str(STORED / "stages_without_ros.py"))
    forces = [float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()]
    assert forces[-2:] == pytest.approx([6.7, 3.35], abs=0.11)


def test_a_users_hardware_runs_with_the_old_import_paths(capsys):
    runpy.run_path(str(STORED / "own_hardware.py"))
    name, t = capsys.readouterr().out.split()
    assert name == "hardware"
    assert float(t) == pytest.approx(0.302)


def test_the_robot_and_scenario_files_press():
    result, log = simulate(STORED / "scenario.yaml")
    assert result.status == "passed"
    assert log["tip/fy"][-1] == pytest.approx(-6, abs=0.1)


def test_the_attributes_of_a_scenario_keep_their_names():
    scenario = pickle.loads(pickle.dumps(load_scenario(STORED / "scenario.yaml")))
    settings = scenario.settings
    assert (settings.stepper.floor, settings.ros2_control.timeout) == ("none", 0.5)
    assert (settings.grasp, settings.ik.method, settings.sim.force_noise) == (None, "damped", 0.02)
    assert (scenario.hardware, scenario.period, scenario.duration) == ("sim", 0.001, 1.5)
    robot = scenario.robot
    assert (robot.tendons.names[0], robot.actuators[0].speed) == ("t1", 0.075)
    assert robot.sensors.force["tip"].limit == 20


def test_the_boards_keys_and_the_calibration_apply(tmp_path):
    folder = Path(shutil.copytree(STORED, tmp_path / "stored"))
    calibration = folder / "calibration.yaml"
    calibration.write_text(calibration.read_text().replace("scale: 10.0", "scale: 12.0", 1))
    overrides = {"stepper.calibration": str(calibration)}
    scenario = load_scenario(folder / "scenario.yaml", overrides, hardware="serial")
    assert scenario.robot.boards["finger"].sensors["tip/fx"].scale == 12
    safety = scenario.settings.safety
    assert (safety.floor, safety.self_collision) == ("none", False)
    assert load_robot(folder / "robot.yaml").boards["finger"].sensors["tip/fx"].scale == 10


def test_the_estimates_track_from_the_first_second():
    start = {"duration": 1.0, "measure_from": 0.5, "dynamics.adapt": False, "expect": {}}
    untaught = simulate("five_bar_adapt", start)[0]
    taught = simulate("five_bar_adapt", start | {"dynamics.load": str(STORED / "estimates.yaml")})[
        0
    ]
    assert taught.metrics["joint_error"] < 0.2 * untaught.metrics["joint_error"]


def test_the_run_folder_replays(monkeypatch, caplog):
    def press_ctrl_c(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(replay, "time", type("Clock", (), {"sleep": press_ctrl_c}))
    assert main(["replay", str(STORED / "run"), "--view-port", "0"]) == 0
    assert "http://127.0.0.1:" in caplog.text
    table = np.genfromtxt(STORED / "run/log.csv", delimiter=",", skip_header=1)
    assert len(SavedLog(STORED / "run/log.csv").columns) == table.shape[1]
