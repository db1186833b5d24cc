"""A run that failed at its task is never `passed`, one that did it is, and both say why."""

import logging
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from running import run_with

from tendon_control.core.errors import InputError
from tendon_control.core.kept_warnings import MOST_WARNINGS
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain, simulate
from tendon_control.scenario.run import Run

# Two links of 0.2 and 0.15 m in a level plane, 0.1 m up.
URDF = """<robot name="plain">
  <link name="base"/>
  <link name="upper">{inertial}</link>
  <link name="fore">{inertial}</link>
  <link name="tool"/>
  <joint name="shoulder" type="revolute">
    <parent link="base"/><child link="upper"/><origin xyz="0 0 0.1"/>{hinge}
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper"/><child link="fore"/><origin xyz="0.2 0 0"/>{hinge}
  </joint>
  <joint name="mount" type="fixed">
    <parent link="fore"/><child link="tool"/><origin xyz="0.15 0 0"/>
  </joint>
</robot>""".format(
    inertial='<inertial><mass value="0.2"/>'
    '<inertia ixx="1e-3" iyy="1e-3" izz="1e-3" ixy="0" ixz="0" iyz="0"/></inertial>',
    hinge='<axis xyz="0 0 1"/><limit lower="-1.5" upper="1.5" velocity="2" effort="10"/>',
)
UNBOUND = {"expect": {}}
NO_FORCE = {"reference.fx": 0, "reference.fy": 0}
OUT_OF_REACH = {"x": 0.45, "y": 0.1, "z": 0.1}


@pytest.fixture
def planar(tmp_path):
    (tmp_path / "plain.urdf").write_text(URDF)
    path = tmp_path / "plain.yaml"
    path.write_text("{robot: plain.urdf, rate: 250, duration: 3, start: {elbow: 0.8}}")
    return path


def result_of(scenario, overrides=None, speed=1.0, prepare=lambda run: None):
    with Run(load_scenario(scenario, overrides, speed=speed)) as run, open_stages(run) as stages:
        prepare(run)
        run_plain(run, stages)
        return run.result()


def failed(result):
    return [check["name"] for check in result.checks if not check["ok"]]


@pytest.mark.parametrize(
    ("reference", "told"),
    [
        ({"x": "if(t < 2.8, 0.3, 250)", "y": 0.1, "z": 0.1}, "250 m away: is the file in milli"),
        ({"shoulder": 7}, "is the file in degrees?"),
        ({"elbow": 2.5}, "past its limits"),
        (OUT_OF_REACH, "111 mm from its target"),
        ({"x": 0.05, "y": 0, "z": 0.1}, "The joints' limits"),
        ({"shoulder": "1.2*sin(8*t)"}, "too fast"),
        ({"x": 0.3, "y": 0.1, "z": 0.1, "roll": 1}, "from its orientation"),
    ],
)
@pytest.mark.parametrize("speed", [1, 0.5])
def test_a_pose_that_is_not_reached_is_missed_with_its_cause(planar, reference, told, speed):
    result = result_of(planar, {"reference": reference}, speed)
    assert result.status == "missed"
    assert told in result.verdict


@pytest.mark.parametrize(
    ("reference", "told"),
    [
        ({"x": 250, "y": 100, "z": 100}, r"287.2 m away.*in millimetres\? If so, write 'x \[mm\]'"),
        ({"waypoints": [{"t": 2, "x": 250, "y": 100}]}, "in millimetres"),
        ({"shoulder": 30, "elbow": 45}, r"for 30 rad: is the file in degrees\?"),
    ],
)
def test_a_reference_in_the_wrong_unit_is_refused_before_anything_moves(planar, reference, told):
    with pytest.raises(InputError, match=told):
        Run(load_scenario(planar, {"reference": reference}))


def test_a_pose_that_one_flexor_misses_by_a_radian_is_missed():
    overrides = UNBOUND | {"surface": None, "reference": {"mcp": -0.1, "pip": -0.1, "dip": -1.2}}
    result = result_of("flexor_press", overrides)
    assert failed(result) == ["checks.joints"]
    assert "fewer motors than joints" in result.verdict


@pytest.mark.parametrize(
    "reference",
    [
        {"shoulder": 1.4, "elbow": -1.2},
        {"shoulder": "1.2*(t > 1)"},
        {"x": 0.1, "y": 0.28, "z": 0.1},
        {"x": "if(t < 1, 0.3, 0.2)", "y": 0.15, "z": 0.1},
    ],
)
def test_a_distant_start_and_a_jump_are_no_errors(planar, reference):
    expect = {"joint_error": 0.02}
    result = result_of(planar, {"reference": reference, "expect": expect})
    assert (result.status, result.notes) == ("passed", [])


