"""A stop breaks off whatever keeps the ticks from running, and the motors come to rest."""

import contextlib
import ctypes
import os
import signal
import threading
import time
from functools import partial

import numpy as np
import pytest
from running import fault_names

from tendon_control import Hardware, Reading, Run, load_scenario, open_stages, run_plain
from tendon_control.safety.stop_switch import Stopped, StopSwitch

LONG = 30.0  # [s] that the work would last
PROMPT = 3.0  # [s] even on a busy computer


@contextlib.contextmanager
def soon(action):
    """Do something from another thread while the block runs, which must then end promptly."""
    timer = threading.Timer(0.05, action)
    began = time.monotonic()
    timer.start()
    yield
    timer.join()
    assert time.monotonic() - began < PROMPT


def test_a_swallowed_stop_comes_again_and_cleaning_up_is_left_alone():
    switch = StopSwitch()
    done = []
    with soon(switch.press), pytest.raises(Stopped), switch:
        with contextlib.suppress(KeyboardInterrupt):
            time.sleep(LONG)
        try:
            time.sleep(LONG)
        finally:
            time.sleep(0.6)
            done.append("braked")
    assert done
    with pytest.raises(Stopped), switch:
        pytest.fail("a pressed switch let a block begin")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_is_not_lost_in_a_callback_from_c():
    def ctrl_c():
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.001)

    with soon(lambda: None), pytest.raises(KeyboardInterrupt) as raised, StopSwitch():
        ctypes.CFUNCTYPE(None)(ctrl_c)()
        time.sleep(LONG)
    assert raised.type is KeyboardInterrupt
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_signal_reaches_the_hardware_while_the_main_thread_is_stuck_in_c():
    libc = ctypes.CDLL(None)
    mutex = ctypes.create_string_buffer(128)
    libc.pthread_mutex_lock(mutex)
    switch = StopSwitch(lambda: not libc.pthread_mutex_unlock(mutex))
    ctrl_c = partial(os.kill, os.getpid(), signal.SIGINT)
    with soon(ctrl_c), pytest.raises(KeyboardInterrupt), switch:
        libc.pthread_mutex_lock(mutex)


class SlowArm(Hardware):
    """It blocks at the moment that `slow` names, and calls `meanwhile` from another thread."""

    simulated = True

    def __init__(self, scenario, slow):
        self.reading = Reading(scenario.robot)
        self.reading.motors[:] = self.reading.joints[:] = scenario.start
        self.reading.forces[:] = 0.0
        self.slow = slow
        self.meanwhile = None
        self.calls = []

    def work(self, name):
        self.calls.append(name)
        if name == self.slow:
            threading.Timer(0.05, self.meanwhile).start()
            time.sleep(LONG)
            pytest.fail(f"{name} ran to its end")

    def open(self):
        self.work("open")

    def home(self):
        self.work("home")

    def read(self):
        return self.reading

    def write(self, commands):
        self.calls.append("write")

    def close(self):
        self.calls.append("close")


def stop_of(run, kind):
    if kind == "fault":
        return run.supervisor.emergency_stop
    return lambda: setattr(run, "interrupted", True)


@pytest.mark.parametrize("status", ["fault", "interrupted"])
@pytest.mark.parametrize("slow", ["open", "first tick", "home"])
def test_a_stop_closes_the_hardware_at_once_and_is_the_result(slow, status):
    scenario = load_scenario("arm_circle", {"duration": None, "safety.stale": 5})
    arm = SlowArm(scenario, slow)
    with Run(scenario, hardware=arm) as run, open_stages(run) as stages:
        arm.meanwhile = stop_of(run, status)
        stages[-1].restart = lambda _: arm.work("first tick")

        def home():
            run.supervisor.stop()
            run.supervisor.home()

        run_plain(run, stages, home)
        assert arm.calls[-2:] == [slow, "close"]
        result = run.result()
    assert result.status == status
    assert fault_names(result) == (["emergency_stop"] if status == "fault" else [])


def test_hardware_is_not_opened_after_an_emergency_stop():
    scenario = load_scenario("arm_circle")
    arm = SlowArm(scenario, None)
    with Run(scenario, hardware=arm) as run, open_stages(run) as stages:
        run.supervisor.emergency_stop()
        run_plain(run, stages)
        assert run.result().status == "fault"
    assert "open" not in arm.calls


def test_a_homing_board_brakes():
    scenario = load_scenario("arm_circle", hardware="virtual")
    with Run(scenario) as run, open_stages(run) as stages:
        bench = run.hardware.bench
        advance_plant = bench.mechanism
        motors = []

        def mechanism():
            advance_plant()
            if bench.now() > 2.6:  # the board has started, and its motors seek their switches
                if not motors:
                    run.supervisor.emergency_stop()
                    while not run.hardware.boards.must_stop:  # the emulator is not in real time
                        time.sleep(0.001)
                motors.append(bench.motors.copy())

        bench.mechanism = mechanism
        run_plain(run, stages)
        assert fault_names(run.result()) == ["emergency_stop"]
    moving = np.flatnonzero(np.diff(motors, axis=0).any(axis=1))
    braking_time = max(motor.speed / motor.acceleration for motor in scenario.robot.actuators)
    assert moving[-1] < len(motors) - 3
    assert len(motors) * 1e-3 < braking_time + 0.1
