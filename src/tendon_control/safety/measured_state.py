"""Work out the joints' velocities, and the tips' positions and forces, from good samples."""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import Triple, add3, norm3, rotate3, store3, unrotate3
from tendon_control.core.channels import Places, vector_at
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.faults import Fault
from tendon_control.core.records import One, Record, RecordArray
from tendon_control.kinematics.forward import update_frames
from tendon_control.model.force_sensors import ForceSensor
from tendon_control.model.robot import Robot
from tendon_control.safety.joint_estimate import Mechanics

_VELOCITY_TIME = 0.002  # [s] of the filter on velocities that come from positions
_WILD = 10  # times the speed of a runaway; a sensed velocity beyond it is a spike
RUNAWAY_MARGIN = 0.1  # [rad or m] past a limit, besides a tenth of the joint's range


class WatchedJoint(Record):
    """One degree of freedom, and the bounds past which it has run away."""

    lower: float  # [rad or m]
    upper: float
    fastest: float  # [rad/s or m/s]; infinite unless some motor is effort-driven
    last_position: float  # [rad or m]


class Measurement(NamedTuple):
    """What `fill_state` reads and writes."""

    state: Floats  # a tick, with the joints' positions filled in
    places: One[Places]
    raw_forces: Floats  # [N] (tips, 3) screened, along each sensor's own axes
    joints: RecordArray[WatchedJoint]  # (d,)
    sensors: RecordArray[ForceSensor]  # (tips,)


def watched_joints(robot: Robot) -> RecordArray[WatchedJoint]:
    """Return a record (d,) for each degree of freedom."""
    dofs = len(robot.dofs)
    limits = robot.limits
    beyond = RUNAWAY_MARGIN + 0.1 * np.minimum(limits.hard_upper - limits.hard_lower, math.tau)
    by_effort = any(actuator.effort_driven for actuator in robot.actuators)
    return WatchedJoint.array(
        dofs,
        lower=(limits.hard_lower - beyond)[:dofs],
        upper=(limits.hard_upper + beyond)[:dofs],
        fastest=3 * limits.velocity[:dofs] if by_effort else math.inf,
    )


@kernel
def fill_state(
    measurement: Measurement, mechanics: Mechanics, velocities: Floats, dt: float
) -> tuple[int, int]:
    """Place the links, and fill in the state's joint velocities, tips and forces.

    Args:
        measurement: Its state is updated.
        mechanics: Its frames are placed at the measured pose.
        velocities: [rad/s or m/s] (d,) as sensed. Where NaN, they are taken from the positions.
        dt: [s] since the last sample.

    Returns:
        The number of a Fault that the sample shows and its subject, or two zeros.
    """
    state = measurement.state
    at = measurement.places[0]
    frames = mechanics.frames
    positions = state[at.joint_position : at.joint_position + len(measurement.joints)]
    found = (0, 0)
    if not update_frames(mechanics.tree, frames, positions):
        found = (Fault.LOOP_SINGULAR.value, 0)

    for dof, joint in enumerate(measurement.joints):
        velocity = state[at.joint_velocity + dof]
        if abs(velocities[dof]) < _WILD * joint.fastest:  # neither NaN nor wild
            velocity = velocities[dof]
        elif dt > 0.0:
            unforeseen = positions[dof] - joint.last_position - velocity * dt
            velocity += unforeseen / (dt + _VELOCITY_TIME)
        state[at.joint_velocity + dof] = velocity
        joint.last_position = positions[dof]
        if abs(velocity) > joint.fastest or not joint.lower <= positions[dof] <= joint.upper:
            found = (Fault.RUNAWAY.value, dof)

    for tip, sensor in enumerate(measurement.sensors):
        store3(vector_at(state, at.tip_position, tip), frames.position[sensor.tip])
        if not sensor.fitted:
            continue
        rotation = frames.rotation[sensor.link]
        force = _applied_force(sensor, measurement.raw_forces[tip], rotation, mechanics.gravity)
        store3(vector_at(state, at.tip_force, tip), force)
        if norm3(force) > sensor.limit:
            found = (Fault.FORCE_LIMIT.value, tip)
    return found


@kernel
def _applied_force(sensor: ForceSensor, raw: Floats, rotation: Floats, gravity: Floats) -> Triple:
    """Return a tip's force [N] in the root frame, with no part along an axis that is not sensed.

    Args:
        sensor: The tip's.
        raw: [N] (3,) what it reads, along its own axes.
        rotation: (3, 3) its link's axes in the root link's frame.
        gravity: [m/s^2] (3,) in that frame.
    """
    # F = R (raw - bias + m R' g)
    own_gravity = unrotate3(sensor.axes, unrotate3(rotation, gravity))
    x, y, z = add3(add3(raw, sensor.bias, -1.0), own_gravity, sensor.tool_mass)
    sensed = sensor.sensed
    force = (x if sensed[0] else 0.0, y if sensed[1] else 0.0, z if sensed[2] else 0.0)
    return rotate3(rotation, rotate3(sensor.axes, force))
