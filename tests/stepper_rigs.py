"""Small robots on emulated boards, without physics, for the tests of the stepper hardware."""

import contextlib
import math

import numpy as np
import yaml

from tendon_control.backends.stepper.bench import Bench
from tendon_control.backends.stepper.driver import StepperDriver
from tendon_control.backends.stepper.moves import resting_motors
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.backends.stepper.wiring import as_wired
from tendon_control.model.boards import KINDS
from tendon_control.model.load import load_robot

STEP = 1e-4  # [rad] of every motor of `turntables`
SWITCHES = {"uno": ["D9", "D10", "D11", "A3"], "mega": [f"D{42 + i}" for i in range(8)]}


def write_robot(folder, data, name="robot.yaml"):
    path = folder / name
    path.write_text(yaml.safe_dump(data, sort_keys=False))
    return path


def turntables(folder, *boards, travel=(-0.02, 4.0), motor=None, wiring=None):
    """Return a robot of independent joints j0, j1, ..., on boards b0, b1, ...

    Args:
        folder: Gets its files.
        *boards: For each board, its kind and how many axes it uses.
        travel: [rad] of every joint.
        motor: Keys to change in every actuator.
        wiring: Keys to change in the board b0. Those under `motors` are merged, motor by motor.
    """
    count = sum(axes for _, axes in boards)
    joints = "".join(
        f'<link name="l{i}"/><joint name="j{i}" type="revolute"><parent link="base"/>'
        f'<child link="l{i}"/><axis xyz="0 0 1"/>'
        f'<limit lower="{travel[0]}" upper="{travel[1]}" velocity="3.1" effort="1"/></joint>'
        for i in range(count)
    )
    (folder / "tables.urdf").write_text(f'<robot name="tables"><link name="base"/>{joints}</robot>')
    stepper = {"type": "geared_joint", "steps_per_turn": 1000, "ratio": math.tau / STEP / 1000}
    stepper |= {"acceleration": 100, **(motor or {})}
    joint_numbers = iter(range(count))
    data = {}
    for number, (kind, axes) in enumerate(boards):
        motors = {
            f"j{next(joint_numbers)}": {"axis": axis, "home": {"switch": switch}}
            for axis, switch in zip(KINDS[kind].axes[:axes], SWITCHES[kind], strict=False)
        }
        stop = "A0" if kind == "uno" else "D2"
        data[f"b{number}"] = {"kind": kind, "motors": motors, "emergency_stop": stop}
    for key, value in (wiring or {}).items():
        if key == "motors":
            for name, changes in value.items():
                data["b0"]["motors"][name] |= changes
        else:
            data["b0"][key] = value
    actuators = {f"j{i}": {**stepper, "joint": f"j{i}"} for i in range(count)}
    file = {"urdf": "tables.urdf", "actuators": actuators, "boards": data}
    return as_wired(load_robot(write_robot(folder, file)))


@contextlib.contextmanager
def rig(robot, *, opened=True, at=None, latency=0.004, drift=0.0, truth=None, **settings):
    """Yield a driver and its bench. The bench is wired as `truth`, by default as `robot`.

    The motors begin `at` these positions, by default in the home pose. `settings` are keys of the
    `stepper` section.
    """
    start = robot.home[: len(robot.dofs)]
    motors = resting_motors(robot, start) if at is None else at
    bench = Bench(truth or robot, motors, latency, drift)
    settings = StepperSettings(**{"buffer": 0} | settings)
    driver = StepperDriver(robot, settings, start, bench.ports, bench)
    try:
        if opened:
            driver.open()
        yield driver, bench
    finally:
        driver.close()
        bench.close()


def play(driver, bench, motion, duration):
    """Stream `motion(t)`, and return where the motors really were at each tick."""
    period = driver.boards.period
    seen = []
    for tick in range(round(duration / period)):
        driver.read()
        seen.append(bench.motors.copy())
        driver.write(np.zeros_like(bench.motors) + motion((tick + 1) * period))
        bench.sleep(period)
    return np.array(seen)
