"""Hands of any size, and a grasp stage fed by hand-made ticks: for tests and benchmarks."""

from pathlib import Path

import numpy as np
import yaml

from tendon_control.control.grasp.settings import GraspSettings
from tendon_control.control.grasp.stage import GraspOptimizer
from tendon_control.control.stage import Setup
from tendon_control.core import channels
from tendon_control.core.files.yaml_file import load_yaml
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot

ROOT = Path(__file__).parents[1]
PERIOD = 0.002  # [s]
# The stiffness [N m/rad] and the rest angle [rad] of each joint of an underactuated finger.
SPRINGS = {"mcp_side": (0.5, 0.0), "mcp": (0.15, 0.3), "pip": (0.1, -0.2)}


def ring_hand(folder, count, drive="tendons"):
    """Write a hand of `count` of the shipped fingers, hanging in a ring, and return its file.

    The other drives are `joint motors`, `one flexor each` and `shared motor`.
    """
    finger = load_yaml(ROOT / "config/robots/finger.yaml").data
    file = {"urdf": "ring.xacro", "tips": [], "home": {}, "couplings": {}, "tendons": {}}
    file["joints"] = {}
    parts = [f'<xacro:include filename="{ROOT}/urdf/finger_macro.xacro"/><link name="palm"/>']
    for i, angle in enumerate(np.arange(count) * 2 * np.pi / count):
        place = f"{-0.062 * np.cos(angle)} {-0.062 * np.sin(angle)} 0"
        parts.append(
            f'<link name="f{i}"/><joint name="f{i}_mount" type="fixed"><parent link="palm"/>'
            f'<child link="f{i}"/><origin xyz="{place}" rpy="{-np.pi / 2} 0 {angle}"/></joint>'
            f'<xacro:finger prefix="f{i}_" parent="f{i}"/>'
        )
        file["tips"].append(f"f{i}_tip")
        file["home"] |= {f"f{i}_mcp": 0.0, f"f{i}_pip": -0.5}
        file["couplings"][f"f{i}_dip"] = finger["couplings"]["dip"] | {"leader": f"f{i}_pip"}
        if drive == "tendons":
            for name, tendon in finger["tendons"].items():
                arms = {f"f{i}_{joint}": arm for joint, arm in tendon["moment_arms"].items()}
                file["tendons"][f"f{i}_{name}"] = tendon | {"moment_arms": arms}
        elif drive in ("one flexor each", "shared motor"):
            for joint, (stiffness, rest) in SPRINGS.items():
                spring = {"stiffness": stiffness, "rest": rest}
                file["joints"][f"f{i}_{joint}"] = {"spring": spring, "damping": 0.002}
            arms = {f"f{i}_mcp": -0.0075, f"f{i}_pip": -0.004}
            file["tendons"][f"t{i}"] = {"moment_arms": arms, "stiffness": 2e4}
    if drive == "shared motor":
        file["actuators"] = {"winch": {"type": "spool", "tendons": list(file["tendons"])}}
    head = '<robot name="ring" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    (folder / "ring.xacro").write_text(head + "".join(parts) + "</robot>")
    (folder / "ring.yaml").write_text(yaml.safe_dump(file, sort_keys=False))
    return folder / "ring.yaml"


def ring_scenario(folder, count, drive="tendons"):
    """Write a scenario in which a ring hand takes 100 g off its support, and return its file."""
    reference = {}
    for i, angle in enumerate(np.arange(count) * 2 * np.pi / count):
        reference[f"f{i}_tip/fx"] = float(5 / count * np.cos(angle))
        reference[f"f{i}_tip/fy"] = float(5 / count * np.sin(angle))
    scenario = {
        "robot": str(ring_hand(folder, count, drive)),
        "rate": 500,
        "duration": 1.2,
        "reference": reference,
        "grasp": {},
        "object": {"size": 0.053, "position": [0, 0, -0.117], "support_until": 0.8},
        "sim": {"force_noise": 0.02},
    }
    (folder / "hold.yaml").write_text(yaml.safe_dump(scenario))
    return folder / "hold.yaml"


def circle_centre(points):
    """Return the centre (2,) of the circle that best fits the points (n, 2)."""
    slopes = 2 * points
    squares = (points**2).sum(axis=1)
    centre, *_ = np.linalg.lstsq(slopes - slopes.mean(0), squares - squares.mean(), rcond=None)
    return centre


class GraspBench:
    """A hand at home on a ball that fits it, each tip asked to press towards the ball's centre.

    `bench[group]` is a view of the tick, with a row for each of the group's owners.
    """

    def __init__(self, robot, least=0.1, **settings):
        robot = load_robot(robot)
        self.robot = robot
        groups = (*channels.STATE, *channels.TASK_REFERENCE, *GraspOptimizer.writes)
        self.layout = channels.Layout(robot, groups)
        self.stage = GraspOptimizer(Setup(robot, self.layout, PERIOD), GraspSettings(**settings))
        self.pose = Kinematics(robot)
        self.tips = np.array([self.pose.position(tip) for tip in robot.tips])
        inwards = np.append(circle_centre(self.tips[:, :2]), self.tips[:, 2].mean()) - self.tips
        self.inwards = inwards / np.linalg.norm(inwards, axis=1, keepdims=True)
        self.asked = least * self.inwards

        self.tick = np.zeros(len(self.layout.names))
        self.tick[self.layout.index("running")] = 1.0
        self[channels.JOINT_POSITION][:, 0] = robot.home[: len(robot.dofs)]
        self[channels.TIP_POSITION_REF][:] = self.tips
        self[channels.TIP_CONTACT][:] = 1.0

    def __getitem__(self, group):
        return self.tick[self.layout[group]].reshape(-1, len(group.suffixes))

    def prepare(self, load):
        """Make the next tick: the touching tips squeeze as they were asked, and bear `load`.

        The load (3,) [N] acts at the middle of the tips.
        """
        touching = self[channels.TIP_CONTACT]
        levers = self.stage.contacts["point"] - self.tips.mean(axis=0)
        moments = np.cross(levers[:, None], np.eye(3)).reshape(-1, 3).T
        grasp = np.vstack([np.tile(np.eye(3), len(levers)), moments]) * touching.repeat(3)
        forces = np.nan_to_num(touching * self[channels.TIP_FORCE_REF]).ravel()
        forces += np.linalg.pinv(grasp) @ (np.append(load, [0, 0, 0]) - grasp @ forces)
        self[channels.TIP_FORCE][:] = forces.reshape(-1, 3)
        self[channels.TIP_FORCE_REF][:] = self.asked
        self.tick[self.layout.index("t")] += PERIOD

    def hold(self, load, seconds=1.0):
        """Return the forces (ticks, tips, 3) that the stage asks for."""
        forces = []
        for _ in range(round(seconds / PERIOD)):
            self.prepare(load)
            self.stage.step(self.tick)
            forces.append(self[channels.TIP_FORCE_REF].copy())
        return np.array(forces)
