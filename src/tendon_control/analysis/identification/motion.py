"""What the robot file says of each sample of a recorded motion: geometry, weight and inertia.

There are N samples, n moving joints, d degrees of freedom, T tendons and L links.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter

from tendon_control.analysis.identification.response import radian_of, spring_stiffness
from tendon_control.analysis.identification.trace import SAMPLE_TIME, HungWeight, Smoothed, Trace
from tendon_control.core.compiled import Bools, Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.dependence import joint_dependence
from tendon_control.model.force_sensors import force_sensors
from tendon_control.model.robot import Robot

_QUIET = 3e-4  # [rad] of noise, up to which a joint's rate needs no more smoothing
_RATE_WINDOW = 7  # samples, through which a quartic gives the rate of a noisier joint
_SLIDING_SPEED = 0.03  # [rad/s] above which friction is taken to oppose a joint's motion in full
_STOP_DISTANCE = 0.015  # [rad] from an end stop, within which a joint may bear on it


class SampledMotion(NamedTuple):
    """Torques are in N m (N, d), and are what the motors must give against each load."""

    t: Floats  # [s] (N,)
    joints: Smoothed  # [rad or m] (N, d)
    rates: Floats  # [rad/s or m/s] (N, d) of those
    motors: Smoothed  # [m or rad] (N, A)
    all_joints: Floats  # [rad or m] (N, n)
    coupling: Floats  # (N, n, d) how those move with the degrees of freedom
    rotations: Floats  # (N, L, 3, 3) of the links, in the root link's frame
    origins: Floats  # [m] (N, L, 3) likewise
    travel: Floats  # [m] (N, T)
    arms: Floats  # [m] (N, d, T)
    spring_stiffness: Floats  # [N m/rad] (N, d, d)
    spring_torque: Floats
    mass_torque: Floats  # the links' weight and inertia
    hung_torque: Floats  # the same for a hung weight
    contact_torque: Floats  # by the force sensors, where a force is asked for
    follower_torque: Floats  # the friction and damping of the joints that follow others
    sliding: Floats  # (N, d) which way each joint moves, from -1 to 1
    off_stops: Bools  # (N, d) whether it is clear of the end stops, as are its followers
    usable: Bools  # (N,) False around a pause and at both ends
    untouched: Bools  # (N, d) False where a tip that it moves presses with an unmeasured force


def sample_motion(robot: Robot, trace: Trace, weight: HungWeight | None) -> SampledMotion:
    """Return the smoothed motion of a trace, with the loads that the robot file gives for it."""
    dofs = len(robot.dofs)
    t = trace.sample_times
    joints = trace.smooth(trace.joints)
    rates = _joint_rates(robot, trace, joints)
    poses = _poses(robot, joints.value)
    springs = robot.tree.links[robot.tree.links["joint"] >= 0]
    spring_torques = springs["spring"] * (poses.q[:, springs["joint"]] - springs["rest"])
    sliding = np.clip(rates / (_SLIDING_SPEED * radian_of(robot)), -1.0, 1.0)

    followers = poses.coupling[:, dofs:]
    follower_rates = np.einsum("njd,nd->nj", followers, rates)
    drag = robot.damping[dofs:] * follower_rates
    drag += robot.friction[dofs:] * np.clip(follower_rates / _SLIDING_SPEED, -1.0, 1.0)

    margin = _STOP_DISTANCE * np.append(radian_of(robot), np.ones(len(robot.joints) - dofs))
    limits = robot.limits
    on_stop = (poses.q < limits.hard_lower + margin) | (poses.q > limits.hard_upper - margin)

    tip_jacobians = poses.jacobians[:, robot.tip_links, :3]
    pressing = ~trace.throughout(~trace.pressing)
    forces = trace.smooth(np.nan_to_num(trace.forces)).value.reshape(len(t), -1, 3)
    is_sensed = force_sensors(robot)["sensed"].all(axis=1) & np.isfinite(trace.forces[0, ::3])
    unsensed = pressing & ~is_sensed
    pressing &= is_sensed
    usable = trace.throughout(trace.running)
    usable[:2] = usable[-2:] = False
    return SampledMotion(
        t=t,
        joints=joints,
        rates=rates,
        motors=trace.smooth(trace.motors),
        all_joints=poses.q,
        coupling=poses.coupling,
        rotations=poses.rotations,
        origins=poses.origins,
        travel=poses.travel,
        arms=poses.arms,
        spring_stiffness=poses.spring_stiffness,
        spring_torque=np.einsum("nj,njd->nd", spring_torques, poses.coupling[:, springs["joint"]]),
        mass_torque=_mass_torque(robot, poses, rates),
        hung_torque=_hung_torque(robot, poses, trace, weight),
        contact_torque=np.einsum("ntid,nti->nd", tip_jacobians, forces * pressing[..., None]),
        follower_torque=np.einsum("nj,njd->nd", drag, followers),
        sliding=sliding,
        off_stops=~(on_stop @ joint_dependence(robot)),
        usable=usable,
        untouched=~np.any(unsensed[..., None] & tip_jacobians.any(axis=2), axis=1),
    )


def acceleration_of(positions: Floats) -> Floats:
    """Return the second derivative by time of positions (N, ...) at the samples."""
    return np.array(np.gradient(np.gradient(positions, SAMPLE_TIME, axis=0), SAMPLE_TIME, axis=0))


def _joint_rates(robot: Robot, trace: Trace, joints: Smoothed) -> Floats:
    """Return the joints' rates (N, d), smoothed further if noise in them would bias the damping."""
    noises = np.diff(trace.joints, 3, axis=0).std(axis=0) / np.sqrt(20)  # what that does to noise
    smoother = savgol_filter(joints.value, _RATE_WINDOW, 4, deriv=1, delta=SAMPLE_TIME, axis=0)
    return np.where(noises > _QUIET * radian_of(robot), smoother, joints.derivative().value)


