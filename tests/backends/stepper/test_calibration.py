"""Calibration finds how the built robot differs from its file, and the file that keeps it."""

import dataclasses
import re

import numpy as np
import pytest
import yaml
from stepper_rigs import rig, write_robot

from tendon_control.backends.stepper.calibration import (
    Calibration,
    calibrated,
    default_path,
    load_calibration,
    save_calibration,
    wiring_digest,
)
from tendon_control.backends.stepper.calibrator import Calibrator
from tendon_control.backends.stepper.wiring import as_wired, wired_inputs
from tendon_control.core.errors import InputError, RunError
from tendon_control.model.load import load_robot

ARM, STIFFNESS, TOOL = 0.005, 2e4, 0.1
URDF = """<robot name="lever"><link name="base"/><link name="tip"/>
<joint name="j" type="revolute"><parent link="base"/><child link="tip"/><axis xyz="0 0 1"/>
<limit lower="-0.5" upper="0.5" velocity="5" effort="1"/></joint></robot>"""
SENSORS = {  # as the file has them, then as they were built
    "j/position": ((0.5, 2.5), (-0.4, 2.2)),
    "t1/tension": ((20, 0.5), (24, 0.8)),
    "t2/tension": ((20, 0.5), (17, 0.3)),
    "tip/fx": ((10, 2.5), (-11, 2.4)),
    "tip/fy": ((10, 2.5), (10, 2.7)),
    "tip/fz": ((10, 2.5), (10, 2.3)),
}
OFFSETS = np.array([0.0007, -0.0003])  # [m] by which the tendons are longer than the file says


def lever(folder, channels=tuple(SENSORS), built=False):
    """A joint between two tendons."""
    (folder / "lever.urdf").write_text(URDF)
    screw = {"type": "lead_screw", "lead": 0.008, "steps_per_turn": 1600, "travel": [-0.004, 0.004]}
    sensors = {
        name: dict(zip(("pin", "scale", "zero"), (f"A{pin}", *SENSORS[name][built]), strict=True))
        for pin, name in enumerate(channels)
    }
    motors = {f"m{i}": {"axis": i, "home": {"switch": f"D{41 + i}"}} for i in (1, 2)}
    file = {
        "urdf": "lever.urdf",
        "tendons": {
            name: {"moment_arms": {"j": arm}, "stiffness": STIFFNESS, "tension": [2, 80]}
            for name, arm in (("t1", ARM), ("t2", -ARM))
        },
        "co_contraction": 20,
        "actuators": {f"m{i}": screw | {"tendons": [f"t{i}"]} for i in (1, 2)},
        "sensors": {"force": {"tip": {"tool_mass": TOOL}}},
        "boards": {"lever": {"kind": "mega", "motors": motors, "sensors": sensors}},
    }
    return as_wired(load_robot(write_robot(folder, file)))


class Maker:
    """The lever's statics, and a person who does what `calibrate` asks."""

    def __init__(self, bench):
        self.bench, self.held, self.load, self.angle = bench, False, np.zeros(6), 0.0
        bench.mechanism = self.settle
        self.settle()

    def settle(self):
        reeled = self.bench.motors - OFFSETS
        if self.held:
            self.angle = 0.0
        elif reeled.sum() > 0:
            self.angle = (reeled[0] - reeled[1]) / (2 * ARM)
        self.tensions = np.maximum(STIFFNESS * (reeled - ARM * self.angle * np.array([1, -1])), 0)
        self.bench.values[:] = np.r_[self.angle, self.tensions, 0, 0, 9.81 * TOOL] + self.load

    def answer(self, question):
        self.load[:] = 0
        if found := re.search(r"keeps the scale of (t\d/tension|tip/fx)", question):
            self.load[list(SENSORS).index(found[1])] = 12.5
            return "12,5"
        if found := re.match(r"m(\d) should be taut", question):
            left = 1000 * (OFFSETS - self.bench.motors)[int(found[1]) - 1]
            return f"{min(left, 1.5):.2f}" if left > 0.02 else ""
        self.held = question.startswith("Hold") or (self.held and not question.startswith("Let go"))
        return "held" if question.startswith("Hold") else ""


