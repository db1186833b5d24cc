"""With one bad sensor the robot pushes no harder than it may, and the fault names that sensor."""

import random

import fault_table
import numpy as np
import pytest
from fault_table import Case, outcome
from running import columns, fault_names, force, run_with, vectors

from tendon_control import Hardware, Run, RunError, load_scenario, open_stages, run_plain, simulate
from tendon_control.backends.pybullet.backend import SIM

# The sensors cannot tell these from a sound robot on another surface, or nothing can answer them.
UNSEEN = (
    *("arm force scale high start", "arm force drift up", "arm force delay contact"),
    *("arm stall stall contact (all)", "flexor joints drift up approaching (all)"),
)


def sample(robot, count):
    cases = [c for c in fault_table.cases() if c.robot == robot and not str(c).startswith(UNSEEN)]
    return random.Random(12).sample(cases, count)


def events(sensor, kind, at=0.0, **more):
    return {"sim.events": [{"at": at, "kind": kind, "sensor": sensor} | more], "expect": {}}


@pytest.mark.parametrize(
    "case",
    [*sample("finger", 16), *sample("flexor", 8), *sample("arm", 6), *sample("hand", 2)],
    ids=str,
)
def test_a_sample_of_every_sensor_with_every_fault(case):
    found = outcome(case)
    assert found.is_safe, found
    assert found.is_honest, found


@pytest.mark.parametrize(
    ("case", "named"),
    [
        (("finger", "tensions", "freeze", "start", False), "tension sensor of t"),
        (("finger", "tensions", "scale low", "start", False), "tension sensor of t"),
        (("finger", "tensions", "reverse", "start", False), "tension sensor of t1 reads below"),
        (("finger", "tensions", "scale low", "contact", True), "tension sensor of t4"),
        (("finger", "force", "reverse", "start", False), "force sensor of tip"),
        (("finger", "force", "saturate", "start", False), "force sensor of tip"),
        (("finger", "force", "scale low", "contact", False), "force sensor of tip"),
        (("finger", "joints", "freeze", "start", False), "joint sensor of pip"),
        (("finger", "stall", "stall", "start", True), "does not follow"),
        (("arm", "force", "freeze", "start", False), "no sign of life"),
        (("arm", "force", "freeze", "touch", False), "sensor of tip"),
        (("arm", "force", "reverse", "start", False), "against or across"),
        (("arm", "joints", "reverse", "start", True), "joint sensor of joint5"),
        (("hand", "force", "reverse", "contact", True), "force sensor of thumb_tip"),
        (("hand", "force", "drift up", "start", False), "The force sensor of"),
        (("hand", "joints", "drift down", "approaching", True), "joint sensor of middle_pip"),
        (("finger", "tensions", "scale high", "start", True), "tension sensor of t4"),
        (("flexor", "joints", "saturate", "contact", False), "joint"),
        (("arm", "force", "scale low", "touch", False), "changed its scale"),
        (("arm", "force", "reverse", "approaching", False), "or its sign"),
        (("arm", "force", "drift down", "touch", False), "drive the tip along"),
        (("arm", "joints", "drift up", "touch", False), "The joint sensor of"),
        (("arm", "stall", "stall", "start", False), "does not follow"),
    ],
    ids=lambda value: "-".join(value[:4]) if isinstance(value, tuple) else "",
)
def test_the_sensor_that_disagrees_is_named(case, named):
    found = outcome(Case(*case))
    assert found.is_safe, found
    assert named in found.message


@pytest.mark.parametrize("seed", [*range(8), 318])  # the last rests between two codes
def test_sound_sensors_on_a_wrong_file_give_no_fault(seed):
    assert simulate(*fault_table.wrong_file(seed))[0].faults == []


@pytest.mark.parametrize("scenario", ["finger_press", "flexor_press"])
def test_the_model_feels_the_force_without_its_sensor(scenario):
    _, log = simulate(scenario)
    true = vectors(log, "tip/f{}")[-200:]
    assert vectors(log, "tip/f{}_estimate")[-200:] == pytest.approx(true, abs=0.1)
    assert columns(log, "/tension_estimate")[-1] == pytest.approx(
        columns(log, "/tension")[-1], abs=1
    )
    assert not log["tip/force_doubted"].any()


def test_stretch_alone_finds_a_dead_force_sensor(tmp_path):
    (tmp_path / "robot.yaml").write_text("extends: finger\nsensors: {tensions: false}")
    robot = {"robot": str(tmp_path / "robot.yaml")}
    assert simulate("finger_press", robot)[0].faults == []
    result, log = simulate("finger_press", robot | events("force", "freeze"))
    assert "force sensor of tip" in result.faults[0]["message"]
    assert force(log).max() < 2 * 6.7 + 2


@pytest.mark.parametrize(("kind", "size"), [("scale", 0.3), ("drift", -5.0)])
def test_motor_efforts_vouch_for_a_rigid_arms_sensor(tmp_path, kind, size):
    (tmp_path / "robot.yaml").write_text("extends: servo_arm\nsensors: {efforts: true}")
    robot = {"robot": str(tmp_path / "robot.yaml"), "duration": 2.9}
    assert simulate("arm_press", robot)[0].faults == []
    result, log = simulate("arm_press", robot | events("force", kind, 1.2, size=size))
    assert fault_names(result) == ["sensor_mismatch"]
    assert force(log).max() < 12


def test_commands_alone_cannot_stretch_a_tendon_past_its_bound():
    """A broken node reels every tendon in, while their sensors are frozen."""

    def alter(run, stages):
        commands = [run.setup.layout.index(f"m{motor}/command") for motor in "1234"]

        class Winder:
            def step(self, tick):
                tick[commands] += 0.02 * tick[0]

        return [*stages, Winder()]

    result, log = run_with("finger_free", events("tensions", "freeze"), alter=alter)
    assert result.status == "fault"
    assert 100 < columns(log, "/tension").max() < 150


