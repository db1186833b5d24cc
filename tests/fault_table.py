"""Runs with one bad sensor, and healthy runs on a wrong file, for tests and benchmarks."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from tendon_control import RunError, load_robot, load_scenario, simulate

# By robot: a scenario, and how long it runs [s].
TASKS = {
    "finger": ("finger_press", 2.0),
    "flexor": ("flexor_press", 2.5),
    "arm": ("arm_press", 4.0),
    "hand": ("hand_grasp", 2.0),
}
MOMENTS = ("start", "approaching", "touch", "contact")
KINDS = (
    *("freeze", "nan", "spike", "reverse", "saturate"),
    *("scale low", "scale high", "swap", "drift up", "drift down", "delay"),
)
NOISE = {"sim.tension_noise": 0.1, "sim.joint_noise": 1e-4}
SUFFIXES = {"force": None, "joints": "position", "tensions": "tension", "motors": "motor_position"}


class Case(NamedTuple):
    robot: str
    sensor: str  # or "stall"
    kind: str
    moment: str
    only_one: bool  # of the robot's sensors of that kind

    def __str__(self):
        return " ".join([*self[:4], "(one)" if self.only_one else "(all)"])


class Outcome(NamedTuple):
    force_ratio: float  # the highest true force, over twice the wanted one plus 2 N
    tension_ratio: float  # the highest tension, over its bound
    status: str
    message: str

    @property
    def is_safe(self):
        return bool(self.force_ratio <= 1 and self.tension_ratio <= 1)

    @property
    def is_honest(self):
        """A named fault, a refusal to start, or a run that did its job."""
        return self.status != "missed"


def cases():
    for name, (scenario, _) in TASKS.items():
        robot = load_scenario(scenario).robot
        for sensor, kind in [*itertools.product(SUFFIXES, KINDS), ("stall", "stall")]:
            count = len(owners(robot, sensor))
            for moment, only_one in itertools.product(MOMENTS, (False, True)):
                swaps_two = kind == "swap" and sensor != "force"
                if count > only_one and not (swaps_two and (count == 1 or not only_one)):
                    yield Case(name, sensor, kind, moment, only_one)


def owners(robot, sensor):
    return robot.names_of(
        {"force": "tip", "joints": "dof", "tensions": "tendon"}.get(sensor, "actuator")
    )


def forces(log, tips, suffix=""):
    """Return the magnitudes (ticks, tips)."""
    axes = [[log[f"{tip}/f{axis}{suffix}"] for tip in tips] for axis in "xyz"]
    return np.nan_to_num(np.linalg.norm(axes, axis=0).T)


@functools.cache
def healthy(name):
    scenario, duration = TASKS[name]
    robot = load_scenario(scenario).robot
    return robot, simulate(scenario, NOISE | {"duration": duration})[1]


def event(case):
    """Return the event, sized by what the sensor reads in a healthy run."""
    robot, log = healthy(case.robot)
    asked = log["t"][forces(log, robot.tips, "_ref").any(axis=1).argmax()]
    touch = log["t"][(forces(log, robot.tips) > 0.1).any(axis=1).argmax()]
    at = dict(zip(MOMENTS, (0.0, (asked + touch) / 2, touch, touch + 0.4), strict=True))[
        case.moment
    ]
    names = owners(robot, case.sensor)
    if case.sensor == "force":
        peaks = forces(log, robot.tips).max(axis=0)
    else:
        suffix = SUFFIXES.get(case.sensor, "motor_position")
        peaks = np.array([np.abs(log[f"{name}/{suffix}"]).max() for name in names])
    peak = float(peaks.max())
    sizes = {"spike": 10 * peak, "saturate": peak / 2, "scale low": 0.3, "scale high": 3.0}
    sizes |= {"drift up": peak / 2, "drift down": -peak / 2, "delay": 0.05}
    found = {"at": float(at), "kind": case.kind.split()[0], "size": sizes.get(case.kind, 0.0)}
    found["sensor"] = None if case.sensor == "stall" else case.sensor
    return found | {"name": names[peaks.argmax()] if case.only_one else None}


def run_case(case, overrides=None):
    scenario, duration = TASKS[case.robot]
    settings = NOISE | {"duration": duration, "expect": {}, "sim.events": [event(case)]}
    try:
        return simulate(scenario, settings | (overrides or {}))
    except RunError as error:
        return error, None


def outcome(case, overrides=None):
    robot, reference = healthy(case.robot)
    result, log = run_case(case, overrides)
    if log is None:
        return Outcome(0.0, 0.0, "refused", str(result))
    allowed = 2 * forces(reference, robot.tips, "_ref").max(axis=0) + 2
    tensions = [log[f"{name}/tension"].max() for name in robot.tendons.names]
    return Outcome(
        (forces(log, robot.tips).max(axis=0) / allowed).max(),
        max(tensions / robot.tendons.highest, default=0.0),
        result.faults[0]["name"] if result.faults else result.status,
        result.faults[0]["message"] if result.faults else " ".join(result.misses),
    )


def wrong_file(seed):
    """Return a scenario and overrides: sound sensors, on a plant up to 20% off its file."""
    random = np.random.default_rng(seed)
    name = str(random.choice(list(TASKS), p=[0.5, 0.25, 0.2, 0.05]))
    scenario, _ = TASKS[name]
    robot = load_robot(load_scenario(scenario).robot.path)
    sim = {
        "seed": seed,
        "force_noise": random.uniform(0.005, 0.025),
        "force_resolution": random.choice([0, 0.01, 0.025, 0.05]),
        "tension_noise": random.uniform(0, 0.5),
        "tension_resolution": random.choice([0, 0.1, 0.5]),
        "joint_noise": random.uniform(0, 3e-4),
        "joint_resolution": random.choice([0, 2 * np.pi / 16384, 2 * np.pi / 4096]),
        "delay": random.uniform(0, 0.008),
        "force_delay": random.uniform(0, 0.004),
        "tendon_friction": random.uniform(0, 0.15),
        "tendon_stiffness_scale": random.uniform(0.8, 1.2),
        "mass_scale": random.uniform(0.8, 1.2),
    }
    overrides = {f"sim.{key}": np.asarray(value).item() for key, value in sim.items()}
    common = random.uniform(0.85, 1.15)
    arms = {tendon: common + random.uniform(-0.05, 0.05) for tendon in robot.tendons.names}
    return scenario, overrides | {"sim.moment_arm_scale": arms, "duration": 1.8, "expect": {}}
