"""A real robot's motion is checked from where it stands, before its first command."""

import dataclasses
import time

import pytest

from tendon_control import Backend, Hardware, InputError, Reading, Run, RunError, load_scenario
from tendon_control.scenario import load

FOLDED = {"joint2": 0.0, "joint3": 2.6, "joint5": 1.5}  # the tip is in the base
SUNK = {"joint2": 1.7, "joint3": 0.5}  # it is below the floor


class StandingArm(Hardware):
    def __init__(self, scenario, joints):
        self.reading = Reading(scenario.robot)
        pose = dict(zip(scenario.robot.dofs, scenario.start, strict=True)) | joints
        self.reading.motors[:] = self.reading.joints[:] = list(pose.values())
        self.reading.forces[:] = 0.0
        self.commands = []

    def read(self):
        return self.reading

    def write(self, commands):
        self.commands.append(commands.copy())


@pytest.fixture
def opened(monkeypatch):
    """Return a function that opens an arm which stands at `joints`, on a back end so declared."""

    def opened(joints, overrides, arm=StandingArm, **declared):
        scenario = load_scenario("arm_circle", {"duration": 8} | overrides)
        hardware = arm(scenario, joints)
        backend = Backend(make=lambda _: hardware, **declared)
        monkeypatch.setattr(load, "find_backend", lambda _: backend)
        with Run(dataclasses.replace(scenario, hardware="theirs")) as run:
            try:
                run.open()
            except InputError:
                assert not hardware.commands
                raise
        monkeypatch.undo()

    return opened


@pytest.mark.parametrize("starts_anywhere", [False, True])
def test_a_motion_that_is_clear_only_from_the_start_pose_is_refused(opened, starts_anywhere):
    overrides = {"start.joint2": 0.0, "start.joint3": 0.5, "reference": {"joint3": 1.9}}
    opened({}, overrides, starts_anywhere=starts_anywhere)
    with pytest.raises(InputError, match=r"from where the robot stands, at \d.* the floor"):
        opened({"joint2": 1.1}, overrides, starts_anywhere=starts_anywhere)


@pytest.mark.parametrize(
    ("reference", "problem"),
    [
        ({"joint1": 9}, "joint1 leaves its limits"),
        ({"x": 9, "y": 0, "z": 1}, "out of reach"),
        ({"joint1": "0.8 + 0.5*sin(20*t)"}, "top speed"),
    ],
)
def test_limits_refuse_unless_the_back_end_only_warns(opened, caplog, reference, problem):
    with pytest.raises(InputError, match=problem):
        opened({}, {"reference": reference}, starts_anywhere=True)
    opened({}, {"reference": reference}, starts_anywhere=True, warns_of_limits=True)
    assert problem in caplog.text


@pytest.mark.parametrize(("goal", "problem"), [(FOLDED, "collides with"), (SUNK, "the floor")])
def test_a_collision_is_refused_even_behind_a_warning(opened, goal, problem):
    overrides = {"reference": goal | {"joint1": 9}}
    with pytest.raises(InputError, match=problem):
        opened({}, overrides, starts_anywhere=True, warns_of_limits=True)


@pytest.mark.parametrize("pose", [FOLDED, SUNK])
def test_a_robot_may_stay_in_an_overlap(opened, pose):
    opened(pose, {"reference": None}, starts_anywhere=True)
    opened(pose, {"reference": {"joint7": 0.1}}, starts_anywhere=True)


def test_it_may_leave_the_floor_but_neither_sink_nor_return(opened):
    opened(SUNK, {"reference": {"joint2": 0.4}}, starts_anywhere=True)
    for way in (1.75, "if(t < 4, 0.8, 1.7)"):
        with pytest.raises(InputError, match=r"set safety\.floor"):
            opened(SUNK, {"reference": {"joint2": way}}, starts_anywhere=True)


def test_the_pose_that_was_checked_is_not_checked_again(opened, caplog):
    caplog.set_level("INFO", "tendon_control")
    opened({}, {})
    assert "where the robot stands" not in caplog.text


def test_a_robot_that_moves_during_every_check_is_refused(opened):
    class Drifting(StandingArm):
        def read(self):
            self.reading.joints[0] += 0.05
            return self.reading

    with pytest.raises(RunError, match="keep moving"):
        opened({}, {"reference": None}, Drifting, starts_anywhere=True)


def test_an_endless_run_without_a_reference_starts_at_once(opened, caplog):
    endless = {"duration": None, "reference": None}
    opened({}, endless, starts_anywhere=True)  # loads the kernels
    began = time.process_time()
    opened({}, endless, starts_anywhere=True)
    assert time.process_time() - began < 1.5
    assert "Only the first" not in caplog.text
