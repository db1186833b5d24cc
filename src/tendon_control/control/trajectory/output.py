"""The kernels that run every tick: they play the reference, and write it into the tick.

An axis that follows no curve is kept where the robot is, so that a target can take it over at any
time without a jump.
"""

import math
from typing import NamedTuple

from tendon_control.control.trajectory.lag import write_lags
from tendon_control.control.trajectory.playback import play
from tendon_control.control.trajectory.state import Playback, Slot, quaternion_in, rotation_during
from tendon_control.core.algebra import clip
from tendon_control.core.channels import Places
from tendon_control.core.compiled import Bools, Floats, Ints, lean_kernel
from tendon_control.core.records import One
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, link_jacobian
from tendon_control.model.robot import Tree
from tendon_control.reference.axis import LimitedAxis
from tendon_control.reference.orientation import rotated


class ReferenceKinematics(NamedTuple):
    """What it takes to find the tips' motion from the joints' reference, for d joints."""

    tree: Tree
    tip_links: Ints  # (tips,) the link of each tip
    moved_by: Bools  # (tips, d) whether a degree of freedom moves a tip
    joint_positions: Floats  # [rad or m] (d,) the joints' reference in this tick
    frames: Frames  # scratch space: the links at those positions
    jacobian: Floats  # (3, d) scratch space: one tip's linear Jacobian, in the root link's frame


class _AxisMotion(NamedTuple):
    """One axis at the tick's time. For one that turns, read rad in place of m."""

    position: float  # [m]
    velocity: float  # [m/s]
    acceleration: float  # [m/s^2]


@lean_kernel
def generate_reference(
    tick: Floats, places: One[Places], playback: Playback, kinematics: ReferenceKinematics
) -> bool:
    """Advance the playback to the tick's time, and fill in the channels of TASK_REFERENCE.

    Args:
        tick: Changed in place. A channel that nothing asks for is set to NaN.
        places: Where the channels lie in the tick.
        playback: Its clock and its slots are updated in place.
        kinematics: Its joint positions and its scratch space are overwritten.

    Returns:
        Whether a slot has raised a notice that is not logged yet.
    """
    at = places[0]
    clock = playback.clock[0]
    if tick[at.fault] > 0.0:  # the robot has stopped already, so there is nothing to slow down
        clock.ramp = 0.0
    reached_before = clock.reached
    play(playback, tick[at.t], tick[at.running] != 0.0)
    elapsed = clock.reached - reached_before

    _write_joints(tick, at, playback, kinematics.joint_positions)
    links_are_placed = False
    for tip in range(len(playback.tips)):
        is_cartesian = playback.slots[playback.tips[tip].position].in_use
        tick[at.tip_cartesian + tip] = 1.0 if is_cartesian else 0.0
        if is_cartesian:
            _write_cartesian_position(tick, at, playback, tip)
        else:
            if not links_are_placed:
                update_frames(kinematics.tree, kinematics.frames, kinematics.joint_positions)
                links_are_placed = True
            _move_tip_with_joints(playback, kinematics, tip, elapsed)
            _write_carried_position(tick, at, playback, tip, kinematics.moved_by[tip])
        _write_orientation(tick, at, playback, tip)
        _write_force(tick, at, playback, tip)
        _write_torque(tick, playback, tip)
    write_lags(tick, at, playback)
    return clock.has_new_notice


@lean_kernel
def _write_joints(tick: Floats, at: Places, playback: Playback, positions: Floats) -> None:
    """Write the joints' reference, and store all their positions, free or not, in `positions`."""
    clock = playback.clock[0]
    for dof in range(playback.dof_count):
        slot = playback.slots[dof]
        motion = _motion_after(slot.axis, tick[at.t] - clock.reached, clock.period)
        positions[dof] = motion.position
        if not slot.in_use:
            motion = _no_motion()
            _track_measurement(slot, tick[at.joint_position + dof], tick[at.joint_velocity + dof])
        tick[at.joint_position_ref + dof] = motion.position
        tick[at.joint_velocity_ref + dof] = motion.velocity
        tick[at.joint_acceleration_ref + dof] = motion.acceleration


@lean_kernel
def _track_measurement(slot: Slot, position: float, velocity: float) -> None:
    """Keep a free joint's slot on the measured motion, as far as that is known."""
    axis = slot.axis
    if math.isfinite(position):
        axis.position = position
        slot.target = position
    if math.isfinite(velocity):
        axis.velocity = clip(velocity, -axis.max_velocity, axis.max_velocity)
    else:
        axis.velocity = 0.0
    axis.acceleration = 0.0


