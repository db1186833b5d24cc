"""Compare poses, tendon lengths and moment arms with MuJoCo's, in accuracy and in speed.

    python benchmarks/tendons.py [MJCF]...

It takes 200 seeded random models, and then each model that is named.
"""

import logging
import sys
import tempfile
import timeit
from pathlib import Path

import mujoco
import numpy as np

from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot
from tendon_control.model.mjcf.compiled import CompiledModel

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_mjcf import differences, random_model

MODELS = 200
POSES = 10  # of each random model
NAMED_POSES = 500
TOLERANCE = 1e-6  # [m] for lengths and moment arms


def report(title, rows):
    """Print the largest differences, and how many poses are beyond the tolerance."""
    beyond = rows[:, 2:].max(axis=1) > TOLERANCE
    pose, equality, length, arm = rows.max(axis=0)
    print(
        f"{title}: poses {pose:.1e}, equalities {equality:.1e}, lengths {length:.1e} m, "
        f"moment arms {arm:.1e} m; {beyond.sum()} of {len(rows)} poses beyond {TOLERANCE:g} m"
    )


def speeds(robot, model):
    """Return the best time [us] for a new pose with its lengths and arms: ours, and MuJoCo's."""
    pose = Kinematics(robot)
    data = mujoco.MjData(model)
    middle = (robot.limits.lower + robot.limits.upper)[: len(robot.dofs)] / 2
    addresses = [model.joint(name).qposadr[0] for name in robot.joints]
    qpos = model.qpos0.copy()
    qpos[addresses] = pose.move_to(middle).joint_positions

    def ours():
        pose.move_to(middle).tendon_map()

    def theirs():
        data.qpos[:] = qpos
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)  # which the tendons' Jacobian needs
        mujoco.mj_tendon(model, data)

    rounds = [[timeit.timeit(call, number=200) for call in (ours, theirs)] for _ in range(50)]
    return np.min(rounds, axis=0) / 200 * 1e6


def main():
    """Print the results."""
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(0)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.xml")
        for seed in range(MODELS):
            path.write_text(random_model(seed))
            model = mujoco.MjModel.from_xml_path(str(path))
            rows.append(differences(load_robot(path), model, rng, POSES))
    report(f"{MODELS} random models", np.vstack(rows))
    for path in [Path(word) for word in sys.argv[1:] if not word.startswith("-")]:
        robot = load_robot(path)
        model = CompiledModel(path).model  # as MuJoCo alone refuses some that are published
        report(path.name, differences(robot, model, rng, NAMED_POSES))
        if robot.tendons.names:
            ours, theirs = speeds(robot, model)
            print(f"  {len(robot.tendons.names)} tendons in {ours:.1f} us; MuJoCo {theirs:.1f} us")


if __name__ == "__main__":
    main()
