"""One tick of the adaptive law against the same law on Pinocchio's regressor, and a long noisy run.

pip install -e ".[test]" && python benchmarks/dynamics.py [--quick]

Both laws are called from Python on the same states, and take turns, so that a busy machine slows
them alike. Each time is the best mean of a block of ticks.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pinocchio as pin

from tendon_control.control.torque.adaptation import INERTIAL_SHARE
from tendon_control.control.torque.law import AdaptiveLaw
from tendon_control.dynamics.parameters import MASS
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from linkages import THETA, random_urdf, write_robot

QUICK = "--quick" in sys.argv
BLOCKS = 10 if QUICK else 60
TICKS = 50  # in a block
PERIOD = 0.001  # [s]
LONG_RUN = 20 if QUICK else 600  # [s]


class RegressorLaw:
    """torque = Y theta - gamma M0 z, d theta / dt = -G Y' z, with viscous and Coulomb friction.

    Y takes three of Pinocchio's regressors, as its velocity terms mix two velocities. It has no
    normalisation or leakage, so it does less than ours.
    """

    def __init__(self, robot, ours):
        self.model = pin.buildModelFromXML(robot.urdf)
        self.data = self.model.createData()
        gains = ours.state.gains[0]
        self.feedback = gains.feedback
        self.convergence = gains.convergence
        self.theta = np.concatenate([i.toDynamicParameters() for i in self.model.inertias[1:]])
        masses = ours.state.bodies["nominal"][1:, MASS, None, None]
        scale = (
            PERIOD * INERTIAL_SHARE * gains.adaptation**2 / (masses * gains.usual_acceleration**2)
        )
        order = np.argsort(THETA)  # Pinocchio's order of the ten parameters
        self.gain = (scale * ours.state.adaptation["gain"][1:])[:, order][:, :, order]
        self.still = np.zeros(self.model.nv)
        self.friction = np.zeros((2, self.model.nv))  # viscous, then Coulomb

    def step(self, q, v, q_d, v_d, a_d):
        model = self.model
        data = self.data
        regressor = pin.computeJointTorqueRegressor
        v_r = v_d - self.convergence * (q - q_d)
        z = v - v_r
        y = regressor(model, data, q, self.still, a_d - self.convergence * (v - v_d))
        y = y + 0.25 * regressor(model, data, q, v + v_r, self.still)
        y -= 0.25 * regressor(model, data, q, z, self.still)
        rubbing = np.array([v_r, np.sign(v_d)])
        torque = y @ self.theta + (self.friction * rubbing).sum(axis=0)
        torque -= self.feedback * (pin.crba(model, data, q) @ z)
        self.theta -= (self.gain @ (z @ y).reshape(-1, 10, 1)).ravel()
        self.friction -= PERIOD * rubbing * z
        return torque


def tick_times(joints, folder):
    """Return a call for each law, having checked that their torques do the same work."""
    random = np.random.default_rng(0)
    names = [f"j{i + 1}" for i in range(joints)]
    robot = write_robot(folder, random_urdf(random, range(joints)), names)
    ours = AdaptiveLaw(robot, PERIOD)
    theirs = RegressorLaw(robot, ours)
    q, v, a, nudge = random.uniform(-1, 1, (4, joints))
    state = q, v, q, v - 1e-3 * nudge, a
    assert np.isclose(nudge @ ours.step(*state), nudge @ theirs.step(*state), rtol=1e-8)
    return lambda: ours.step(*state), lambda: theirs.step(*state)


def speed():
    with tempfile.TemporaryDirectory() as folder:
        calls = [*tick_times(7, Path(folder)), *tick_times(70, Path(folder))]
    best = np.full(len(calls), np.inf)
    for _ in range(BLOCKS):
        for index, call in enumerate(calls):
            began = time.perf_counter()
            for _ in range(TICKS):
                call()
            best[index] = min(best[index], 1e6 * (time.perf_counter() - began) / TICKS)
    print(f"{'joints':>6}{'ours [us]':>12}{'regressor [us]':>16}{'ratio':>8}")
    for joints, (ours, theirs) in zip((7, 70), best.reshape(2, 2), strict=True):
        print(f"{joints:>6}{ours:>12.1f}{theirs:>16.1f}{theirs / ours:>8.1f}")
    print(f"70 links cost {best[2] / best[0]:.1f} times what 7 do.\n")


def long_run(name, label, overrides):
    """Print the error and the largest estimates, in the second and the last tenth of the run."""
    scenario = load_scenario(name, {"duration": LONG_RUN, "sim.delay": 0.001} | overrides)
    rows = []
    with Run(scenario) as run, open_stages(run) as stages:
        run.observers.append(lambda row: None if round(row[0] / PERIOD) % 20 else rows.append(row))
        run_plain(run, stages)
        log = dict(zip(run.columns, np.array(rows).T, strict=True))
        faults = run.result().faults
    errors = [log[f"{j}/position"] - log[f"{j}/position_cmd"] for j in scenario.robot.dofs]
    tenths = np.array_split(np.arange(len(rows)), 10)
    cells = [[np.sqrt(np.mean(np.square(errors)[:, tenths[k]])) for k in (1, -1)]]
    for kind in ("mass", "damping", "friction"):
        sizes = np.abs([v for column, v in log.items() if column.endswith(f"/{kind}_estimate")])
        cells.append([sizes[:, tenths[k]].max() for k in (1, -1)])
    pairs = "".join(f"{f'{early:.2g}, {late:.2g}':>19}" for early, late in cells)
    print(f"{label:<26}{pairs}", *(fault["name"] for fault in faults), flush=True)


if __name__ == "__main__":
    speed()
    print(f"{LONG_RUN} s with a tick of delay: the second tenth, then the last")
    titles = ("RMS error [rad]", "largest mass", "damping", "friction")
    print(f"{'velocity noise [rad/s]':<26}", *(f"{title:>19}" for title in titles), sep="")
    noise = "sim.velocity_noise"
    fixed = {"reference": {"joint1": 2.1, "joint3": 1.0}}
    long_run("five_bar_adapt", "five-bar, 0.05", {noise: 0.05})
    long_run("five_bar_adapt", "five-bar at rest, 0.05", {noise: 0.05} | fixed)
    long_run("arm_payload", "arm, 0.01", {noise: 0.01})
    long_run("finger_adapt", "finger, 0.05", {noise: 0.05})