def test_a_noisy_recording_is_measured_against_the_file(planar):
    times = np.arange(0, 3, 0.01)
    angles = 0.8 + 0.1 * times + np.random.default_rng(0).normal(0, 0.004, len(times))
    table = planar.with_name("noisy.csv")
    np.savetxt(
        table, np.column_stack([times, angles]), delimiter=",", header="t,elbow", comments=""
    )
    result, log = simulate(planar, {"reference": str(table), "measure_from": 1})
    distance = np.abs(log["elbow/position"] - np.interp(log["t"], times, angles))[log["t"] >= 1]
    assert result.status == "passed"
    assert result.metrics["joint_error"] == pytest.approx(distance.max(), rel=0.2)


def test_a_bound_on_the_same_quantity_wins_and_one_on_another_does_not(planar):
    def outcome(**overrides):
        return result_of(planar, {"reference": OUT_OF_REACH} | overrides)

    assert failed(outcome(expect={"joint_error": 0.01})) == ["checks.tips"]
    assert failed(outcome(expect={"tip_error": {"min": 0}})) == ["checks.tips"]
    assert "out of reach" in outcome(expect={"tip_error": 0.001}).verdict
    assert outcome(expect={"tip_error": 0.2}).status == "passed"
    assert outcome(checks={"tips": 0.2}).status == "passed"
    assert outcome(checks={"skip": ["tips"]}).status == "passed"
    assert outcome(checks=False).checks == []


@pytest.mark.parametrize(
    ("overrides", "told"),
    [
        ({"reference": [{"t": 1, "shoulder": 0.2}, {"t": 8, "shoulder": 1.2}]}, "short by 5 s"),
        ({"reference": {"shoulder": 1.4}, "duration": 0.3}, "still to go"),
        ({"reference": OUT_OF_REACH, "measure_from": 5}, "before `measure_from`"),
    ],
)
def test_a_run_that_is_too_short_says_so(planar, overrides, told):
    result = result_of(planar, overrides)
    assert result.status == "passed"
    assert told in result.verdict


@pytest.mark.parametrize(("duration", "told"), [(0.52, "touched nothing"), (0.8, "too briefly")])
def test_a_press_that_is_too_short_says_so(duration, told):
    result = result_of("finger_press", UNBOUND | {"duration": duration})
    assert result.status == "passed"
    assert told in result.verdict


def test_a_pause_and_a_live_target_out_of_reach_fail_nothing(planar):
    actions = {
        0.3: lambda run, _: run.supervisor.stop(),
        1.5: lambda run, _: run.supervisor.start(),
        2.0: lambda _, stages: stages["generator"].set_target_pose("tool", [0.6, 0, 0.1]),
    }
    result, _ = run_with(planar, {"reference": {"shoulder": 1.4}, "duration": 4}, actions)
    assert result.status == "passed"


def test_a_failure_before_a_fault_that_is_reset_still_counts(planar):
    actions = {
        3.5: lambda run, _: run.supervisor.emergency_stop(),
        3.6: lambda run, _: run.supervisor.reset(),
    }
    overrides = {"reference": {"elbow": "if(t < 1.5, 2.5, 1)"}, "duration": 4}
    result, _ = run_with(planar, overrides, actions, waits_for_reset=True)
    assert result.status == "missed"
    assert "emergency_stop at 3.500 s was reset." in result.notes


def test_a_tip_that_touches_nothing_is_missed():
    result = result_of("finger_press", UNBOUND | {"surface": None, "impedance.travel": 0.1})
    assert failed(result) == ["checks.touch"]
    assert "touched nothing" in result.verdict


def test_a_force_that_is_not_held_is_missed():
    weak_law = {"impedance.law": "fixed", "impedance.stiffness": 5000}
    result = result_of("finger_press", weak_law | {"expect": {"tension_margin": {"min": 0}}})
    assert failed(result) == ["checks.force"]
    assert "for a wanted 6.71 N" in result.verdict


def test_a_tip_may_yield_but_not_stray():
    pushing = {"surface.motion": [{"at": 0.6, "duration": 1, "towards": 0.02}], "duration": 2}
    assert result_of("finger_press", UNBOUND | NO_FORCE | pushing).status == "passed"

    def lead_astray(run, stages):
        class Drift:
            def step(self, tick):
                tick[run.setup.layout.index("tip/z_offset")] = 0.03 * tick[0]

        return [*stages[:2], Drift(), *stages[2:]]

    overrides = UNBOUND | NO_FORCE | {"surface": None}
    result, _ = run_with("finger_press", overrides, alter=lead_astray)
    assert result.status == "missed"
    assert "strayed" in result.verdict