def calibrate(folder, channels=tuple(SENSORS), attended=True):
    built, robot = lever(folder, channels, built=True), lever(folder, channels)
    with rig(robot, truth=built, opened=False) as (driver, bench):
        maker = Maker(bench)
        driver.boards.connect(bench.ports)
        ask = maker.answer if attended else lambda question: ""
        return robot, built, Calibrator(driver.boards, None, ask).run(), maker


def test_calibration_finds_lengths_zeros_and_scales_and_a_run_uses_them(tmp_path):
    robot, built, found, _ = calibrate(tmp_path)
    assert list(found.offsets.values()) == pytest.approx(OFFSETS, abs=3e-5)
    for name, (_, (scale, zero)) in SENSORS.items():
        assert found.sensors[name].scale == pytest.approx(scale, rel=0.015)
        assert found.sensors[name].zero == pytest.approx(zero, abs=0.01)
    save_calibration(found, default_path(robot.path))
    robot = calibrated(robot, load_calibration(tmp_path / "robot.calibration.yaml", robot))
    with rig(robot, truth=built, opened=False) as (driver, bench):
        maker = Maker(bench)
        driver.open()
        assert maker.tensions == pytest.approx([20, 20], abs=0.7)
        assert driver.read().values[2:] == pytest.approx(
            [0, np.nan, 20, 20, 0, 0, 9.81 * TOOL], abs=0.7, nan_ok=True
        )
        assert maker.angle == pytest.approx(0, abs=0.01)
        bench.motors[0] -= 0.003  # the motor slips
        for _ in range(30):
            driver.write(driver.read().motors)
            bench.sleep(0.002)
        assert "lost steps" in driver.read().fault[1]


def test_without_tension_sensors_the_slack_is_taken_up_by_hand(tmp_path):
    _, _, found, maker = calibrate(tmp_path, ())
    assert list(found.offsets.values()) == pytest.approx(OFFSETS, abs=3e-5)
    assert maker.tensions == pytest.approx([20, 20], abs=0.7)


def test_unattended_it_finds_the_internal_tension_and_keeps_the_pose(tmp_path):
    _, _, found, maker = calibrate(tmp_path, ("t1/tension", "t2/tension"), attended=False)
    assert list(found.offsets.values()) == pytest.approx([OFFSETS.mean()] * 2, abs=6e-5)
    assert maker.tensions == pytest.approx([20, 20], abs=1.5)


def test_a_tendon_that_never_gets_taut_is_named(tmp_path):
    with rig(lever(tmp_path, ("t1/tension", "t2/tension")), opened=False) as (driver, bench):
        driver.boards.connect(bench.ports)
        with pytest.raises(RunError, match="m1 reached the end of its travel and felt no tension"):
            Calibrator(driver.boards, None, lambda question: "").run()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ofsets": {}}, "ofsets: unknown key. Did you mean 'offsets'"),
        ({"offsets": {"m11": 0}}, "Did you mean 'm1'"),
        ({"offsets": {"m1": 1.5}}, "more than the whole travel"),
        ({"sensors": {"tip/fx": {"scale": 1, "zeor": 0}}}, "Did you mean 'zero'"),
        ({"sensors": {"tip/fx": {"scale": 0, "zero": 0}}}, "measures nothing"),
        ({"version": 2}, "Upgrade tendon_control"),
        ({"wiring": "sha256:0"}, "measured with other motors or sensors"),
    ],
)
def test_a_calibration_that_does_not_fit_is_refused(tmp_path, changes, message):
    robot, path = as_wired(load_robot("finger")), tmp_path / "c.yaml"
    path.write_text(yaml.safe_dump({"wiring": wiring_digest(robot)} | changes))
    with pytest.raises(InputError, match=message):
        load_calibration(path, robot)


def test_a_change_to_what_was_measured_changes_the_digest_and_an_offset_moves_the_travel():
    robot = as_wired(load_robot("finger"))
    coarser = tuple(dataclasses.replace(a, step=2 * a.step) for a in robot.actuators)
    assert wiring_digest(dataclasses.replace(robot, actuators=coarser)) != wiring_digest(robot)
    sensors = {"tip/fx": {"scale": 4, "zero": 2.5}}
    moved = calibrated(robot, Calibration(wiring="", offsets={"m2": 0.001}, sensors=sensors))
    assert moved.actuators[1].travel == pytest.approx((-0.026, 0.024))
    assert (wired_inputs(moved)["tip/fx"].scale, moved.sensors.force["tip"].limit) == (4, 9.5)
