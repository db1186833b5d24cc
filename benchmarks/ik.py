"""Global IK against ik_LM and TRAC-IK, and a tracking tick against Pink and mink.

pip install -e ".[test,benchmark]" && python benchmarks/ik.py [--quick]

Every solver is called from Python, one target at a time, and Pinocchio checks every answer.
The solvers take turns on blocks of targets, so that a busy machine slows them all alike.
"""

import logging
import re
import sys
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import mink
import mujoco
import numpy as np
import pink
import pinocchio as pin
import pytracik
import roboticstoolbox as rtb

from tendon_control.kinematics.inverse import InverseKinematics, usable_cores
from tendon_control.kinematics.tracker import IkTracker
from tendon_control.model.load import load_robot

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from example_robots import ARMS

POSES, TICKS = (500, 1000) if "--quick" in sys.argv else (10_000, 5000)
BLOCK, TOLERANCE, PERIOD = 100, 1e-5, 0.002


class Arm:
    """One serial chain, cut out of its URDF, so that every solver gets the same problem."""

    def __init__(self, source, tip, folder):
        whole = load_robot(source)
        links = [whole.links[link] for link in whole.chain(whole.link_index(tip))]
        root = ElementTree.Element("robot", name="arm")
        ElementTree.SubElement(root, "link", name=links[0])
        for name in links[1:]:
            inertial = '<mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>'
            link = f'<link name="{name}"><inertial>{inertial}</inertial></link>'
            root.append(ElementTree.fromstring(link))
        joints = ElementTree.fromstring(whole.urdf).findall("joint")
        root.extend(joint for joint in joints if joint.find("child").get("link") in links)
        # pytracik reads a joint's soft limits as zero.
        self.urdf = re.sub("<safety_controller[^>]*>", "", ElementTree.tostring(root, "unicode"))
        self.tip = tip
        (folder / "arm.urdf").write_text(self.urdf)
        self.robot = load_robot(folder / "arm.urdf")
        self.model = pin.buildModelFromXML(self.urdf)
        self.data, self.frame = self.model.createData(), self.model.getFrameId(tip)
        self.lower, self.upper = self.model.lowerPositionLimit, self.model.upperPositionLimit
        self.middle = (self.lower + self.upper) / 2

    def pose(self, q):
        pin.framesForwardKinematics(self.model, self.data, np.array(q))
        return self.data.oMf[self.frame].copy()

    def error(self, q, pose):
        """Return the larger of distance [m] and angle [rad]; infinity outside the limits."""
        if len(q) != self.model.nq or not ((self.lower <= q) & (q <= self.upper)).all():
            return np.inf
        gap = self.pose(q).actInv(pose)
        return max(np.linalg.norm(gap.translation), np.linalg.norm(pin.log3(gap.rotation)))


def global_solvers(arm):
    """Return, by name, how to prepare a pose and how to solve it."""
    ours, seed = InverseKinematics(arm.robot, arm.tip), arm.middle
    steps = []
    for joint in range(1, arm.model.njoints):
        axis = arm.model.joints[joint].shortname()[-1].lower()
        steps.append(rtb.ET.SE3(arm.model.jointPlacements[joint].homogeneous))
        steps.append(getattr(rtb.ET, f"R{axis}")(qlim=[arm.lower[joint - 1], arm.upper[joint - 1]]))
    ets = rtb.ETS([*steps, rtb.ET.SE3(arm.model.frames[arm.frame].placement.homogeneous)])
    speed = pytracik.SolveType.Speed
    trac = pytracik.TRAC_IK(arm.robot.links[0], arm.tip, arm.urdf, 0.005, TOLERANCE, speed)

    def ik_lm(k):  # its tolerance is on half the squared error
        return (
            lambda pose: pose.homogeneous,
            lambda target: ets.ik_LM(target, q0=seed, tol=0.5 * TOLERANCE**2, k=k).q,
        )

    return {
        "tendon_control": (pin.SE3ToXYZQUAT, lambda target: ours.solve(target).positions),
        "ik_LM": ik_lm(1.0),
        "ik_LM, k = 0.1": ik_lm(0.1),
        "TRAC-IK": (
            lambda pose: pin.SE3ToXYZQUAT(pose).tolist(),
            lambda target: pytracik.ik(trac, seed, *target)[1:],
        ),
    }


