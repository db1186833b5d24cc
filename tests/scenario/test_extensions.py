"""Back ends and stages of another package, found through its entry points."""

import io
import sys

import pytest

from tendon_control import InputError, check_backend, load_scenario
from tendon_control.cli.main import main
from tendon_control.scenario.pipeline import stage_types

MODULE = """
import time
from tendon_control import Backend, Hardware, Reading, Settings, Stage, setting

opened = []

class Arm(Hardware):
    def __init__(self, scenario):
        self.reading, self.port = Reading(scenario.robot), scenario.port
        self.reading.motors[:] = self.reading.joints[:] = scenario.start
        self.reading.forces[:] = 0.0
    def open(self):
        opened.append(self.port)
    def read(self):
        return self.reading
    def write(self, commands):
        self.reading.motors[:] = self.reading.joints[:] = commands

class Model(Arm):
    simulated = True

class BusSettings(Settings):
    address: int = setting(..., "", "On the bus.", ge=1)

def on_bus(scenario):
    scenario.section(BusSettings)
    return Arm(scenario)

BUS = Backend(make=on_bus, section="bus", settings_type=BusSettings, takes_port=True)
THIEF = Backend(make=Model, section="safety", settings_type=BusSettings)

def undeclared(scenario):
    return Model(scenario)

class Replaces(Model):
    def write(self, commands):
        self.reading.motors = commands.copy()

class Backwards(Model):
    def write(self, commands):
        self.reading.motors[0] -= commands[0] - self.reading.joints[0]
        self.reading.motors[1:], self.reading.joints[:] = commands[1:], commands

class Slow(Arm):
    def read(self):
        time.sleep(0.004)
        return self.reading

class Brittle(Model):
    def close(self):
        del self.port

class Late(Stage):
    name, topic, section, order = "late", "late", "late", 450
    def update(self, tick):
        pass

class Early(Late):
    section, order = "early", 1
"""
ENTRIES = """
[tendon_control.backends]
arm = theirs:Arm
model = theirs:Model
bus = theirs:BUS
undeclared = theirs:undeclared
replaces = theirs:Replaces
backwards = theirs:Backwards
slow = theirs:Slow
brittle = theirs:Brittle
broken = theirs:absent
[tendon_control.stages]
late = theirs:Late
early = theirs:Early
"""
WAVE = {"reference": {"joint1": "0.785 + 0.1*smoothstep(t/0.5)"}, "duration": 0.6, "expect": {}}
SHORT = ["--no-ros", "--no-record", "--set=duration=0.05", "--set=expect={}", "--set=reference="]


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(entries=ENTRIES):
        (tmp_path / "theirs.py").write_text(MODULE)
        info = tmp_path / "theirs-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
        (info / "entry_points.txt").write_text(entries)
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    sys.modules.pop("theirs", None)


def opened():
    return sys.modules["theirs"].opened


@pytest.mark.parametrize(("typed", "status"), [("start\n", 0), ("no\n", 1), ("", 2)])
def test_a_real_one_opens_only_after_start_is_typed(install, monkeypatch, typed, status):
    install()
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    assert main(["run", "arm_circle", "--hardware=arm", "--set=safety.stale=5", *SHORT]) == status
    assert len(opened()) == (status == 0)


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        ("reference={joint1: 9}", "joint1 leaves its limits"),
        ("reference={x: 9, y: 0, z: 1}", "out of reach"),
        ("reference={joint1: 0.8 + 0.5*sin(20*t)}", "top speed"),
        ("safety.floor=1.1", "through the floor"),
    ],
)
def test_a_real_one_gets_the_checks_before_motion(install, capsys, change, refusal):
    install()
    words = ["arm_circle", "--hardware=arm", "--yes", "--no-ros", "--set=duration=6"]
    assert main(["run", *words, f"--set={change}"]) == 2
    assert refusal in capsys.readouterr().err
    assert not opened()


def test_a_simulated_one_is_not_asked_about(install):
    install()
    assert main(["run", "arm_circle", "--hardware=undeclared", *SHORT]) == 0


def test_its_section_is_checked_and_its_port_arrives(install, capsys):
    install()
    words = ["run", "arm_circle", "--hardware=bus", "--yes", "--set=safety.stale=5", *SHORT]
    assert main(words) == 2
    assert main([*words, "--set=bus.adress=3"]) == 2
    assert main([*words, "--set=bus.address=3", "--port=COM3"]) == 0
    errors = capsys.readouterr().err
    assert "bus: is missing" in errors
    assert "Did you mean 'address'" in errors
    assert opened() == ["COM3"]
    assert load_scenario("arm_circle", {"bus.address": 3}).settings.bus.address == 3  # in `sim` too


def test_an_installed_package_is_not_even_imported_by_other_scenarios(install):
    install()
    stage_types(load_scenario("finger_press"))
    assert "theirs" not in sys.modules


@pytest.mark.parametrize(
    ("entries", "name", "message"),
    [
        (ENTRIES, "broken", "cannot be loaded from theirs:absent.*reinstall theirs"),
        (ENTRIES, "modle", "Did you mean 'model'"),
        ("[tendon_control.backends]\nsim = theirs:Model", "sim", "and theirs both offer"),
        ("[tendon_control.backends]\nthief = theirs:THIEF", "thief", "taken section 'safety'"),
        ("[tendon_control.backends]\nlist = theirs:opened", "list", "Point its entry at a Backend"),
    ],
)
def test_a_bad_entry_is_named(install, entries, name, message):
    install(entries)
    with pytest.raises(InputError, match=message):
        load_scenario("arm_circle", hardware=name)


def test_a_stage_takes_its_place_by_its_order(install):
    install()
    names = [stage.name for stage in stage_types(load_scenario("finger_free", {"late": {}}))]
    assert names == ["trajectory_generator", "ik_solver", "late", "tension_optimizer"]
    with pytest.raises(InputError, match="the generator runs first"):
        stage_types(load_scenario("finger_free", {"early": {}}))


def test_a_malformed_stage_refuses_only_a_scenario_that_uses_it(install, caplog):
    install(ENTRIES + "junk = theirs:opened\n")
    assert "late" in [
        stage.name for stage in stage_types(load_scenario("finger_free", {"late": {}}))
    ]
    assert "Left out: the stage 'junk' must be a subclass" in caplog.text
    with pytest.raises(InputError, match="'junk' must be a subclass"):
        load_scenario("finger_free", {"junk": {}})


def test_our_simulator_conforms():
    assert check_backend("sim", "finger_press") is None


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("undeclared", "simulated=True"),
        ("replaces", "`reading.motors` was replaced"),
        ("backwards", "joint1"),
        ("slow", "longer than a tick"),
        ("brittle", "raised AttributeError"),
    ],
)
def test_the_conformance_check_names_each_mistake(install, name, problem):
    install()
    with pytest.raises(AssertionError, match=problem):
        check_backend(name, "arm_circle", WAVE, may_move=True)


def test_the_conformance_check_moves_no_real_robot_unasked(install):
    install()
    check_backend("model", "arm_circle", WAVE)
    with pytest.raises(InputError, match="may_move"):
        check_backend("arm", "arm_circle", WAVE)
    assert len(opened()) == 1