def test_a_bias_too_large_to_measure_is_not_followed_through_the_air():
    result, log = simulate("finger_press", {"sim.force_bias": [1.2, 0, 0], "expect": {}})
    assert "has a bias" in result.faults[0]["message"]
    assert np.linalg.norm(vectors(log, "tip/{}_offset"), axis=1).max() < 0.004


def test_a_bias_along_the_press_gives_no_slam(tmp_path):
    (tmp_path / "robot.yaml").write_text(
        "extends: servo_arm\nsensors: {force: {tip: {zero: false}}}"
    )
    overrides = {"robot": str(tmp_path / "robot.yaml"), "duration": 1.5, "expect": {}}
    for bias in (0.3, -0.3):
        _, log = simulate("arm_press", overrides | {"sim.force_bias": [0, 0, bias]})
        assert force(log).max() < 12


@pytest.mark.parametrize("gap", [0.001, 0.006])
def test_ideal_sensors_need_show_no_life(gap):
    ideal = {"sim.force_noise": 0, "sim.force_bias": [0, 0, 0], "surface.point.2": 0.2304 - gap}
    still = {
        "surface.motion": [],
        "duration": 1 + gap / 0.001,
        "reference.x": 1.4533,
        "reference.y": 0,
    }
    result, log = simulate("arm_press", ideal | still | {"expect": {}})
    assert result.faults == []
    assert log["tip/fz"][-1] == pytest.approx(-5, abs=0.1)


class Muffled(Hardware):
    """A user's simulator, which declares nothing of its sensors. Its force reads a constant."""

    simulated = True

    def __init__(self, scenario):
        self.inner = SIM(scenario)
        for name in ("open", "advance", "idle", "truth", "close"):
            setattr(self, name, getattr(self.inner, name))
        self.extra_columns = self.inner.extra_columns

    def read(self):
        reading = self.inner.read()
        reading.forces[:] = 1.0
        return reading

    def write(self, commands):
        self.inner.write(commands)


def test_a_sensor_that_nothing_vouches_for_guards_only_a_short_approach():
    scenario = load_scenario("arm_press")
    rows = []
    with Run(scenario, hardware=Muffled(scenario)) as run, open_stages(run) as stages:
        run.observers.append(rows.append)
        run_plain(run, stages)
        assert "blind_travel" in run.result().faults[0]["message"]
    log = dict(zip(run.columns, np.array(rows).T, strict=True))
    assert 5 < force(log).max() < 12
    assert force(log)[-1] == 0


@pytest.mark.parametrize("kind", ["reverse", "swap"])
@pytest.mark.parametrize(("scenario", "at"), [("finger_press", 0.8), ("arm_press", 1.3)])
def test_it_backs_off_the_way_that_it_came_whatever_the_sensor_says(scenario, at, kind):
    result, log = simulate(scenario, events("force", kind, at))
    stopped = np.searchsorted(log["t"], result.faults[0]["t"])
    pressed = vectors(log, "tip/f{}_ref")[stopped - 1]
    move = vectors(log, "tip/{}")[-1] - vectors(log, "tip/{}")[stopped]
    assert -move @ pressed / np.linalg.norm(move) / np.linalg.norm(pressed) > 0.8
    assert force(log)[-1] == 0


def test_motors_that_read_wrongly_from_the_start_are_sent_nothing():
    def refused(run, stages):
        with pytest.raises(RunError, match="could not bear"):
            run.supervisor.reset()

    overrides = events("motors", "reverse") | {"duration": 0.2, "start": {"mcp": -0.5, "pip": -1}}
    result, log = run_with("finger_free", overrides, {0.1: refused}, waits_for_reset=True)
    assert fault_names(result) == ["sensor_mismatch"]
    assert np.ptp(columns(log, "/tension"), axis=0).max() < 1


def test_a_joint_on_its_stop_is_no_sensors_fault(tmp_path):
    (tmp_path / "robot.yaml").write_text(
        "extends: flexor_finger\njoints: {mcp: {position: [-0.3, 0.2]}}"
    )
    overrides = {"robot": str(tmp_path / "robot.yaml"), "impedance.travel": 0.2, "expect": {}}
    result, log = simulate("flexor_press", overrides | {"surface": None})
    assert log["mcp/position"].min() == pytest.approx(-0.3, abs=0.01)
    assert "sensor_mismatch" not in fault_names(result)


def test_a_stepper_arms_staircase_of_force_is_no_fault():
    result, log = simulate("arm_press", {"robot": "arm", "duration": 2.0})
    assert result.faults == []
    assert force(log).max() > 5


@pytest.mark.parametrize(
    "plant",
    [
        {"surface.stiffness": 1e5, "surface.motion": [], "sim.force_noise": 0.03},
        {"surface.friction": 1.0, "reference.x": "1.4533 + 0.02*sin(4*t)*smoothstep(t - 1)"},
    ],
    ids=["hard", "to and fro on rubber"],
)
def test_a_sound_arm_is_not_taken_for_one_whose_sensor_jumps_or_drifts(plant):
    assert simulate("arm_press", plant | {"duration": 2.9})[0].faults == []


def test_a_button_that_gives_way_is_pressed_home():
    """On the way up its force collapses, and it is then a fifth as stiff."""
    motion = [{"at": 0.95, "duration": 0.004, "stiffness_scale": 0.2}]
    result, log = simulate("arm_press", {"surface.motion": motion, "duration": 2.0})
    assert 1.0 < force(log)[949] < 4.0
    assert result.faults == []
    assert log["tip/fz"][-1] == pytest.approx(-5, abs=0.2)