def trackers(arm, start):
    ours = IkTracker(arm.robot, arm.tip, period=PERIOD, start=start)

    state = pink.Configuration(arm.model, arm.model.createData(), start)
    tasks = [pink.FrameTask(arm.tip, 1.0, 1.0), pink.PostureTask(1e-3)]
    tasks[1].set_target(start)

    def pink_tick(target):
        tasks[0].set_target(target)
        state.integrate_inplace(pink.solve_ik(state, tasks, PERIOD, solver="daqp"), PERIOD)
        return state.q

    keep_links = r'\1<mujoco><compiler fusestatic="false"/></mujoco>'
    model = mujoco.MjModel.from_xml_string(re.sub("(<robot[^>]*>)", keep_links, arm.urdf))
    mink_state = mink.Configuration(model, start)
    mink_tasks = [mink.FrameTask(arm.tip, "body", 1.0, 1.0), mink.PostureTask(model, 1e-3)]
    mink_tasks[1].set_target(start)
    speeds = dict(zip(arm.robot.dofs, arm.robot.limits.velocity, strict=True))
    limits = [mink.ConfigurationLimit(model), mink.VelocityLimit(model, speeds)]

    def mink_tick(target):
        mink_tasks[0].set_target(target)
        velocity = mink.solve_ik(mink_state, mink_tasks, PERIOD, "daqp", limits=limits)
        mink_state.integrate_inplace(velocity, PERIOD)
        return mink_state.q

    return {
        "tendon_control": (pin.SE3ToXYZQUAT, ours.step),
        "Pink": (lambda pose: pose, pink_tick),
        "mink": (lambda pose: mink.SE3.from_matrix(pose.homogeneous), mink_tick),
    }


def race(solvers, poses):
    """Return each solver's answers, and its mean time [us]."""
    answers, times = {name: [] for name in solvers}, dict.fromkeys(solvers, 0.0)
    for prepare, solve in solvers.values():
        solve(prepare(poses[0]))
    for first in range(0, len(poses), BLOCK):
        for name, (prepare, solve) in solvers.items():
            targets = [prepare(pose) for pose in poses[first : first + BLOCK]]
            wall, processor = time.perf_counter(), time.process_time()
            answers[name] += [solve(target) for target in targets]
            # A busy machine stretches the first, and TRAC-IK's two threads the second.
            times[name] += min(time.perf_counter() - wall, time.process_time() - processor)
    return answers, {name: 1e6 * spent / len(poses) for name, spent in times.items()}


def main():
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        arms = {name: Arm(*ARMS[name], Path(folder)) for name in ARMS}
    print(f"Global IK: {POSES} random reachable poses, from mid-range, to {TOLERANCE} m and rad")
    print(f"{'robot':8}{'solver':16}{'solved %':>9}{'mean us':>9}{'ratio':>7}")
    for robot, arm in arms.items():
        samples = np.random.default_rng(1).uniform(arm.lower, arm.upper, (POSES, arm.model.nq))
        poses = [arm.pose(q) for q in samples]
        answers, times = race(global_solvers(arm), poses)
        for name, found in answers.items():
            bound = TOLERANCE * (3**0.5 if name == "TRAC-IK" else 1)  # it bounds each axis
            solved = np.mean([arm.error(q, p) <= bound for q, p in zip(found, poses, strict=True)])
            ratio = times[name] / times["tendon_control"]
            print(f"{robot:8}{name:16}{100 * solved:9.2f}{times[name]:9.1f}{ratio:7.1f}")
        solver, targets = InverseKinematics(arm.robot, arm.tip), list(map(pin.SE3ToXYZQUAT, poses))
        start = time.perf_counter()
        solver.solve_batch(targets)
        each = 1e6 * (time.perf_counter() - start) / POSES
        print(f"{robot:8}{f'batch, {usable_cores()} cores':25}{each:9.1f}")

    print(f"\nTracking: {TICKS} ticks of a moving pose, with limits and a posture task")
    print(f"{'robot':8}{'solver':16}{'worst um':>9}{'mean us':>9}{'ratio':>7}")
    for robot, arm in arms.items():
        start = arm.middle + 0.6
        swing = 0.2 * np.sin(np.outer(np.arange(TICKS) * PERIOD, np.linspace(1, 2, len(start))))
        poses = [arm.pose(q) for q in start + swing]
        answers, times = race(trackers(arm, start), poses)
        for name, found in answers.items():
            worst = max(arm.error(q, pose) for q, pose in zip(found, poses, strict=True))
            ratio = times[name] / times["tendon_control"]
            print(f"{robot:8}{name:16}{1e6 * worst:9.3f}{times[name]:9.1f}{ratio:7.1f}")


if __name__ == "__main__":
    main()