class _Poses(NamedTuple):
    """The fields of `SampledMotion` that forward kinematics gives."""

    q: Floats
    coupling: Floats
    rotations: Floats
    origins: Floats
    jacobians: Floats  # (N, L, 6, d) of the links' origins
    travel: Floats
    arms: Floats
    spring_stiffness: Floats


def _poses(robot: Robot, positions: Floats) -> _Poses:
    """Return the robot at each of some positions [rad or m] (N, d)."""
    pose = Kinematics(robot)
    samples = []
    for position in positions:
        frames = pose.move_to(position).frames
        placed = (frames.q, frames.coupling, frames.rotation, frames.position)
        jacobians = [pose.jacobian(link) for link in robot.links]
        samples.append(
            (*map(np.copy, placed), jacobians, *pose.tendon_map(), spring_stiffness(pose))
        )
    return _Poses(*map(np.array, zip(*samples, strict=True)))


def _mass_torque(robot: Robot, poses: _Poses, rates: Floats) -> Floats:
    """Return the torque (N, d) that bears the links and changes their momentum."""
    links = robot.tree.links
    linear = poses.jacobians[:, :, :3]
    angular = poses.jacobians[:, :, 3:]
    levers = np.einsum("nlij,lj->nli", poses.rotations, links["center"])
    forces = links["mass"][:, None] * (acceleration_of(poses.origins + levers) - robot.gravity)
    inertias = np.array([body.inertia for body in robot.bodies])
    inertias = poses.rotations @ inertias @ poses.rotations.swapaxes(2, 3)
    momenta = np.einsum("nlij,nlj->nli", inertias, np.einsum("nlid,nd->nli", angular, rates))
    moments = np.gradient(momenta, SAMPLE_TIME, axis=0) + np.cross(levers, forces)
    torque = np.einsum("nlid,nli->nd", linear, forces) + np.einsum("nlid,nli->nd", angular, moments)
    return np.array(torque)


def _hung_torque(robot: Robot, poses: _Poses, trace: Trace, weight: HungWeight | None) -> Floats:
    """Return the torque (N, d) that bears a weight, which hangs from the trace's last pause on."""
    if weight is None:
        return np.zeros((len(poses.q), len(robot.dofs)))
    hangs = trace.sample_times > trace.t[~trace.running].max(initial=-np.inf)
    links = [robot.link_index(tip) for tip in weight.tips]
    forces = weight.mass * (acceleration_of(poses.origins[:, links]) - robot.gravity)
    torque = np.einsum("nlid,nli->nd", poses.jacobians[:, links, :3], forces)
    return np.array(hangs[:, None] * torque)
