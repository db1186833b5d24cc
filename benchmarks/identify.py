"""Identify plants that are 20% off their files, and then move them with the written files."""

import argparse
import json
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

from tendon_control import load_scenario
from tendon_control.analysis.identification.robot_file import robot_file_text
from tendon_control.analysis.identification.trace import HungWeight
from tendon_control.backends.world.presets import with_preset
from tendon_control.cli.identify import DEFAULT_SECONDS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import identifying
from identifying import NOISY

HOBBY = {"sim.preset": "hobby"}
CURL = {"reference": dict.fromkeys(("mcp", "pip", "dip"), "-0.8*smoothstep(t/0.5)"), "start": {}}
PAIRS = {"reference": dict.fromkeys(("mcp", "pip"), "-0.4 - 0.4*smoothstep(t/0.5)"), "start": {}}
WEIGHT = HungWeight(0.2, ("tip",))
# The robot, its plant's other errors, the weight, and the move that is tried afterwards.
CASES = {
    "finger, noisy": ("finger", NOISY, None, ("finger_free", {})),
    "finger, hobby": ("finger", HOBBY, None, ("finger_free", {})),
    "finger, harsh": ("finger", {"sim.preset": "harsh"}, None, ("finger_free", {})),
    "flexor_finger, noisy": ("flexor_finger", NOISY, None, ("finger_free", CURL)),
    "flexor_finger, hobby": ("flexor_finger", HOBBY, None, ("finger_free", CURL)),
    "tension_finger, ideal": ("tension_finger", {}, None, ("finger_free", {})),
    "opposed pairs, noisy": ("pairs", NOISY, None, ("finger_free", PAIRS)),
    "opposed pairs, joint sensors only, noisy": ("bare_pairs", NOISY, None, ("finger_free", CURL)),
    "efforts, noisy": ("efforts", NOISY, None, ("finger_free", {})),
    "joint sensors only, ideal": ("no_tensions", {}, None, ("finger_free", {})),
    "joint sensors only, noisy": ("no_tensions", NOISY, None, ("finger_free", {})),
    "joint sensors only, noisy, weight": ("no_tensions", NOISY, WEIGHT, ("finger_free", {})),
    "joint sensors only, hobby, weight": ("no_tensions", HOBBY, WEIGHT, ("finger_free", {})),
    "no joint sensors, noisy": ("no_joints", NOISY, None, ("finger_free", {})),
    "hand, noisy": ("hand", NOISY, None, ("hand_pose", {})),
}


def true_file(robot, plant, folder):
    """Return a robot file with the plant's own values, which is the best that any could do."""
    sim = with_preset(
        load_scenario("finger_free", plant | {"robot": str(robot.path), "start": {}}).settings.sim,
        robot,
    )
    tendons = {
        name: {
            "moment_arms": {
                j: arm * sim.moment_arm_scale[name] for j, arm in tendon.moment_arms.items()
            },
            "stiffness": tendon.stiffness * sim.tendon_stiffness_scale,
            "slack": sim.tendon_slack,
        }
        for name, tendon in robot.settings.tendons.items()
    }
    path = folder / "true.yaml"
    path.write_text(json.dumps({"extends": str(robot.path), "tendons": tendons}))
    return path


def trial(case, seed, folder):
    """Return the worst errors of one plant; NaN for what was left alone."""
    name, errors, weight, (scenario, task) = CASES[case]
    robot = identifying.robot_of(name, folder)
    random = np.random.default_rng(seed)
    names = robot.tendons.names
    scales = dict(zip(names, random.choice([0.8, 1.2], len(names)).tolist(), strict=True))
    for wound in robot.tendons.winding.T:  # the two tendons of a pair share a pulley
        pair = np.array(names)[wound != 0].tolist()
        scales |= dict.fromkeys(pair, scales[pair[0]])
    stiffness = (0.8, 1.2)[seed % 2]
    plant = errors | {
        "sim.moment_arm_scale": scales,
        "sim.tendon_stiffness_scale": stiffness,
        "sim.seed": seed,
    }
    motion = identifying.move(robot, plant, DEFAULT_SECONDS, weight)
    if motion.faults or motion.reversed:
        print(f"{case}, seed {seed}: {motion.faults or motion.reversed}", file=sys.stderr)
        return [np.inf] * 7
    findings = motion.fit()
    shares = {"moment arm": [], "stiffness": []}
    deviations = []
    for value in findings.values:
        kind = value.quantity.partition(" at ")[0]
        if kind in shares:
            true = value.in_file * (stiffness if kind == "stiffness" else scales[value.part])
            shares[kind].append(100 * abs(value.value / true - 1))
            deviations.append(abs(value.value - true) / value.deviation)
    out = folder / "measured.yaml"
    out.write_text(robot_file_text(robot, findings, out))
    files = (robot.path, out, true_file(robot, plant, folder))
    tensions = np.array([motion.truth[f"{tendon}/tension"].max() for tendon in names])
    return [
        *(max(errors, default=np.nan) for errors in (*shares.values(), deviations)),
        100 * (tensions / robot.tendons.highest).max(),
        *(identifying.joint_error(scenario, plant | task, robot, file) for file in files),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=1, help="for each case")
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    print(
        "| Case | Moment arms [%] | Stiffness [%] | Error over its uncertainty | Tension [% of "
        "bound] | Joint error before [rad] | After | With the true values |\n" + "|---" * 8 + "|"
    )
    for place, case in enumerate(CASES):
        if arguments.only in case:
            with tempfile.TemporaryDirectory() as folder:
                trials = [trial(case, place + n, Path(folder)) for n in range(arguments.plants)]
            words = {"nan": "left alone", "inf": "fault"}
            cells = [f"{worst:.2g}" for worst in np.max(trials, axis=0)]
            print(f"| {case} | {' | '.join(words.get(c, c) for c in cells)} |", flush=True)


if __name__ == "__main__":
    main()
