"""The arrays in which the adaptive law keeps its gains, its estimates and one tick's motion.

There are d degrees of freedom, n moving joints and T tendons. Units are given for a hinge: for a
sliding joint or a tendon, read m for rad and N for N m.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tendon_control.core.compiled import Floats
from tendon_control.core.records import One, Record, RecordArray, Vector3
from tendon_control.dynamics.parameters import (
    PARAMETER_COUNT,
    Parameters,
    made_physical,
    natural_gain,
    parameters_of,
    pseudo_inertias,
)
from tendon_control.dynamics.recursion import JointEffort, MovingBody, new_bodies
from tendon_control.dynamics.spatial import Vector6
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import Frames, new_frames
from tendon_control.model.loops import REVOLUTE
from tendon_control.model.robot import Robot, Routing
from tendon_control.model.transmission import crossed_joints

_USUAL_TENSION = 0.05  # the share of a tendon's highest, unless the co-contraction is more
_USUAL_SPEED = 1.0  # [rad/s], or half a joint's limit if that is less
_LEAST_USUAL_SPEED = 1e-3  # [rad/s]


class TorqueGains(Record):
    """The law's gains. They are rates, so they mean the same on every robot."""

    feedback: float  # [1/s] gamma, the gain on the velocity error
    convergence: float  # [1/s] Lambda, at which a position error decays
    adaptation: float  # [rad/s] omega, the adaptation's bandwidth
    leakage: float  # [1/s] sigma, at which the estimates return to their first values
    noise_leakage: float  # the leakage that noise adds, relative to the drift that it could cause
    usual_acceleration: float  # [m/s^2] up to which the adaptation's gain is constant
    gravity: Vector3  # [m/s^2] in the root link's frame


class BodyAdaptation(Record):
    """What the adaptation keeps of one `MovingBody`."""

    gain: Annotated[NDArray[np.float64], (PARAMETER_COUNT, PARAMETER_COUNT)]  # G
    first_estimate: Parameters  # towards which the estimate leaks
    smoothed_error: Vector6  # v - v_r without its noise, in the body's frame


class FrictionTerms(Record):
    """One number for each term of the friction model. Units are those of a coefficient."""

    viscous: float  # [N m s/rad]
    coulomb: float  # [N m]; for a tendon, the capstan coefficient
    static: float  # [N m] an integral term, for a joint that should stand still


class JointFriction(Record):
    """The friction of a joint, a loop's cut joint or a tendon in its guides.

    Its torque is the sum of estimate x regressor over the three terms.
    """

    inertia: float  # [kg m^2] the least that this friction works against
    usual_speed: float  # [rad/s] up to which the viscous term's adaptation gain is constant
    usual_load: float  # likewise for the Coulomb term
    wrap: float  # [rad] through which a tendon bends, with every joint at zero
    load: float  # what Coulomb friction is in proportion to: a tendon's tension x wrap, or else 1
    first_estimate: FrictionTerms  # towards which the estimate leaks
    estimate: FrictionTerms
    regressor: FrictionTerms


class DofMotion(NamedTuple):
    """What the law is given in a tick. Each array has shape (d,)."""

    positions: Floats  # [rad] measured
    velocities: Floats  # [rad/s] measured
    wanted_positions: Floats  # [rad]
    wanted_velocities: Floats  # [rad/s]
    wanted_accelerations: Floats  # [rad/s^2]


class TendonGuides(NamedTuple):
    """What the friction of the tendons in their guides depends on."""

    routing: Routing
    crossed: Floats  # (T, n) 1 where a joint's angle adds to a tendon's wrap, else 0
    tensions: Floats  # [N] (T,) as last known
    travel: Floats  # [m] (T,) room for `route_tendons`


