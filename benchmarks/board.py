"""The firmware on emulated boards: rates counted at the pins, braking, and whole scenarios.

Times on the board are counted in the chip's own cycles, so they do not depend on this computer.
"""

import argparse
import contextlib
import time

import numpy as np

from tendon_control import Run, load_robot, load_scenario, open_stages, run_plain
from tendon_control.backends.stepper.bench import Bench
from tendon_control.backends.stepper.driver import StepperDriver
from tendon_control.backends.stepper.moves import move, resting_motors
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.backends.stepper.wiring import as_wired

# [steps/s] as published for a 16 MHz AVR.
KLIPPER = 99_000  # on all axes together
GRBL = 30_000  # on one axis

SPEED_UP_TIME = 0.3  # [s] for the motors to reach their top speed
COUNTING_TIME = 0.2  # [s] over which the rates are then counted
BRAKING_POLL = 0.001  # [s] between looks at the pins, once the link is cut
BRAKING_SHARE = 0.9  # of the top rate, below which a board counts as braking

# The scenario, the robot, and USB's latency [s].
SCENARIOS = [
    ("finger_press", "finger", 0.004),
    ("finger_press", "finger_hx711", 0.004),
    ("arm_circle", "arm", 0.004),
    ("finger_press", "finger", 0.016),
    ("finger_press", "finger_hx711", 0.016),
    ("finger_press", "finger_mega", 0.004),
    ("arm_circle", "arm", 0.016),
]


@contextlib.contextmanager
def homed(name, latency):
    """Yield a robot, its driver and its bench, with each motor near the low end of its travel."""
    robot = as_wired(load_robot(name))
    start = robot.home[: len(robot.dofs)]
    bench = Bench(robot, resting_motors(robot, start), latency)
    driver = StepperDriver(robot, StepperSettings(), start, bench.ports, bench)
    with contextlib.closing(bench), contextlib.closing(driver):
        driver.open()
        lower, upper = np.transpose([actuator.travel for actuator in robot.actuators])
        move(driver.boards, lower + 0.05 * (upper - lower))
        yield robot, driver, bench


def stream(driver, bench, goal, speeds, duration):
    """Advance `goal` in place at `speeds`, and return the host's time [s] for each tick."""
    period = driver.boards.period
    costs = []
    for _ in range(round(duration / period)):
        goal += speeds * period
        began = time.perf_counter()
        driver.read()
        driver.write(goal)
        costs.append(time.perf_counter() - began)
        bench.sleep(period)
    return costs


def time_to_brake(bench, board, total_rate):
    """Cut a board's link, and return when [s] its steps fall off from `total_rate` [steps/s]."""
    board.connected = False
    cut_at = bench.now()
    while True:
        before = sum(board.pins.pulses)
        bench.sleep(BRAKING_POLL)
        if sum(board.pins.pulses) - before < BRAKING_SHARE * BRAKING_POLL * total_rate:
            board.connected = True
            return bench.now() - cut_at


def flat_out(name):
    """Stream every motor at its top speed, cut the link, and print the last board's figures."""
    with homed(name, latency=0.016) as (robot, driver, bench):
        link = driver.boards.links[-1]
        board = list(bench.boards.values())[-1]
        goal = driver.read().motors.copy()
        offsets_before = bench.motors - goal
        speeds = np.array([actuator.speed for actuator in robot.actuators])

        costs = stream(driver, bench, goal, speeds, SPEED_UP_TIME)
        pulses_before = np.array(board.pins.pulses)
        states_before = link.state_count
        costs += stream(driver, bench, goal, speeds, COUNTING_TIME)
        rates = (board.pins.pulses - pulses_before) / COUNTING_TIME
        state_rate = (link.state_count - states_before) / COUNTING_TIME

        braking = time_to_brake(bench, board, rates.sum())
        driver.boards.idle(0.5)
        step_sizes = np.array([actuator.step for actuator in robot.actuators])
        offsets = bench.motors - driver.read().motors
        lost = np.abs((offsets - offsets_before) / step_sizes).max()
        print(
            f"{name:<12}{np.count_nonzero(rates):>5}{rates.max():>9.0f}{rates.max() / GRBL:>7.2f}"
            f"{rates.sum():>9.0f}{rates.sum() / KLIPPER:>9.2f}{int(lost):>5}{state_rate:>9.0f}"
            f"{1e3 * braking:>10.0f}{1e6 * np.median(costs):>9.0f}"
        )


def scenario(name, robot, latency):
    """Run a whole scenario on emulated boards, and print its errors."""
    loaded = load_scenario(name, {"robot": robot, "stepper.latency": latency}, hardware="virtual")
    with Run(loaded) as run, open_stages(run) as stages:
        run_plain(run, stages)
        result = run.result()
    force = result.metrics.get("force_error", np.nan)
    print(
        f"{name:<14}{robot:<14}{1e3 * latency:>7.0f}{force:>9.3f}"
        f"{result.metrics.get('force_ripple', np.nan):>10.3f}"
        f"{1e3 * result.metrics['tip_error']:>8.2f}  {result.status}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one board and one scenario")
    quick = parser.parse_args().quick
    print("robot        axes  steps/s  /grbl   in all /Klipper lost states/s brakes ms  host us")
    for robot in ["finger"] if quick else ["finger", "arm", "hand_megas"]:
        flat_out(robot)
    print("\nscenario      robot          USB ms  force N  ripple N  tip mm")
    for row in SCENARIOS[:1] if quick else SCENARIOS:
        scenario(*row)
