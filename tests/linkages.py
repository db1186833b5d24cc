"""Seeded random trees and closed linkages, and Pinocchio's view of them as open trees."""

import numpy as np
import pinocchio as pin
import yaml

from tendon_control.kinematics.frames import follow
from tendon_control.model.load import load_robot

THETA = [4, 6, 9, 5, 8, 7, 1, 2, 3, 0]  # Pinocchio's ten parameters, in our order
FOUR_BAR = {"link": 0.3, "crank": 0.04, "coupler": 0.27, "rocker": 0.062, "offset": 1.52}


def text(values):
    return " ".join(map(str, values))


def random_urdf(random, parents, kinds=None, planar=False):
    """Link i + 1 hangs from link parents[i] by the joint j(i + 1)."""
    lines = ['<robot name="random"><link name="l0"/>']
    for i, parent in enumerate(parents, start=1):
        kind = (kinds or {}).get(i, "revolute")
        xyz, rpy, axis = (
            random.uniform(-0.3, 0.3, 3),
            random.uniform(-3, 3, 3),
            random.normal(size=3),
        )
        rpy = rpy.round(1)  # so that none looks like a rounded right angle
        if planar:
            xyz[2], rpy[:2], axis = 0.0, 0.0, np.array([0.0, 0.0, 1.0])
        mass = random.uniform(0.5, 2)
        xx, yy, zz = mass * (1 - np.eye(3)) @ random.uniform(0.002, 0.01, 3)
        lines.append(
            f'<link name="l{i}"><inertial><mass value="{mass}"/>'
            f'<origin xyz="{text(random.uniform(-0.1, 0.1, 3))}" '
            f'rpy="{text(random.normal(size=3))}"/>'
            f'<inertia ixx="{xx}" iyy="{yy}" izz="{zz}" ixy="0" ixz="0" iyz="0"/></inertial></link>'
            f'<joint name="j{i}" type="{kind}"><parent link="l{parent}"/><child link="l{i}"/>'
            f'<origin xyz="{text(xyz)}" rpy="{text(rpy)}"/>'
            f'<axis xyz="{text(axis / np.linalg.norm(axis))}"/>'
            '<limit lower="-2" upper="2" velocity="3" effort="1000"/></joint>'
        )
    return "\n".join([*lines, "</robot>"])


def write_robot(folder, urdf, driven, control="effort", **keys):
    (folder / "robot.urdf").write_text(urdf)
    motors = {j: {"type": "geared_joint", "joint": j, "control": control} for j in driven}
    file = {"urdf": "robot.urdf", "actuators": motors} | keys
    (folder / "robot.yaml").write_text(yaml.safe_dump(file))
    return load_robot(folder / "robot.yaml")


def tree(folder, seed, coupled=False):
    """Branched and three-dimensional, with a slide and a fixed joint."""
    random = np.random.default_rng(seed)
    parents = [0, 1, 2, 3, *(random.integers(1, i) for i in range(5, 10))]
    urdf = random_urdf(random, parents, {3: "fixed", 5: "prismatic"})
    couplings = {
        "j6": {"leader": "j2", "four_bar": FOUR_BAR},
        "j7": {"leader": "j6", "ratio": -0.7, "offset": 0.2},
    }
    couplings = couplings if coupled else {}
    driven = [f"j{i}" for i in range(1, 10) if i != 3 and f"j{i}" not in couplings]
    return write_robot(folder, urdf, driven, couplings=couplings)


# The parents, the prismatic joints, and each loop's type, two links and passive joints.
LINKAGES = {
    "two_loops": ([0, 1, 0, 3, 0, 5], [], [("revolute", 2, 4, [2, 4]), ("revolute", 2, 6, [5, 6])]),
    "ball_loop": ([0, 1, 2, 1, 4, 5], [5], [("spherical", 3, 6, [3, 5, 6])]),
    "hinge_loop": ([0, 1, 2, 3, 0, 5, 6], [], [("revolute", 4, 7, [2, 3, 4, 6, 7])]),
}
SEEDS = {"two_loops": 7, "ball_loop": 12, "hinge_loop": 21}  # each is far from singular at zero


