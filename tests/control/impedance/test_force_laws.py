"""Force laws of another package, found through a dist-info folder on `sys.path`."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import event
from running import fault_names, force, run_with, vectors

from tendon_control import InputError, load_scenario, simulate
from tendon_control.core.kernel_cache import KernelCache

EXAMPLE = Path(__file__).parents[3] / "examples" / "force_law"
MODULE = """
import numpy as np
from integral_law import IntegralLaw
from tendon_control import ForceLaw, Settings, setting

calls = []

class Spy(IntegralLaw):
    def start(self, contact):
        calls.append(("start", self, contact))
    def next_offset(self, contact, dt):
        calls.append(("next_offset", self, contact))
        return super().next_offset(contact, dt)

class Scribbles(IntegralLaw):
    def next_offset(self, contact, dt):
        offset = super().next_offset(contact, dt)
        for array in vars(contact).values():
            array[...] = np.nan
        return offset.tolist()

class Pushes(ForceLaw):
    def next_offset(self, contact, dt):
        return contact.offset + 1e-5 * contact.direction

class FailureSettings(Settings):
    result: str = setting(..., "", "What it returns once the force is over 3 N.")

class Fails(ForceLaw):
    settings_type = FailureSettings
    def next_offset(self, contact, dt):
        if np.linalg.norm(contact.force) < 3:
            return contact.offset + 2e-5 * contact.direction
        return {
            "nan": lambda: contact.offset * np.nan,
            "inf": lambda: [0, np.inf, 0],
            "nothing": lambda: None,
            "scalar": lambda: 0.0,
            "words": lambda: ["0", "0", "0"],
            "jump": lambda: contact.offset + 1.0,
            "raises": lambda: 1 / 0,
        }[self.settings.result]()

class Unmade(Pushes):
    def __init__(self):
        pass

class Unfinished(ForceLaw):
    pass

class Unchecked(Pushes):
    settings_type = dict

def function(contact, dt):
    pass
