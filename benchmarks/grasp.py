"""The grasp tick against Clarabel, the finger's tension tick against DAQP, and cost by fingers.

pip install -e ".[test]" && python benchmarks/grasp.py [--quick]

Each peer is handed the problem of the tick just solved, ready made, and is timed in turn with it.
Times are the thread's CPU time, but for the finger's, which are too short for that clock.
"""

import sys
import tempfile
import time
from pathlib import Path

import daqp
import numpy as np

from tendon_control.control.grasp.distribution import solve_plan
from tendon_control.core.compiled import bind
from tendon_control.dynamics.tensions import TensionSolver, distribute
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import conic
from hands import GraspBench, ring_scenario

QUICK = "--quick" in sys.argv
DAQP_INEQUALITY = 0
DAQP_EQUALITY = 5


def timed(function, *arguments, clock=time.thread_time):
    """Return the microseconds that a call takes, and its result."""
    start = clock()
    result = function(*arguments)
    return 1e6 * (clock() - start), result


def hand_against_clarabel():
    """Both minimise the tick's cost; Clarabel's set-up is not counted.

    The whole stage also does kinematics, normals and the load filter, and builds that cost.
    """
    bench = GraspBench("hand")
    random = np.random.default_rng(0)
    bench.hold([0, 0, 1], 0.5)
    plan = bench.stage.plan
    solve = bind(solve_plan, plan)
    solves = []
    stages = []
    theirs = []
    gaps = []
    for tick in range(1000 if QUICK else 5000):
        push = 2 * np.sin(tick / 50) * np.eye(3)[tick // 314 % 3]
        bench.prepare(push + random.normal([0, 0, 1], 0.045))
        last = plan.pulls.copy()
        stages.append(timed(bench.stage.step, bench.tick)[0])
        plan.pulls[:] = last
        solves.append(timed(solve)[0])
        if tick % 25 == 0:
            took, solution = timed(conic.prepare(conic.barrier_program(plan.cost), 1e-6).solve)
            theirs.append(took)
            gaps.append(np.abs(solution.x[: len(plan.pulls)] - plan.pulls).max())
    return [
        (name, "Clarabel", np.median(ours), np.median(theirs), max(gaps))
        for name, ours in (("hand, solve", solves), ("hand, whole stage", stages))
    ]


def finger_against_daqp():
    """Both find the least tensions for a torque, from moment arms that are given."""
    robot = load_robot("finger")
    pose = Kinematics(robot).move_to([0, -0.17, -1.25])
    holding = pose.holding_torque()
    contact = np.zeros(3)
    _, arms = pose.tendon_map()
    solver = TensionSolver(robot)
    solver.solve(pose, holding)
    solve = bind(distribute, solver.winding, 0, holding, contact)
    bounds = solver.winding.tendons
    rows = np.ascontiguousarray(1e3 * arms)  # in mm, which scales DAQP's problem well
    kinds = np.array([DAQP_INEQUALITY] * 4 + [DAQP_EQUALITY] * 3, np.intc)
    ours = []
    theirs = []
    gaps = []
    for tick in range(2000 if QUICK else 20_000):
        force = [3 + np.sin(tick / 30), -6 * np.sin(tick / 200) ** 2, np.cos(tick / 70)]
        contact[:] = pose.jacobian("tip")[:3].T @ force
        torque = 1e3 * (holding + contact)
        upper, lower = (np.append(bounds[side], torque) for side in ("highest", "floor"))
        ours.append(timed(solve, clock=time.perf_counter)[0])
        problem = np.eye(4), np.zeros(4), rows, upper, lower, kinds
        took, (tensions, *_) = timed(daqp.solve, *problem, clock=time.perf_counter)
        theirs.append(took)
        gaps.append(np.abs(tensions - solver.tensions).max())
    return "finger, tensions", "DAQP", np.median(ours), np.median(theirs), max(gaps)


def stage_times(scenario, since, overrides=None):
    """Return the microseconds (ticks, stages) of a simulated grasp, from `since` [s] on."""
    times = []

    class Timed:
        def __init__(self, stage):
            self.step = lambda tick: times.append(timed(stage.step, tick)[0])

    with Run(load_scenario(scenario, overrides)) as run, open_stages(run) as stages:
        run_plain(run, [Timed(stage) for stage in stages])
        assert not run.result().faults
        return np.reshape(times, (-1, len(stages)))[round(since / run.setup.period) :]


def main():
    print(f"{'warm tick, median':20}{'ours [us]':>10}{'peer':>10}{'[us]':>8}{'ratio':>7}  gap [N]")
    for name, peer, ours, theirs, gap in (*hand_against_clarabel(), finger_against_daqp()):
        print(f"{name:20}{ours:10.1f}{peer:>10}{theirs:8.1f}{theirs / ours:7.1f}  {gap:.1e}")

    print("\nAll five stages between physics steps [us]; 500 Hz leaves 2000")
    print(f"{'hand':20}{'median':>8}{'99%':>8}{'grasp stage':>13}{'per finger':>12}")
    runs = [("hand_grasp", 5, stage_times("hand_grasp", 0.4, {"duration": 2.0} if QUICK else {}))]
    with tempfile.TemporaryDirectory() as folder:
        for count in (2, 4) if QUICK else (2, 3, 4, 6, 8):
            runs.append(
                (f"ring of {count}", count, stage_times(ring_scenario(Path(folder), count), 0.4))
            )
    for name, count, times in runs:
        median, worst = np.percentile(times.sum(axis=1), [50, 99])
        grasp = np.median(times[:, 1])
        print(f"{name:20}{median:8.0f}{worst:8.0f}{grasp:13.0f}{median / count:12.0f}")


if __name__ == "__main__":
    main()
