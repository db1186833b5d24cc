"""After a fault or homing, a real robot's way back to its reference is checked before it moves."""

import time

import numpy as np
import pytest

from tendon_control import Hardware, Reading, Run, load_scenario, open_stages

BENT_LOW = {"joint2": 0.8, "joint3": 1.7, "joint4": 3.0, "joint5": 1.1}
ROLLED = {"joint4": -3.0}  # as clear, but the wrist swings through the floor on its way back
RAISED = {"joint2": 0.5}


class Arm(Hardware):
    """A real arm that obeys at once. Homing takes it to `homed`."""

    def __init__(self, scenario, homed):
        self.reading = Reading(scenario.robot)
        self.reading.forces[:] = 0.0
        self.write(scenario.start)
        pose = dict(zip(scenario.robot.dofs, scenario.start, strict=True)) | homed
        self.homed = np.array(list(pose.values()))

    def read(self):
        return self.reading

    def write(self, commands):
        self.reading.motors[:] = self.reading.joints[:] = commands

    def home(self):
        self.write(self.homed)


def tick(run, stages, count):
    for _ in range(count):
        state = run.supervisor.begin()
        for stage in stages:
            stage.step(state)
        run.supervisor.answer(state)
        run.supervisor.advance()


def go_on(homed, services, reference=BENT_LOW):
    """Return the faults since `services` were called, and how far [rad] the arm then moved."""
    start = {f"start.{joint}": angle for joint, angle in BENT_LOW.items()}
    overrides = start | {"reference": reference, "duration": 2, "rate": 100, "expect": {}}
    scenario = load_scenario("arm_circle", overrides | {"robot": "servo_arm"})
    arm = Arm(scenario, homed)
    with Run(scenario, hardware=arm) as run, open_stages(run) as stages:
        supervisor = run.supervisor
        run.open()
        tick(run, stages, 10)
        supervisor.stop()
        if "home" not in services:
            supervisor.emergency_stop()
            arm.write(arm.homed)  # by hand
        known = len(supervisor.faults)
        for service in services:
            getattr(supervisor, service)()
        deadline = time.monotonic() + (1 if services[-1] == "stop" else 60)
        while not (supervisor.running or supervisor.fault) and time.monotonic() < deadline:
            tick(run, stages, 1)
            time.sleep(0.01)
        tick(run, stages, 50)
        return supervisor.faults[known:], np.abs(arm.reading.motors - arm.homed).max()


@pytest.mark.parametrize("services", [("home", "start"), ("reset",)], ids=str)
def test_a_way_through_the_floor_is_refused(services):
    faults, moved = go_on(ROLLED, services)
    assert "On the way back to the reference" in faults[0]["message"]
    assert "through the floor" in faults[0]["message"]
    assert moved == 0


def test_a_clear_way_is_taken():
    faults, moved = go_on(RAISED, ("home", "start"), {"x": 1, "y": 1, "z": 0.8, "pitch": 2})
    assert faults == []
    assert moved > 0.01


def test_a_stop_during_the_check_stands():
    assert go_on(RAISED, ("home", "start", "stop")) == ([], 0)
