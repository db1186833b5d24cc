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

KLIPPER, GRBL = 99_000, 30_000  # [steps/s] as published for a 16 MHz AVR: in all, and on an axis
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
    robot = as_wired(load_robot(name))
    start = robot.home[: len(robot.dofs)]
    bench = Bench(robot, resting_motors(robot, start), latency)
    driver = StepperDriver(robot, StepperSettings(), start, bench.ports, bench)
    with contextlib.closing(bench), contextlib.closing(driver):
        driver.open()
        move(
            driver.boards,
            np.array([a.travel[0] + 0.05 * np.ptp(a.travel) for a in robot.actuators]),
        )
        yield robot, driver, bench


def flat_out(name):
    """Stream every motor at its top speed, and then cut the link."""
    with homed(name, latency=0.016) as (robot, driver, bench):
        period, link = driver.boards.period, driver.boards.links[-1]
        board, goal = list(bench.boards.values())[-1], driver.read().motors.copy()
        astray, costs = bench.motors - goal, []
        speeds = np.array([actuator.speed for actuator in robot.actuators])
        for tick in range(round(0.5 / period)):
            if tick == round(0.3 / period):
                pulses, states = np.array(board.pins.pulses), link.states
            goal += speeds * period
            began = time.perf_counter()
            driver.read()
            driver.write(goal)
            costs.append(time.perf_counter() - began)
            bench.sleep(period)
        rates, state_rate = (board.pins.pulses - pulses) / 0.2, (link.states - states) / 0.2
        board.connected, cut = False, bench.now()
        while True:
            before = sum(board.pins.pulses)
            bench.sleep(0.001)
            if sum(board.pins.pulses) - before < 0.9 * 0.001 * rates.sum():
                break
        braking, board.connected = bench.now() - cut, True
        driver.boards.idle(0.5)
        steps = np.array([actuator.step for actuator in robot.actuators])
        lost = np.abs((bench.motors - driver.read().motors - astray) / steps).max()
        print(
            f"{name:<12}{np.count_nonzero(rates):>5}{rates.max():>9.0f}{rates.max() / GRBL:>7.2f}"
            f"{rates.sum():>9.0f}{rates.sum() / KLIPPER:>9.2f}{int(lost):>5}{state_rate:>9.0f}"
            f"{1e3 * braking:>10.0f}{1e6 * np.median(costs):>9.0f}"
        )


def scenario(name, robot, latency):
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