def test_a_force_sensor_with_too_large_a_bias_to_measure_does_not_pass():
    result = result_of("finger_press", UNBOUND | {"sim.force_bias": [1.5, 0, 0]})
    assert result.status in ("missed", "fault")
    assert "sensor" in result.verdict


@pytest.mark.parametrize(
    ("tension", "check", "told"), [(300, "checks.tension", "300 N"), (0, "checks.slack", "slack")]
)
def test_a_tendon_outside_its_bounds_is_missed_whatever_its_sensor_says(tension, check, told):
    def falsify(run):
        def set_tension(row):
            row[run.columns.index("t2/tension")] = tension

        run.observers.insert(0, set_tension)

    result = result_of("finger_free", UNBOUND | {"duration": 1.5}, prepare=falsify)
    assert failed(result) == [check]
    assert result.verdict.startswith("t2 ")
    assert told in result.verdict


def test_a_dropped_object_is_missed_and_one_that_is_let_go_is_not():
    overrides = UNBOUND | {"grasp": None, "duration": 2.5}
    dropped = result_of("hand_pinch", overrides | {"object.friction": 0.02, "duration": 1.8})
    assert dropped.status == "missed"
    assert dropped.verdict.startswith("The object was dropped")
    forces = {"thumb_tip/fx": "3 * (t > 0.4) * (t < 2)", "index_tip/fx": "-3 * (t > 0.4) * (t < 2)"}
    letting_go = {f"reference.{name}": formula for name, formula in forces.items()}
    released = result_of("hand_pinch", overrides | letting_go)
    assert released.metrics["object_drift"] > 0.1
    assert released.status == "passed"


def test_at_another_speed_only_the_bounds_that_depend_on_the_pace_are_left_out():
    result = result_of("finger_press", {"expect.force_error": 1e-6}, speed=0.5)
    assert failed(result) == ["force_error"]
    assert result.notes[0].endswith("touch_time, settling_time.")


def test_real_hardware_is_not_scored_as_it_brakes_nor_after_a_fault(planar):
    def run_as_if_real(between_ticks):
        scenario = load_scenario(planar, {"reference": {"shoulder": "0.6*t"}, "duration": 1})
        hardware = scenario.backend(scenario)
        hardware.simulated = False
        rows = []
        with Run(scenario, hardware=hardware) as run, open_stages(run) as stages:

            def spoil_after_the_end(row):
                if row[0] > 1.001 or row[run.columns.index("fault")] > 0:
                    row[run.columns.index("shoulder/position")] += 1
                    rows.append(row)

            run.observers.insert(0, spoil_after_the_end)
            run.open()
            while True:
                tick = run.supervisor.begin()
                for stage in stages:
                    stage.step(tick)
                run.supervisor.answer(tick)
                if run.is_over():
                    assert rows
                    return run.result()
                between_ticks(run.supervisor)
                run.supervisor.advance()

    def stop_midway(supervisor):
        if supervisor.t > 0.5:
            supervisor.emergency_stop()

    for between_ticks, status in ((lambda _: None, "passed"), (stop_midway, "fault")):
        result = run_as_if_real(between_ticks)
        assert result.status == status
        assert result.metrics["joint_error"] < 0.01


def test_warnings_are_kept_from_loading_on_and_their_number_is_bounded(planar):
    urdf = planar.with_name("plain.urdf")
    urdf.write_text(URDF.replace('type="fixed"', 'type="floating"'))

    def flood(run):
        for number in range(2 * MOST_WARNINGS):
            logging.getLogger("tendon_control.test").warning("Number %d.", number // 2 * 2)
            logging.getLogger("tendon_control.test").warning("Number %d.", number)

    warnings = result_of(planar, {"duration": 0.1}, prepare=flood).warnings
    assert "'mount' is held at its origin" in warnings[0]
    assert len(set(warnings)) == len(warnings) == MOST_WARNINGS + 1
    assert warnings[-1].endswith("more warnings were not kept.")


def test_keeping_warnings_does_not_hide_them_from_a_program_that_sets_up_no_logging():
    program = """
        import logging
        from tendon_control.core.kept_warnings import KeptWarnings
        with KeptWarnings():
            logging.getLogger("tendon_control.test").warning("Seen once.")
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]
    assert subprocess.run(command, capture_output=True, text=True).stderr == "Seen once.\n"