class AdaptiveState(NamedTuple):
    """All that the law's kernels read and write.

    `joints` and `friction` list the n moving joints, then each loop's cut joint, then each tendon.
    """

    gains: One[TorqueGains]
    bodies: RecordArray[MovingBody]  # (1 + n,)
    adaptation: RecordArray[BodyAdaptation]  # (1 + n,)
    joints: RecordArray[JointEffort]  # (n + loops + T,)
    friction: RecordArray[JointFriction]  # (n + loops + T,)
    motion: DofMotion
    torques: Floats  # [N m] (d,) the result
    sliding: Floats  # (loops + T, n) the rate of each cut joint and tendon, by the joints' rates
    guides: TendonGuides
    frames: Frames  # at the measured pose
    nearby_frames: Frames  # room for the finite difference of the coupling matrix


def new_adaptive_state(robot: Robot) -> AdaptiveState:
    """Return a state whose estimates are the robot file's, and whose gains are all zero."""
    pose = Kinematics(robot)
    bodies = new_bodies(robot.tree)
    adaptation = BodyAdaptation.array(len(bodies))
    pseudo = pseudo_inertias(pose)
    for body, adapting in zip(bodies[1:], adaptation[1:], strict=True):
        physical = made_physical(pseudo[body.link])
        body.nominal = parameters_of(physical)
        body.estimate = parameters_of(pseudo[body.link])
        adapting.gain = natural_gain(physical)
        adapting.first_estimate = body.estimate

    tensions = np.maximum(robot.settings.co_contraction, _USUAL_TENSION * robot.tendons.highest)
    crossed = crossed_joints(robot.tree, robot.tendons.routing).T.astype(float, order="C")
    friction = _new_friction(pose, tensions)
    return AdaptiveState(
        gains=TorqueGains.one(gravity=robot.gravity),
        bodies=bodies,
        adaptation=adaptation,
        joints=JointEffort.array(len(friction)),
        friction=friction,
        motion=DofMotion(*np.zeros((len(DofMotion._fields), len(robot.dofs)))),
        torques=np.zeros(len(robot.dofs)),
        sliding=np.zeros((len(friction) - len(robot.joints), len(robot.joints))),
        guides=TendonGuides(robot.tendons.routing, crossed, tensions, np.zeros(len(tensions))),
        frames=pose.frames,
        nearby_frames=new_frames(robot),
    )


def _new_friction(pose: Kinematics, usual_tensions: Floats) -> RecordArray[JointFriction]:
    """Return the robot file's friction, for tendons that carry `usual_tensions` [N] (T,)."""
    robot = pose.robot
    first_cut = len(robot.joints)
    first_tendon = first_cut + len(robot.tree.loops)
    count = first_tendon + len(usual_tensions)
    friction = JointFriction.array(count, usual_speed=_USUAL_SPEED, usual_load=1.0, load=1.0)

    joints = friction[:first_cut]
    joints["first_estimate"]["viscous"] = robot.damping
    joints["first_estimate"]["coulomb"] = robot.friction
    joints["usual_speed"] = np.clip(robot.limits.velocity / 2, _LEAST_USUAL_SPEED, _USUAL_SPEED)
    friction[first_cut:first_tendon]["first_estimate"]["viscous"] = robot.tree.loops["damping"]
    friction["estimate"] = friction["first_estimate"]

    tendons = friction[first_tendon:]
    _, moment_arms = pose.tendon_map()
    tendon_speeds = joints["usual_speed"][: len(robot.dofs), np.newaxis] * moment_arms
    tendons["usual_speed"] = np.maximum(abs(tendon_speeds).max(axis=0), _LEAST_USUAL_SPEED)
    tendons["wrap"] = robot.tendons.wrap
    tendons["usual_load"] = usual_tensions * (robot.tendons.wrap + 1)  # the joints add a radian
    return friction


def friction_places(robot: Robot) -> dict[str, dict[str, int]]:
    """Return places in `AdaptiveState.friction` by name, under `joints` and under `tendons`.

    The joints include each loop's cut joint, if that is a hinge.
    """
    has_friction = [True] * len(robot.joints) + list(robot.tree.loops["kind"] == REVOLUTE)
    names = (*robot.joints, *robot.settings.loops)
    return {
        "joints": {name: place for place, name in enumerate(names) if has_friction[place]},
        "tendons": {name: len(names) + place for place, name in enumerate(robot.tendons.names)},
    }
