"""The arrays in which the law keeps its gains, its estimates and one tick's motion."""

from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.dynamics.parameters import (
    made_physical,
    natural_gain,
    parameters_of,
    pseudo_inertias,
)
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import Frames, new_frames
from tendon_control.model.loops import REVOLUTE
from tendon_control.model.robot import PRISMATIC, Records, Robot, Routing
from tendon_control.model.transmission import crossed_joints

GAINS = np.dtype(
    [
        ("feedback", "f8"),  # [1/s] gamma
        ("convergence", "f8"),  # [1/s] Lambda
        ("adaptation", "f8"),  # [rad/s] omega
        ("leakage", "f8"),  # [1/s]
        ("drift", "f8"),  # the leakage that noise adds, relative to the drift that it could cause
        ("usual_acceleration", "f8"),  # [m/s^2] up to which the adaptation's gain is constant
        ("gravity", "f8", (3,)),  # [m/s^2]
    ],
    align=True,
)
# A link that has a moving joint, with all that is fixed to it. Six-vectors are in its own frame.
BODY = np.dtype(
    [
        ("link", "i8"),
        ("joint", "i8"),
        ("parent", "i8"),  # body 0 is the root
        ("axis", "f8", (6,)),  # s
        ("nominal", "f8", (10,)),  # I0
        ("gain", "f8", (10, 10)),
        ("first", "f8", (10,)),
        ("estimate", "f8", (10,)),
        ("axes", "f8", (3, 3)),  # in its parent's frame
        ("origin", "f8", (3,)),
        ("velocity", "f8", (6,)),
        ("reference", "f8", (6,)),  # v_r
        ("acceleration", "f8", (6,)),  # a_r
        ("force", "f8", (6,)),
        ("weight", "f8", (6,)),  # the part of `force` that would hold it still
        ("steady", "f8", (6,)),  # v - v_r, smoothed
        ("gradient", "f8", (10,)),  # w
    ],
    align=True,
)
# What has friction: the n moving joints, each loop's cut joint, then each tendon in its guides.
# Its torque is estimate . regressor, with the three terms VISCOUS, COULOMB and STATIC.
VISCOUS, COULOMB, STATIC = range(3)
JOINT = np.dtype(
    [
        ("inertia", "f8"),  # the least that its friction works against
        ("usual_speed", "f8"),
        ("usual_load", "f8"),
        ("wrap", "f8"),  # [rad] a tendon's, with every joint at zero
        ("load", "f8"),  # what Coulomb friction is in proportion to: tension x wrap, or else 1
        ("first", "f8", (3,)),
        ("estimate", "f8", (3,)),
        ("regressor", "f8", (3,)),
        ("velocity", "f8"),
        ("wanted", "f8"),  # its velocity on the wanted motion
        ("reference", "f8"),  # dq_r/dt
        ("acceleration", "f8"),  # d2q_r/dt2
        ("torque", "f8"),  # rho
        ("holding", "f8"),
    ],
    align=True,
)
# The rows of `Law.motion`: what a tick gives, and then what the law returns.
POSITION, VELOCITY, WANTED_POSITION, WANTED_VELOCITY, WANTED_ACCELERATION, TORQUE, HOLDING = range(
    7
)
_USUAL_TENSION = 0.05  # of the highest, or the co-contraction if that is more
_USUAL_SPEED = 1.0  # [rad/s or m/s], or half a joint's limit if that is less


class Law(NamedTuple):
    """All that the law's kernels read and write."""

    gains: Records  # (1,) GAINS
    bodies: Records  # (1 + n,) BODY
    joints: Records  # (n + loops + T,) JOINT
    motion: Floats  # (7, d)
    sliding: Floats  # (loops + T, n) how fast cut joints and tendons move, by the joints' rates
    routing: Routing
    crossed: Floats  # (T, n) 1 where a joint's angle adds to a tendon's wrap
    tensions: Floats  # [N] (T,) as last known
    travel: Floats  # (T,) room for `route_tendons`
    frames: Frames
    nearby: Frames  # room for the rate of E


def new_law(robot: Robot) -> Law:
    """Return a Law whose estimates are the robot file's, and whose gains are all zero."""
    pose, links, loops = Kinematics(robot), robot.tree.links, robot.tree.loops
    moving = np.concatenate([[0], np.flatnonzero(links["joint"] >= 0)])
    bodies, pseudo = np.zeros(len(moving), BODY), pseudo_inertias(pose)
    bodies["link"], bodies["joint"] = moving, links["joint"][moving]
    for body, link in zip(bodies[1:], moving[1:], strict=True):
        carrier = links["parent"][link]
        while carrier > 0 and links["joint"][carrier] < 0:
            carrier = links["parent"][carrier]
        body["parent"] = np.searchsorted(moving, carrier)
        body["axis"].reshape(2, 3)[int(links["kind"][link] == PRISMATIC)] = links["axis"][link]
        physical = made_physical(pseudo[link])
        body["nominal"], body["gain"] = parameters_of(physical), natural_gain(physical)
        body["first"] = body["estimate"] = parameters_of(pseudo[link])
    count, tendons = len(robot.joints), len(robot.tendons.names)
    joints = np.zeros(count + len(loops) + tendons, JOINT)
    joints["first"][:count, :STATIC] = np.column_stack([robot.damping, robot.friction])
    joints["first"][count : count + len(loops), VISCOUS] = loops["damping"]
    joints["estimate"], joints["usual_speed"] = joints["first"], _USUAL_SPEED
    joints["usual_speed"][:count] = np.clip(robot.limits.velocity / 2, 1e-3, _USUAL_SPEED)
    joints["load"] = joints["usual_load"] = 1.0
    guides = joints[count + len(loops) :]
    tensions = np.maximum(robot.settings.co_contraction, _USUAL_TENSION * robot.tendons.highest)
    reeled = joints["usual_speed"][: len(robot.dofs), None] * pose.tendon_map()[1]
    guides["usual_speed"] = np.maximum(abs(reeled).max(axis=0), 1e-3)
    guides["wrap"], guides["usual_load"] = robot.tendons.wrap, tensions * (robot.tendons.wrap + 1)
    gains = np.zeros(1, GAINS)
    gains["gravity"] = robot.gravity
    motion, sliding = np.zeros((7, len(robot.dofs))), np.zeros((len(joints) - count, count))
    crossed = crossed_joints(robot.tree, robot.tendons.routing).T.astype(float, order="C")
    routes = robot.tendons.routing, crossed, tensions, np.zeros(tendons)
    return Law(gains, bodies, joints, motion, sliding, *routes, pose.frames, new_frames(robot))


def rubbing_parts(robot: Robot) -> dict[str, dict[str, int]]:
    """Return places in `Law.joints` by name, for `joints` (cut hinges too) and for `tendons`."""
    hinges = [True] * len(robot.joints) + list(robot.tree.loops["kind"] == REVOLUTE)
    names = (*robot.joints, *robot.settings.loops)
    return {
        "joints": {name: place for place, name in enumerate(names) if hinges[place]},
        "tendons": {name: len(names) + place for place, name in enumerate(robot.tendons.names)},
    }
