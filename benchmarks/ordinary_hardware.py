"""Press with default settings on plants that differ from their file, and wipe curved surfaces."""

import argparse
import functools
import logging
import math
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import hard_plants
from running import run_with

NOISE = {"sim.tension_noise": 0.1, "sim.joint_noise": 1e-4}
FRICTION = {"sim.tendon_friction": 0.05}
# By name: the robot's `sensors`, or None for the shipped finger's, and the overrides.
SINGLE_ERRORS = {
    "None": (None, {}),
    "The force sensor filters with 25 ms": (None, {"sim.force_filter": 0.025}),
    "It is 40 ms late": (None, {"sim.force_delay": 0.04}),
    "It has 0.1 N of noise": (None, {"sim.force_noise": 0.1}),
    "The moment arms are 10% short": (None, {"sim.moment_arm_scale": 0.9}),
    "The surface is 2 mm nearer": (None, hard_plants.press(6.7, gap=-0.001)),
    "A one-axis load cell": ("{force: {tip: {axes: y}}}", NOISE),
    "No force sensor": ("{force: {}}", NOISE),
    "The same, with a friction of 0.05": ("{force: {}}", NOISE | FRICTION),
    "Only joint sensors": ("{force: {}, tensions: false}", NOISE),
    "Only a force sensor, and 0.5 mm of slack": (
        "{joints: false, tensions: false}",
        {"sim.tendon_slack": 5e-4},
    ),
}
SHOWN = ("overshoot", "settling_time_along", "force_error_along", "force_error", "force_ripple")


def run_plant(hardware, seed):
    return hard_plants.run_plant(seed, hard_plants.FORCES[seed % 3], hardware)


def plants(pool, hardware, count):
    results = list(pool.map(functools.partial(run_plant, hardware), range(count)))
    print("| Wanted | Plants | Faults | Both met | Overshoot, 98% | Mean error, median and 98% |")
    print("|---" * 6 + "|")
    for place, force in enumerate(hard_plants.FORCES):
        own = results[place::3]
        overshoot, error = (
            np.array([result.metrics.get(name, 1e3) for result in own])
            for name in ("overshoot", "force_error")
        )
        faults = sum(bool(result.faults) for result in own)
        met = sum(hard_plants.meets_targets(result, force) for result in own)
        errors = f"{np.median(error):.3f} and {np.percentile(error, 98):.3f} N"
        cells = [f"{force:g} N", len(own), faults, met, f"{np.percentile(overshoot, 98):.0f}%"]
        print("| " + " | ".join(map(str, [*cells, errors])) + " |")
    for seed, result in enumerate(results):
        if not hard_plants.meets_targets(result, hard_plants.FORCES[seed % 3]):
            figures = {name: round(result.metrics.get(name, math.nan), 3) for name in SHOWN}
            print(f"seed {seed}: {result.status} {figures}", *result.faults)


def press(hardware, overrides):
    result, _ = run_with("finger_press", {"expect": {}} | overrides, hardware=hardware)
    return [result.metrics.get(name, math.nan) for name in SHOWN]


def single_errors(hardware):
    print("\n| What is wrong | Overshoot | Within 5% | Error along | Error | Ripple |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (sensors, overrides) in SINGLE_ERRORS.items():
            robot = hard_plants.robot_with(Path(folder), sensors) if sensors else {}
            overshoot, settling, *errors = press(hardware, robot | overrides)
            cells = [f"{overshoot:.1f}%", f"{1e3 * settling:.0f} ms"]
            print("| " + " | ".join([name, *cells, *(f"{e:.3f} N" for e in errors)]) + " |")


def presets(pool, hardware, count):
    print("\n| Preset | Overshoot | Error along | Error | Ripple | Never steady |")
    print("|---" * 6 + "|")
    for preset in ("hobby", "harsh"):
        noise = {"sim.force_noise": 0.1} if preset == "harsh" else {}  # the scenario's would win
        seeds = [{"sim.preset": preset, "sim.seed": seed} | noise for seed in range(count)]
        figures = np.array(list(pool.map(functools.partial(press, hardware), seeds)))
        cells = [
            f"{np.nanmedian(column):.2g} ({np.nanmax(column):.2g})"
            for column in figures.T[[0, 2, 3, 4]]
        ]
        unsteady = np.isnan(figures).any(axis=1).sum()
        print("| " + " | ".join([preset, *cells, str(unsteady)]) + " |")


def wipes(hardware):
    print("\n| Surface | Normal force |\n|---|---|")
    for shape, degrees in (("plane", 20), ("plane", -20), ("ball", 0)):
        tilt = math.radians(degrees)
        _, log = run_with("arm_press", hard_plants.wipe(shape, tilt), hardware=hardware)
        normal = hard_plants.normal_force(log, shape, tilt)
        print(f"| {shape} {degrees or ''} | {normal.min():.2f} to {normal.max():.2f} N |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="30 plants")
    parser.add_argument("--plants", type=int, default=500, help="how many")
    parser.add_argument("--hardware", choices=["sim", "mujoco"], default="sim")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    single_errors(arguments.hardware)
    wipes(arguments.hardware)
    with ProcessPoolExecutor() as pool:
        presets(pool, arguments.hardware, 2 if arguments.quick else 10)
        print()
        plants(pool, arguments.hardware, 30 if arguments.quick else arguments.plants)


if __name__ == "__main__":
    main()