"""
NAMES = ("Spy", "Scribbles", "Pushes", "Fails", "Unmade", "Unfinished", "Unchecked", "function")


@pytest.fixture(scope="module", autouse=True)
def laws(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "lab_laws.py").write_text(MODULE)
    info = folder / "lab_laws-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-laws\nVersion: 1.0\n")
    entries = [f"{name.lower()} = lab_laws:{name}" for name in (*NAMES, "Absent")]
    entries.append("example = integral_law:IntegralLaw")
    (info / "entry_points.txt").write_text("\n".join(["[tendon_control.force_laws]", *entries]))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.syspath_prepend(EXAMPLE)
        yield importlib.import_module("lab_laws")
    del sys.modules["lab_laws"], sys.modules["integral_law"]


def change(**values):
    def retune(run, stages):
        stage = stages["impedance"]
        stage.retune(stage.settings.model_copy(update=values))

    return retune


def offsets(log):
    return vectors(log, "tip/{}_offset")


def test_the_example_presses_as_well_as_the_scenario_expects():
    result, _ = simulate("finger_press", {"impedance.law": "example"})
    assert result.status == "passed"
    quicker, _ = simulate(
        "finger_press", {"impedance.law": "example", "impedance.options.bandwidth": 120}
    )
    assert quicker.metrics["settling_time"] < 0.8 * result.metrics["settling_time"]


def test_a_law_is_started_at_the_touch_and_told_what_the_log_shows(laws):
    laws.calls.clear()
    _, log = simulate("finger_press", {"impedance.law": "spy", "duration": 0.8})
    methods, _, contacts = zip(*laws.calls, strict=True)
    pressing = np.flatnonzero(np.isfinite(log["tip/lag_estimate"]))
    assert methods == ("start", *["next_offset"] * len(pressing))
    told = {name: np.array([vars(c)[name] for c in contacts[1:]]) for name in vars(contacts[0])}
    assert told["force"] == pytest.approx(vectors(log, "tip/f{}_blended")[pressing])
    assert told["position"] == pytest.approx(vectors(log, "tip/{}_measured")[pressing])
    assert told["offset"] == pytest.approx(offsets(log)[pressing - 1])
    assert told["wanted_force"][-1] == pytest.approx([3, -6, 0])
    assert told["direction"][-1] == pytest.approx(np.array([3, -6, 0]) / np.hypot(3, 6))


def test_a_law_cannot_change_the_stage_through_what_it_is_given():
    _, plain = simulate("finger_press", {"impedance.law": "example", "duration": 0.7})
    _, scribbled = simulate("finger_press", {"impedance.law": "scribbles", "duration": 0.7})
    assert (offsets(scribbled) == offsets(plain)).all()


def test_the_approach_and_the_travel_limit_are_shared():
    nothing = {"surface": None, "duration": 3}
    result, log = simulate("finger_press", nothing | {"impedance.law": "example"})
    assert fault_names(result) == ["no_contact"]
    assert (offsets(log) == offsets(simulate("finger_press", nothing)[1])).all()


def test_the_offset_fades_when_the_force_is_no_longer_wanted():
    easing = {"reference.fx": "if(t < 0.5, 0, if(t < 0.9, 3, 0))", "duration": 2.5}
    easing["reference.fy"] = "if(t < 0.5, 0, if(t < 0.9, -6, 0))"
    result, log = simulate("finger_press", easing | {"impedance.law": "example"})
    assert not result.faults
    assert force(log)[-1] == 0
    assert np.linalg.norm(offsets(log)[-1]) < 2e-5


def test_a_law_stops_pushing_while_a_motor_is_saturated():
    def saturate(run, stages):
        layout = run.setup.layout
        limited = [layout.index(name) for name in layout.names if name.endswith("/limited")]
        stage = next(stage for stage in stages if stage.section == "impedance")
        update = stage.update

        def saturated_update(tick):
            tick[limited] = 0.7 < tick[layout.index("t")] < 0.75
            update(tick)

        stage.update = saturated_update
        return stages

    _, log = run_with("finger_press", {"impedance.law": "pushes", "duration": 0.8}, alter=saturate)
    steps = np.linalg.norm(np.diff(offsets(log), axis=0), axis=1)
    assert steps[680:700] == pytest.approx(1e-5)
    assert (steps[712:745] == 0).all()
    assert steps[755:790] == pytest.approx(1e-5)


@pytest.mark.parametrize(
    ("failure", "reason"),
    [
        ("nan", "3 finite numbers"),
        ("inf", "3 finite numbers"),
        ("nothing", "not None"),
        ("scalar", "3 finite numbers"),
        ("words", "3 finite numbers"),
        ("jump", "impedance.travel"),
        ("raises", "ZeroDivisionError"),
    ],
)
def test_a_failing_law_stops_the_robot_and_never_reaches_the_motors(caplog, failure, reason):
    section = {"law": "fails", "options": {"result": failure}}
    result, log = simulate("finger_press", {"impedance": section})
    assert fault_names(result) == ["bad_command"]
    assert np.abs(np.diff(offsets(log), axis=0)).max() < 2.1e-5
    assert force(log).max() < 3.5
    assert caplog.text.count("The force law 'fails' failed on tip") == 1
    assert reason in caplog.text


def test_after_a_failure_another_law_can_go_on():
    def recover(run, stages):
        change(law="adaptive")(run, stages)
        run.supervisor.reset()
        run.supervisor.start()

    overrides = {"impedance": {"law": "fails", "options": {"result": "nan"}}, "duration": 3}
    result, log = run_with("finger_press", overrides, {1.0: recover}, waits_for_reset=True)
    assert fault_names(result) == ["bad_command"]
    assert force(log)[-1] == pytest.approx(np.hypot(3, 6), abs=0.1)


def test_laws_change_in_contact_without_a_jump_and_without_compiling(monkeypatch, laws):
    loaded = []

    def watch_kernels(run, stages):
        monkeypatch.setattr(KernelCache, "load_overload", lambda *_: loaded.append(1))

    order = ("spy", "seraji", "adaptive", "spy", "fixed", "example")
    actions = {0.9 + 0.05 * i: change(law=law) for i, law in enumerate(order)}
    laws.calls.clear()
    with event.install_recorder("numba:compile") as compiled:
        actions[0.001] = lambda *args: (watch_kernels(*args), compiled.buffer.clear())
        result, log = run_with("finger_press", {"duration": 1.3}, actions)
    assert not result.faults
    assert not loaded
    assert not compiled.buffer
    assert np.abs(np.diff(offsets(log)[890:], axis=0)).max() < 2e-5
    assert [method for method, *_ in laws.calls].count("start") == 2


def test_a_refused_change_leaves_the_law_running():
    def refuse(run, stages):
        with pytest.raises(InputError, match="'unmade' cannot be made"):
            change(law="unmade")(run, stages)

    _, log = run_with("finger_press", {"duration": 0.7}, {0.58: refuse})
    assert (offsets(log) == offsets(simulate("finger_press", {"duration": 0.7})[1])).all()


def test_the_law_and_its_options_are_ros_parameters():
    rclpy = pytest.importorskip("rclpy")
    from rclpy.parameter import Parameter

    from tendon_control.ros.parameters import LiveSettings

    overrides = {"impedance.law": "example", "impedance.options.bandwidth": 60}
    given = [load_scenario("finger_press", overrides).settings.impedance]
    context = rclpy.Context()
    rclpy.init(context=context)
    node = rclpy.create_node("impedance_controller", context=context)

    def set_parameter(name, value):
        return node.set_parameters([Parameter(name, value=value)])[0]

    try:
        LiveSettings(node, given[0], given.append)
        assert set_parameter("options.surface_stiffness", 5e4).successful
        assert not set_parameter("options.bandwidth", -1.0).successful
        assert "options.bandwidth: unknown key" in set_parameter("law", "fails").reason
        assert set_parameter("law", "adaptive").successful
        assert set_parameter("law", "example").successful
    finally:
        node.destroy_node()
        rclpy.shutdown(context=context)
    assert [settings.law for settings in given] == ["example", "example", "adaptive", "example"]
    assert dict(given[-1].options) == {"bandwidth": 60, "surface_stiffness": 5e4}


def test_options_for_a_law_without_any_give_a_warning(caplog):
    simulate("finger_press", {"impedance.options.bandwidth": 60, "duration": 0.01})
    assert "impedance.options is ignored" in caplog.text


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("law: adaptiv", r"line 3: impedance.law: no force law 'adaptiv'. Did you mean 'adaptive'"),
        ("law: zzz", r"line 3: impedance.law: .*Choose from: adaptive, .*spy"),
        ("law: 3", r"line 3: impedance.law: should be a valid string"),
        ("law: absent", r"line 3: impedance.law: .*cannot be loaded.*lab-laws"),
        ("law: function", r"line 3: impedance.law: .*subclass of ForceLaw"),
        ("law: unfinished", r"line 3: impedance.law: .*lacks the method next_offset"),
        ("law: unchecked", r"line 3: impedance.law: .*subclass of Settings"),
        ("law: fails", r"line 2: impedance: the law 'fails' needs options.result"),
        ("law: example\n  options: 3", r"line 4: impedance.options: should be a section"),
        (
            "law: example\n  options:\n    bandwith: 3",
            r"line 5: impedance.options.bandwith: unknown key. Did you mean 'bandwidth'",
        ),
        (
            "law: example\n  options:\n    bandwidth: -3",
            r"line 5: impedance.options.bandwidth: should be greater than 0; got -3",
        ),
    ],
)
def test_a_bad_law_or_option_is_refused_with_its_place(tmp_path, section, message):
    path = tmp_path / "press.yaml"
    path.write_text(f"robot: finger\nimpedance:\n  {section}\n")
    with pytest.raises(InputError, match=rf"press.yaml, {message}"):
        load_scenario(path)
