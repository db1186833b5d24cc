"""What the IK stage carries from tick to tick."""

from typing import NamedTuple

from tendon_control.core.records import One, Record, RecordArray
from tendon_control.kinematics.frames import new_frames
from tendon_control.kinematics.ik_problem import IkProblem
from tendon_control.kinematics.tracking import TrackingGains
from tendon_control.kinematics.tracking_state import TrackingState, new_tracking
from tendon_control.model.robot import Robot, Tree


class SolverClock(Record):
    """The times from which a tick's length is found."""

    period: float  # [s] between ticks, if none is missed
    last_t: float  # [s] the last tick's time
    last_dt: float  # [s] that tick's length


class NominalJoint(Record):
    """One degree of freedom of the nominal motion. Read m for rad if it slides."""

    last_position: float  # [rad] at the end of the last tick
    last_velocity: float  # [rad/s] the mean over that tick
    acceleration_limit: float  # [rad/s^2]
    pinned: bool  # whether it has a reference although it moves a tip with a target of its own


class ReachWatch(Record):
    """Whether one tip keeps up with its target, for the warning that it does not."""

    tolerance: float  # the error that counts as falling short, as a share of the chain's length
    short_for: float  # [s] for which it has fallen short; if negative, for which it has kept up


class IkSolverState(NamedTuple):
    """All that the stage's kernel works on, in place."""

    tree: Tree
    problem: IkProblem  # serves the nominal motion, and then the command
    nominal: TrackingState  # follows the reference alone
    command: TrackingState  # follows the reference with the tips' offsets
    joints: RecordArray[NominalJoint]  # (d,)
    tips: RecordArray[ReachWatch]  # one for each tip
    gains: One[TrackingGains]
    clock: One[SolverClock]
    turns_at: int  # where TIP_TURN begins in a tick; -1 if the run lacks it


def new_solver_state(robot: Robot, period: float, turns_at: int = -1) -> IkSolverState:
    """Return the state for ticks `period` [s] apart. Its gains and start pose are yet to be set."""
    count = len(robot.dofs)
    problem, nominal = new_tracking(robot, robot.tip_links)
    command = TrackingState(
        positions=nominal.positions.copy(),
        frames=new_frames(robot),
        joints=nominal.joints.copy(),
        progress=nominal.progress.copy(),
    )
    return IkSolverState(
        tree=robot.tree,
        problem=problem,
        nominal=nominal,
        command=command,
        joints=NominalJoint.array(count, acceleration_limit=robot.limits.acceleration[:count]),
        tips=ReachWatch.array(len(robot.tips)),
        gains=TrackingGains.one(),
        clock=SolverClock.one(period=period),
        turns_at=turns_at,
    )
