"""Identify a simulated robot without the command line, and try the written file on its plant."""

import dataclasses
from typing import NamedTuple

import numpy as np

from tendon_control import Run, load_robot, load_scenario, open_stages, run_plain
from tendon_control.analysis.identification.findings import Identified
from tendon_control.analysis.identification.fit import identify
from tendon_control.analysis.identification.trace import Trace
from tendon_control.backends.world.mismatch import by_name
from tendon_control.backends.world.presets import with_preset
from tendon_control.model.robot import Robot
from tendon_control.scenario.identification.conductor import Conductor
from tendon_control.scenario.identification.experiment import planned_experiment

NOISY = {
    "sim.joint_noise": 0.002,
    "sim.joint_resolution": 0.0015,
    "sim.tension_noise": 0.3,
    "sim.force_noise": 0.05,
    "sim.tendon_friction": 0.1,
    "sim.delay": 0.005,
}
ROBOTS = {
    "no_tensions": "extends: finger\nsensors: {tensions: false, force: {}}",
    "no_joints": "extends: finger\nsensors: {joints: false}",
    "efforts": "extends: finger\nsensors: {tensions: false, efforts: true}",
    "pairs": """
extends: flexor_finger
joints: {mcp: {spring: null}, pip: {spring: null}, dip: null}
couplings: {dip: {leader: pip, ratio: 0.7}}
home: {mcp: -0.4, pip: -0.4}
tendons:
  flexor: {moment_arms: {mcp: -0.007, pip: null, dip: null}, preload: 20}
  extensor: {moment_arms: {mcp: 0.007}, stiffness: 2e4, tension: [1, 80], preload: 20}
  curl: {moment_arms: {pip: -0.004, dip: -0.002}, stiffness: 2e4, tension: [1, 80], preload: 20}
  uncurl: {moment_arms: {pip: 0.004, dip: 0.002}, stiffness: 2e4, tension: [1, 80], preload: 20}
actuators:
  winch: {tendons: {flexor: 1, extensor: -1}, travel: [-0.02, 0.02]}
  second: {type: spool, tendons: {curl: 1, uncurl: -1}}
""",
    "bare_pairs": """
urdf: package://tendon_control/urdf/flexor_finger.urdf.xacro
opposing_pairs: {moment_arm: 0.005, stiffness: 2e4}
sensors: {tensions: false, force: {}}
""",
    "path": """
extends: flexor_finger
tendons:
  flexor:
    moment_arms: null
    path:
      [[base, [0.007, 0.022, 0]], [proximal, [0.007, 0.008, 0]], [proximal, [0.005, 0.039, 0]],
       [middle, [0.005, 0.006, 0]], [middle, [0.003, 0.026, 0]], [distal, [0.003, 0.004, 0]]]
""",
}


def robot_of(name, folder, more=""):
    """Return a shipped robot or one of `ROBOTS`, with further keys."""
    if name not in ROBOTS and not more:
        return load_robot(name)
    path = folder / f"{name}{'_changed' * bool(more)}.yaml"
    path.write_text(f"extends: {robot_of(name, folder).path}\n{more}" if more else ROBOTS[name])
    return load_robot(path)


class Motion(NamedTuple):
    robot: Robot
    trace: Trace
    truth: dict  # the log's columns
    faults: list
    reversed: object
    weight: object

    def fit(self) -> Identified:
        return identify(self.robot, self.trace, self.weight)


def move(robot, overrides, seconds, weight=None, plant=None):
    """Make one run. With a `plant`, the simulated robot is that one and not the file's."""
    rows = []
    with planned_experiment(robot, overrides, "sim", seconds, weight) as experiment:
        scenario = experiment.scenario
        hardware = plant and scenario.backend(dataclasses.replace(scenario, robot=plant))
        with Run(scenario, hardware=hardware) as run:
            run.observers.append(rows.append)
            conductor = Conductor(run, experiment)
            conductor.drive()
    truth = dict(zip(run.columns, np.array(rows).T, strict=True))
    faults = run.supervisor.faults
    return Motion(robot, conductor.trace(), truth, faults, conductor.reversed, weight)


def values_of(findings, quantity):
    """Return the measured values of one kind, by part."""
    return {value.part: value for value in findings.values if value.quantity == quantity}


def joint_error(scenario, overrides, plant, file):
    """Return the metric of a run with the robot `file`, on the `plant` that the overrides alter.

    The motors start as far in as that file's `slack` says, which is where homing leaves real ones.
    """
    true = load_scenario(scenario, overrides | {"robot": str(plant.path)})
    believed = dataclasses.replace(true, robot=load_robot(file))
    known = np.array([tendon.slack for tendon in believed.robot.settings.tendons.values()])
    names = plant.tendons.names
    slack = by_name(with_preset(true.settings.sim, plant).tendon_slack, names, 0.0)
    known = np.minimum(known, slack).clip(min=0)
    unknown = dict(zip(names, (slack - known).tolist(), strict=True))
    true = load_scenario(scenario, true.overrides | {"sim.tendon_slack": unknown})
    true.robot.tendons.routing.length_at_zero[:] += known
    with Run(believed, hardware=true.backend(true)) as run, open_stages(run) as stages:
        run_plain(run, stages)
        result = run.result()
    return np.inf if result.faults else result.metrics["joint_error"]
