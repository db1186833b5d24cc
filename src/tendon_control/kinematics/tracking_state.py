"""What tracking inverse kinematics carries from tick to tick."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.records import Record, RecordArray
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, new_frames
from tendon_control.kinematics.ik_problem import IkProblem, motor_mobility, new_problem
from tendon_control.model.robot import Robot


class TrackedJoint(Record):
    """One degree of freedom. Positions are in rad, or in m if it slides."""

    lower: float  # its lower limit
    upper: float  # its upper limit
    speed: float  # [rad/s or m/s] its top speed
    pin: float  # where it is told to be; NaN if the solver chooses
    posture: float  # where spare freedom takes it
    last_position: float  # at the start of this tick
    way_out: float  # where it heads while its group leaves a dead end


class GroupProgress(Record):
    """How well one group of tips is getting on. Errors are the norm of its residual."""

    shortfall: float  # [m] its error at the end of the last tick
    start_error: float  # [m] its error in this tick, before the solver's steps
    stalled_for: float  # [s] since it last made headway or looked for a way out
    looks: int  # how often it has looked for a way out in this stall
    dead_end_error: float  # [m] its error at the dead end that it is leaving; 0 if there is none


class TrackingState(NamedTuple):
    """One motion that follows the targets. Kernels change it in place."""

    positions: Floats  # [rad or m] (d,)
    frames: Frames  # placed at those positions
    joints: RecordArray[TrackedJoint]  # (d,)
    progress: RecordArray[GroupProgress]  # one for each group of the problem


def new_tracking(robot: Robot, links: Sequence[int] | Ints) -> tuple[IkProblem, TrackingState]:
    """Return the problem for the links at these indices, and a state at the robot's home."""
    count = len(robot.dofs)
    problem = new_problem(robot, links, motor_mobility(robot))
    joints = TrackedJoint.array(
        count,
        lower=robot.limits.lower[:count],
        upper=robot.limits.upper[:count],
        speed=robot.limits.velocity[:count],
        pin=np.nan,
        posture=robot.home[:count],
    )
    state = TrackingState(
        positions=robot.home[:count].copy(),
        frames=new_frames(robot),
        joints=joints,
        progress=GroupProgress.array(len(problem.groups)),
    )
    update_frames(robot.tree, state.frames, state.positions)
    return problem, state