def linkage(folder, name, control="effort"):
    """Each cut joint is put where it closes with every joint at zero."""
    parents, slides, cuts = LINKAGES[name]
    random, planar = np.random.default_rng(SEEDS[name]), name == "two_loops"
    urdf = random_urdf(random, parents, dict.fromkeys(slides, "prismatic"), planar)
    model = pin.buildModelFromXML(urdf)
    data, loops = model.createData(), {}
    pin.framesForwardKinematics(model, data, np.zeros(model.nq))
    for number, (kind, *ends, passive) in enumerate(cuts):
        links = [data.oMf[model.getFrameId(f"l{end}")] for end in ends]
        point = (links[0].translation + links[1].translation) / 2
        point += random.uniform(-0.3, 0.3, 3) * [1, 1, not planar]
        cut = pin.SE3(pin.exp3(random.normal(size=3) * (not planar)), point)
        frames = [
            {
                "link": f"l{end}",
                "xyz": link.actInv(cut).translation.tolist(),
                "rpy": pin.rpy.matrixToRpy(link.actInv(cut).rotation).tolist(),
            }
            for end, link in zip(ends, links, strict=True)
        ]
        loops[f"cut{number}"] = {
            "type": kind,
            "frames": frames,
            "passive": [f"j{j}" for j in passive],
        }
    passive = {joint for loop in loops.values() for joint in loop["passive"]}
    driven = [f"j{i + 1}" for i in range(len(parents)) if f"j{i + 1}" not in passive]
    return write_robot(
        *(folder, urdf, driven, control),
        **{"loops": loops, "gravity": [0, -9.81, 0], "tips": [f"l{cuts[0][1]}"]},
    )


class Oracle:
    """Pinocchio on the open tree. Vectors and matrices are in the order of `robot.joints`."""

    def __init__(self, robot):
        self.robot, self.model = robot, pin.buildModelFromXML(robot.urdf)
        self.model.gravity.linear = robot.gravity
        self.data = self.model.createData()
        self.order = np.array([self.model.getJointId(name) - 1 for name in robot.joints])
        inertias = [self.model.inertias[int(joint) + 1] for joint in self.order]
        self.theta = np.array([inertia.toDynamicParameters()[THETA] for inertia in inertias])

    def _call(self, function, *vectors):
        theirs = (vector[np.argsort(self.order)] for vector in vectors)
        return np.array(function(self.model, self.data, *theirs))

    def rnea(self, q, v, a):
        return self._call(pin.rnea, q, v, a)[self.order]

    def mass(self, q):
        return self._call(pin.crba, q)[np.ix_(self.order, self.order)]

    def coriolis(self, q, v):
        return self._call(pin.computeCoriolisMatrix, q, v)[np.ix_(self.order, self.order)]

    def regressor(self, q, v, a):
        """(n, n, 10): by torque, by body and by parameter."""
        whole = self._call(pin.computeJointTorqueRegressor, q, v, a).reshape(len(q), len(q), 10)
        return whole[np.ix_(self.order, self.order, THETA)]

    def cuts(self, q):
        """Each loop's two frames, in the root link's."""
        self._call(pin.framesForwardKinematics, q)
        return [
            [
                self.data.oMf[self.model.getFrameId(frame.link)]
                * pin.SE3(pin.rpy.rpyToMatrix(*frame.rpy), np.array(frame.xyz))
                for frame in loop.frames
            ]
            for loop in self.robot.settings.loops.values()
        ]

    def gaps(self, q):
        """All zero where the loops and couplings hold."""
        rules = self.robot.tree.couplings
        gaps = [q[rule["follower"]] - follow(rule, q[rule["leader"]])[0] for rule in rules]
        for (a, b), loop in zip(self.cuts(q), self.robot.settings.loops.values(), strict=True):
            gaps += [*(a.translation - b.translation)]
            gaps += [*(a.rotation - b.rotation)[:, 2]] * (loop.type == "revolute")
        return np.array(gaps)

    def accelerations(self, q, v, torques):
        """Of all joints under torques on all joints, by Lagrange multipliers."""
        nudge, size = 1e-5 * np.eye(len(q)), len(self.gaps(q))
        normals = np.array([self.gaps(q + dq) - self.gaps(q - dq) for dq in nudge]).T / 2e-5
        h = 1e-3 / np.abs(v).max()
        around = np.array([self.gaps(q + k * h * v) for k in range(-2, 3)])
        curvature = np.array([-1, 16, -30, 16, -1]) @ around / (12 * h**2)
        system = np.block([[self.mass(q), normals.T], [normals, np.zeros((size, size))]])
        known = np.concatenate([torques - self.rnea(q, v, 0 * v), -curvature])
        return np.linalg.lstsq(system, known, rcond=1e-11)[0][: len(q)]
