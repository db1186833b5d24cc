"""The stage that turns targets for tips into positions for joints.

It solves twice. The nominal motion follows the reference alone, and gives the velocity and the
acceleration. The command is the nominal motion, bent so that each tip also has its offset.
"""

import logging
import math

import numpy as np

from tendon_control.control.ik.settings import IkSettings
from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.core import channels
from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, Ints, bind, lean_kernel
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, new_frames
from tendon_control.kinematics.ik_problem import Problem
from tendon_control.kinematics.ik_step import descend, measure, take_steps
from tendon_control.kinematics.tracking import Track, confine, follow_targets, new_track
from tendon_control.model.robot import Records, Tree
from tendon_control.model.rotations import store_rotation

logger = logging.getLogger(__name__)

_READS = (
    *(channels.CLOCK, channels.MODE, channels.JOINT_POSITION, channels.JOINT_POSITION_REF),
    *(channels.JOINT_VELOCITY_REF, channels.JOINT_ACCELERATION_REF, channels.TIP_POSITION_REF),
    *(channels.TIP_ORIENTATION_REF, channels.TIP_TWIST_REF, channels.TIP_CARTESIAN),
    channels.TIP_OFFSET,
)
# Where each of those groups, and then each of JOINT_REFERENCE, starts in a tick.
_T, _RUNNING, _Q, _Q_REF, _DQ_REF, _DDQ_REF, _X_REF, _QUATERNION_REF, _TWIST_REF = range(9)
_CARTESIAN, _OFFSET, _Q_CMD, _DQ_CMD, _DDQ_CMD, _SHORTFALL = range(9, 15)
# The entries of the stage's own numbers. After them comes, for each tip, how long [s] it has been
# short of its target, or if negative, on it.
_PERIOD, _DAMPING, _POSTURE_RATE, _TOLERANCE, _LAST_T, _LAST_DT, _SHORT_FOR = range(7)
_MOTION = np.dtype(
    [
        ("nominal", "f8"),  # a tick ago
        ("velocity", "f8"),  # the nominal motion's mean over the last tick
        ("top_acceleration", "f8"),
        ("pinned", "?"),  # whether it moves a tip that has a target of its own
    ],
    align=True,
)
_TELL_AFTER, _FORGET_AFTER = 0.25, 30.0  # [s]
_LONGEST_STEP = 5  # [periods] a stalled loop is not made up for in one jump


