"""`tendonctl identify`, as a user runs it."""

import io
import sys

import pytest
from identifying import joint_error

from tendon_control import load_robot
from tendon_control.cli.main import main

SCALES = {"t1": 1.2, "t2": 0.8, "t3": 0.85, "t4": 1.15}
PLANT = {"sim.preset": "hobby", "sim.moment_arm_scale": SCALES, "sim.tendon_slack": 0.0006}
BACK_END = """
from tendon_control import Hardware, Reading

opened = []

class Arm(Hardware):
    def __init__(self, scenario):
        self.reading = Reading(scenario.robot)
        self.write(scenario.start)
        self.reading.forces[:] = 0.0
    def open(self):
        opened.append(True)
    def read(self):
        return self.reading
    def write(self, commands):
        self.reading.motors[:] = commands
        self.reading.joints[:] = commands
        self.reading.joints[0] *= -1

class Model(Arm):
    simulated = True
"""


def identify(*words, overrides=()):
    return main(
        ["identify", *words, *(f"--set={key}={value}" for key, value in dict(overrides).items())]
    )


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "rig.py").write_text(BACK_END)
    info = tmp_path / "rig-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: rig\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[tendon_control.backends]\nreal = rig:Arm\nmodel = rig:Model"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("rig", None)


def test_a_slack_hobby_finger_is_measured_and_then_follows(tmp_path, capsys):
    (tmp_path / "mine.png").write_text("a photo")
    words = ["finger", "--out=mine.yaml"]
    assert (
        identify(*words, "--seconds=8", "--set=rate=500", "--record=motion", overrides=PLANT) == 0
    )
    given, found = load_robot("finger"), load_robot("mine.yaml")
    true_arms = given.tendons.routing.arms * list(SCALES.values())
    assert found.settings.extends == "finger"
    assert found.tendons.routing.arms == pytest.approx(true_arms, rel=0.005)
    assert found.tendons.stiffness == pytest.approx(0.9 * given.tendons.stiffness, rel=0.03)
    assert found.tendons.routing.length_at_zero == pytest.approx(0.0006, abs=6e-5)
    assert joint_error("finger_free", PLANT, given, "mine.yaml") < 0.01

    printed = capsys.readouterr().out
    cells = [line.split() for line in printed.splitlines()]
    assert [float(c[2]) for c in cells if c[1:2] == ["backlash"]] == pytest.approx(
        [0.02] * 4, abs=0.005
    )
    lags = {c[0]: float(c[3]) for c in cells if c[1:3] == ["sensor", "lag"]}
    assert (lags["pip"], lags["t1"]) == pytest.approx((0, 31), abs=4)  # ms
    assert "Left alone: force sensor's sign" in printed
    assert (tmp_path / "mine.png").read_text() == "a photo"
    assert (tmp_path / "mine-2.png").read_bytes().startswith(b"\x89PNG")

    # The recording gives the same again, and the command's own files may be replaced.
    assert identify(*words, "--from=motion") == 0
    again = load_robot("mine.yaml")
    assert again.tendons.stiffness == pytest.approx(found.tendons.stiffness, rel=1e-3)
    assert not (tmp_path / "mine-3.png").exists()

    assert identify("arm", "--out=other.yaml", "--from=motion") == 2
    assert "has no column 'joint1/motor_position'" in capsys.readouterr().err
    log = tmp_path / "motion/log.csv"
    log.write_bytes(b"".join(log.read_bytes().splitlines(keepends=True)[:9]) + b"0.5,oops\n")
    assert identify(*words, "--from=motion") == 2
    assert "log.csv, line 10:" in capsys.readouterr().err

    assert identify("mine.yaml", "--out=mine.yaml") == 2
    edited = (tmp_path / "mine.yaml").read_text().replace("version: 1", "version: 1  # mine")
    (tmp_path / "mine.yaml").write_text(edited)
    assert identify(*words) == 2
    assert (tmp_path / "mine.yaml").read_text() == edited


@pytest.mark.usefixtures("installed")
def test_another_package_s_back_end_is_identified_from_a_bare_urdf(tmp_path):
    (tmp_path / "arm.urdf").write_text(load_robot("arm").urdf)
    overrides = {"rate": 100, "start": {"joint1": 0.5, "joint2": 0.35, "joint3": 1.2}}
    assert (
        identify(
            "arm.urdf", "--out=a/b.yaml", "--seconds=4", "--hardware=model", overrides=overrides
        )
        == 0
    )
    assert "urdf: '../arm.urdf'" in (tmp_path / "a/b.yaml").read_text()
    assert load_robot("a/b.yaml").settings.sensors.reversed.joints == ["joint1"]


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize(("typed", "status"), [("no\n", 1), ("", 2)])
def test_a_real_robot_is_not_opened_until_start_is_typed(monkeypatch, tmp_path, typed, status):
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    words = ["servo_arm", "--out=a.yaml", "--seconds=4", "--hardware=real"]
    assert identify(*words, overrides={"rate": 50}) == status
    assert not sys.modules["rig"].opened
    assert not (tmp_path / "a.yaml").exists()


def test_a_fault_writes_nothing(tmp_path, capsys):
    events = {"sim.events": [{"at": 0.05, "kind": "nan", "sensor": "joints"}]}
    assert identify("finger", "--out=a.yaml", "--seconds=4", overrides=events) == 1
    assert "the fault sensor_lost, so nothing was written" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("finger --out a.urdf", "ends in .yaml"),
        ("finger --out base.yaml", "would be lost"),
        ("top.yaml --out base.yaml", "must extend this one"),
        ("finger --out base.yaml/a.yaml", "cannot be written"),
        ("finger --out a.yaml --seconds nan", "give 4 to 80"),
        ("finger --out a.yaml --weight -1", "a mass in kg"),
        ("finger --out a.yaml --weight 5 --seconds 4", "kg at most"),
        ("finger --out a.yaml --weight 0.1 --tip top", "is no tip"),
        ("arm --out a.yaml --weight 0.1 --seconds 4", "no tendon moves tip"),
        ("finger --out a.yaml --port /dev/null", "--port is for a real board"),
        ("finger --out a.yaml --set duration=3", "chooses that itself"),
        ("finger --out a.yaml --set sim.dely=1", "error: --set sim.dely"),
        ("finger --out a.yaml --from . --weight 0.1", "is for a new motion"),
        ("finger --out a.yaml --from .", "summary.json: no such file"),
    ],
)
def test_bad_input_is_refused_before_any_motion(tmp_path, capsys, words, message):
    files = {"base.yaml": "extends: finger", "top.yaml": "extends: base.yaml"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert identify(*words.split()) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "Starting" not in error
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