@lean_kernel
def _move_tip_with_joints(
    playback: Playback, kinematics: ReferenceKinematics, tip: int, elapsed: float
) -> None:
    """Set a tip's position slots to the forward kinematics of the joints' reference.

    The velocity is J dq/dt, and the acceleration is its difference over the time `elapsed` [s]
    that the playback has advanced in this tick. The links must be placed already.
    """
    dt = playback.clock[0].period
    link = kinematics.tip_links[tip]
    link_jacobian(kinematics.tree, kinematics.frames, link, kinematics.jacobian)
    for i in range(3):
        velocity = 0.0
        for dof in range(playback.dof_count):
            joint = _motion_after(playback.slots[dof].axis, 0.0, dt)
            velocity += kinematics.jacobian[i, dof] * joint.velocity
        slot = playback.slots[playback.tips[tip].position + i]
        axis = slot.axis
        if elapsed > 0.0:
            axis.acceleration = (velocity - axis.velocity) / elapsed
        axis.velocity = velocity
        axis.position = kinematics.frames.position[link, i]
        slot.target = axis.position


@lean_kernel
def _write_cartesian_position(tick: Floats, at: Places, playback: Playback, tip: int) -> None:
    """Write the linear motion of a tip that follows curves of its own."""
    clock = playback.clock[0]
    for i in range(3):
        axis = playback.slots[playback.tips[tip].position + i].axis
        motion = _motion_after(axis, tick[at.t] - clock.reached, clock.period)
        _write_coordinate(tick, at, tip, i, motion)


@lean_kernel
def _write_carried_position(
    tick: Floats, at: Places, playback: Playback, tip: int, moved_by: Bools
) -> None:
    """Write the linear motion of a tip that the joints carry, or NaN if any of them is free."""
    has_free_joint = False
    for dof in range(playback.dof_count):
        if moved_by[dof] and not playback.slots[dof].in_use:
            has_free_joint = True
    for i in range(3):
        axis = playback.slots[playback.tips[tip].position + i].axis
        motion = _AxisMotion(axis.position, axis.velocity, axis.acceleration)
        _write_coordinate(tick, at, tip, i, _no_motion() if has_free_joint else motion)


@lean_kernel
def _write_coordinate(tick: Floats, at: Places, tip: int, i: int, motion: _AxisMotion) -> None:
    """Write a tip's motion along axis `i` of the root link's frame."""
    tick[at.tip_position_ref + 3 * tip + i] = motion.position
    # A twist and its rate have six channels for each tip: three linear, then three angular.
    tick[at.tip_twist_ref + 6 * tip + i] = motion.velocity
    tick[at.tip_acceleration_ref + 6 * tip + i] = motion.acceleration


@lean_kernel
def _write_orientation(tick: Floats, at: Places, playback: Playback, tip: int) -> None:
    """Write a tip's quaternion, angular velocity and angular acceleration, or NaN if it is free."""
    clock = playback.clock[0]
    remainder = tick[at.t] - clock.reached
    first = playback.tips[tip].orientation
    slots = playback.slots[first : first + 4]
    in_use = slots[0].in_use

    quaternion = (math.nan, math.nan, math.nan, math.nan)
    if in_use:
        quaternion = rotated(quaternion_in(slots), rotation_during(slots, remainder))
    for i in range(4):
        tick[at.tip_orientation_ref + 4 * tip + i] = quaternion[i]

    angular = 6 * tip + 3  # each tip has three linear channels, and then three angular ones
    for i in range(3):
        motion = _motion_after(slots[i].axis, remainder, clock.period) if in_use else _no_motion()
        tick[at.tip_twist_ref + angular + i] = motion.velocity
        tick[at.tip_acceleration_ref + angular + i] = motion.acceleration


@lean_kernel
def _write_force(tick: Floats, at: Places, playback: Playback, tip: int) -> None:
    """Write the force that a tip is to apply, or NaN if none is asked for."""
    first = playback.tips[tip].force
    in_use = playback.slots[first].in_use
    for i in range(3):
        force = playback.slots[first + i].axis.position
        tick[at.tip_force_ref + 3 * tip + i] = force if in_use else math.nan


@lean_kernel
def _write_torque(tick: Floats, playback: Playback, tip: int) -> None:
    """Write the torque that a tip is to apply, with NaN about each axis that has none."""
    slots = playback.tips[tip]
    if slots.torque_channel >= 0:
        for i in range(3):
            slot = playback.slots[slots.torque + i]
            tick[slots.torque_channel + i] = slot.axis.position if slot.in_use else math.nan


@lean_kernel
def _motion_after(axis: LimitedAxis, remainder: float, dt: float) -> _AxisMotion:
    """Extrapolate an axis at constant acceleration, since a tick may fall between two periods.

    Args:
        axis: As it is at the end of its latest period.
        remainder: [s] from that end to the tick's time, of either sign.
        dt: The period [s].
    """
    acceleration = axis.acceleration
    top_speed = max(axis.max_velocity, abs(axis.velocity))
    # The axis holds the period's mean velocity, which is that of half a period ago.
    end_velocity = clip(axis.velocity + 0.5 * acceleration * dt, -top_speed, top_speed)
    position = axis.position + remainder * (end_velocity + 0.5 * acceleration * remainder)
    velocity = clip(end_velocity + acceleration * remainder, -top_speed, top_speed)
    return _AxisMotion(position, velocity, acceleration)


@lean_kernel
def _no_motion() -> _AxisMotion:
    """Return what is written for an axis that nothing asks for."""
    return _AxisMotion(math.nan, math.nan, math.nan)