class IkSolver(Stage):
    """Fills in the joint commands for the tips' targets and offsets, within the joints' limits."""

    name = "ik_solver"
    topic = "joint_reference"
    section = "ik"
    settings_type = IkSettings
    order = 400
    reads = _READS
    writes = channels.JOINT_REFERENCE

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return True: every run needs a command for its joints."""
        return True

    def __init__(self, setup: Setup, settings: IkSettings) -> None:
        super().__init__(setup, settings)
        robot, layout = setup.robot, setup.layout
        frames, self._problem, self._nominal = new_track(robot, robot.tip_links)
        self._command = Track(*(part.copy() for part in self._nominal))
        self._frames = frames, new_frames(robot)
        self._motion = np.zeros(len(robot.dofs), _MOTION)
        self._motion["top_acceleration"] = robot.limits.acceleration[: len(robot.dofs)]
        self._numbers = np.zeros(_SHORT_FOR + len(robot.tips))
        self._told = np.zeros(len(robot.tips), dtype=bool)
        at = layout.starts(self.reads + self.writes)
        self._tick = layout.blank()
        self._solve = bind(
            *(_solve, self._tick, at, self._numbers, self._motion, robot.tree, self._problem),
            *(self._frames[0], self._nominal, self._frames[1], self._command),
        )
        self._started = False
        self.retune(settings)

    def retune(self, settings: IkSettings) -> None:
        """Change the settings."""
        super().retune(settings)
        damped = settings.method == "damped"
        self._numbers[[_PERIOD, _TOLERANCE]] = self.setup.period, settings.tolerance
        self._numbers[_DAMPING] = damped * settings.damping
        self._numbers[_POSTURE_RATE] = damped * settings.posture_rate

    def restart(self, tick: Floats) -> None:
        """Start from the measured pose. The first one is the posture that laps return to."""
        robot, layout = self.setup.robot, self.setup.layout
        measured = tick[layout[channels.JOINT_POSITION]]
        positions = np.where(np.isfinite(measured), measured, self._command.positions)
        for frames, track in zip(self._frames, (self._nominal, self._command), strict=True):
            track.positions[:], track.progress[:] = positions, 0
            update_frames(robot.tree, frames, positions)
        if not self._started:
            joints = self._nominal.joints
            joints["posture"] = np.clip(positions, joints["lower"], joints["upper"])
        self._started = True
        self._motion["nominal"], self._motion["velocity"] = positions, 0.0
        self._numbers[_LAST_T] = tick[layout[channels.CLOCK].start] - self.setup.period
        self._numbers[_LAST_DT] = self.setup.period
        self._numbers[_SHORT_FOR:], self._told[:] = 0.0, False

    def update(self, tick: Floats) -> None:
        """Fill in the joint commands."""
        self._tick[:] = tick
        news = self._solve()
        tick[:] = self._tick
        if news:
            self._tell(tick)

    def _tell(self, tick: Floats) -> None:
        """Warn once of each tip that stays short of its target, until it has long been back."""
        short_for, layout = self._numbers[_SHORT_FOR:], self.setup.layout
        self._told &= short_for > -_FORGET_AFTER
        for tip in np.flatnonzero((short_for >= _TELL_AFTER) & ~self._told):
            self._told[tip] = True
            target = tick[layout[channels.TIP_POSITION_REF]].reshape(-1, 3)[tip]
            logger.warning(
                "At %.2f s the target of '%s', (%.4g, %.4g, %.4g) m, is out of reach or too fast "
                "for the joints. It goes as near as it can.",
                *(self._numbers[_LAST_T], self.setup.robot.tips[tip], *target),
            )


@lean_kernel
def _solve(
    tick: Floats,
    at: Ints,
    numbers: Floats,
    motion: Records,
    tree: Tree,
    problem: Problem,
    nominal_frames: Frames,
    nominal: Track,
    frames: Frames,
    command: Track,
) -> bool:
    """Fill in JOINT_REFERENCE. Returns whether a tip has just fallen short, or long been back."""
    dt = min(tick[at[_T]] - numbers[_LAST_T], _LONGEST_STEP * numbers[_PERIOD])
    if not dt > 0.0:
        dt = numbers[_PERIOD]
    paused = _read_targets(tick, at, problem, motion) and tick[at[_RUNNING]] == 0.0
    for i in range(len(motion)):
        wanted = tick[at[_Q_REF] + i]
        idle = nominal.positions[i] if paused else math.nan
        nominal.joints[i].pin = wanted if math.isfinite(wanted) else idle
        if math.isfinite(wanted):  # once it is free again, it keeps near where it was put
            nominal.joints[i].posture = wanted
    damping, posture_rate = numbers[_DAMPING], numbers[_POSTURE_RATE]
    follow_targets(tree, nominal_frames, problem, nominal, dt, damping, posture_rate)
    news = _time_shortfalls(problem, numbers, 0.0 if paused else dt)
    _add_offsets(tick, at, problem, nominal_frames)
    _bend(tree, frames, problem, command, nominal, motion, dt)
    for tip in range(len(problem.tasks)):
        task = problem.tasks[tip]
        for axis in range(3):
            gap = task.position[axis] - frames.position[task.link, axis]
            tick[at[_SHORTFALL] + 3 * tip + axis] = gap if task.rows > 0 else 0.0
    for i in range(len(motion)):
        joint, q = motion[i], nominal.positions[i]
        mean, top = (q - joint.nominal) / dt, nominal.joints[i].speed
        change = (mean - joint.velocity) / (0.5 * (dt + numbers[_LAST_DT]))
        acceleration = clip(change, -joint.top_acceleration, joint.top_acceleration)
        velocity = clip(mean + 0.5 * acceleration * dt, -top, top)
        if q == tick[at[_Q_REF] + i] and math.isfinite(tick[at[_DQ_REF] + i]):
            velocity, given = tick[at[_DQ_REF] + i], tick[at[_DDQ_REF] + i]
            acceleration = given if math.isfinite(given) else acceleration
        joint.nominal, joint.velocity = q, mean
        tick[at[_Q_CMD] + i] = command.positions[i]
        tick[at[_DQ_CMD] + i], tick[at[_DDQ_CMD] + i] = velocity, acceleration
    numbers[_LAST_T], numbers[_LAST_DT] = tick[at[_T]], dt
    return news


@lean_kernel
def _read_targets(tick: Floats, at: Ints, problem: Problem, motion: Records) -> bool:
    """Give a task to each tip with a target of its own. Returns whether all those stand still."""
    still = True
    for joint in motion:
        joint.pinned = False
    for tip in range(len(problem.tasks)):
        task, start = problem.tasks[tip], at[_QUATERNION_REF] + 4 * tip
        total = size = 0.0
        for axis in range(3):
            task.position[axis] = tick[at[_X_REF] + 3 * tip + axis]
            total += task.position[axis]
        task.rows = 3 if tick[at[_CARTESIAN] + tip] == 1.0 and math.isfinite(total) else 0
        if task.rows == 0:
            continue
        for part in range(4):
            size += tick[start + part] ** 2
        if 1e-12 < size < math.inf:
            task.rows = 6
            store_rotation(task.rotation, tick[start : start + 4])
        for axis in range(task.rows):
            still &= not abs(tick[at[_TWIST_REF] + 6 * tip + axis]) > 1e-9
        for i in range(len(motion)):
            if problem.dofs[i].group == task.group and math.isfinite(tick[at[_Q_REF] + i]):
                motion[i].pinned = True
    return still


@lean_kernel
def _time_shortfalls(problem: Problem, numbers: Floats, dt: float) -> bool:
    news = False
    for tip in range(len(problem.tasks)):
        task, before = problem.tasks[tip], numbers[_SHORT_FOR + tip]
        group = problem.groups[task.group]
        error = task.distance + group.lever * task.angle if task.rows > 0 else 0.0
        short = error > numbers[_TOLERANCE] * group.length
        after = max(before, 0.0) + dt if short else min(before, 0.0) - dt
        numbers[_SHORT_FOR + tip] = after
        news |= before < _TELL_AFTER <= after or after <= -_FORGET_AFTER < before
    return news


@lean_kernel
def _add_offsets(tick: Floats, at: Ints, problem: Problem, nominal_frames: Frames) -> None:
    """Shift the tasks by their offsets. Only groups in which a tip has one are active."""
    for group in problem.groups:
        group.active = False
    for tip in range(len(problem.tasks)):
        task = problem.tasks[tip]
        has_target = math.isfinite(task.position[0] + task.position[1] + task.position[2])
        for axis in range(3):
            if not has_target:
                task.position[axis] = nominal_frames.position[task.link, axis]
        for axis in range(3):
            offset = tick[at[_OFFSET] + 3 * tip + axis] if at[_OFFSET] >= 0 else 0.0
            if offset != 0.0 and math.isfinite(offset):
                task.position[axis] += offset
                problem.groups[task.group].active = has_target = True
        if has_target:
            task.rows = max(task.rows, 3)


@lean_kernel
def _bend(
    tree: Tree,
    frames: Frames,
    problem: Problem,
    command: Track,
    nominal: Track,
    motion: Records,
    dt: float,
) -> None:
    """Move the command with the nominal motion, and then the least way that gives the offsets."""
    for i in range(len(motion)):
        group = problem.dofs[i].group
        free = group >= 0 and problem.groups[group].active and not motion[i].pinned
        command.joints[i].pin = math.nan if free else nominal.positions[i]
    confine(problem, command, dt)
    for i in range(len(motion)):
        dof, q = problem.dofs[i], command.positions[i]
        carried = clip(q + nominal.positions[i] - motion[i].nominal, dof.low, dof.high)
        dof.step = carried - q
        dof.pull = 0.2 * (nominal.positions[i] - carried)
        if dof.group >= 0:  # damping would let the pull through while a tip falls short
            short = command.progress[dof.group].shortfall / problem.groups[dof.group].length
            dof.pull /= 1.0 + (short / 1e-6) ** 2
    take_steps(tree, frames, problem, command.positions)
    measure(frames, problem)
    descend(tree, frames, problem, command.positions, 1.0, 10)
    for index in range(len(problem.groups)):
        command.progress[index].shortfall = problem.groups[index].error
