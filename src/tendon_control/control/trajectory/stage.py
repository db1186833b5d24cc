"""The first stage: what the robot is asked to do, within its limits, whatever the source."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.control.trajectory import playback as pb
from tendon_control.control.trajectory.detour import find_detour
from tendon_control.control.trajectory.live import LiveTargets
from tendon_control.control.trajectory.playback import Playback, play
from tendon_control.control.trajectory.player import Player
from tendon_control.control.trajectory.settings import GeneratorSettings, channel_limits
from tendon_control.control.trajectory.watch import BackgroundWatcher, Watcher
from tendon_control.core import channels
from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, Ints, kernel, pin_types
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, link_jacobian, new_frames
from tendon_control.model.robot import Tree
from tendon_control.reference.curves import Curves
from tendon_control.reference.headings import (
    FORCE,
    robot_vocabulary,
)
from tendon_control.reference.limiter import ACCELERATION, MAX_VELOCITY, VELOCITY
from tendon_control.reference.limiter import POSITION as HERE
from tendon_control.reference.load import Reference
from tendon_control.reference.orientation import turned

logger = logging.getLogger(__name__)

_GROUPS = (channels.CLOCK, channels.MODE, channels.JOINT_POSITION, channels.JOINT_VELOCITY)
# Where each of those groups, and then each of TASK_REFERENCE, starts in a tick.
_T, _RUNNING, _Q, _DQ, _Q_REF, _DQ_REF, _DDQ_REF = range(7)
_X_REF, _QUATERNION_REF, _TWIST_REF, _ACCELERATION_REF, _FORCE_REF, _CARTESIAN = range(7, 13)


class TrajectoryGenerator(Stage):
    """Plays a reference, takes up saved edits of it, and takes live targets between ticks.

    Args:
        setup: The run.
        settings: The limits.
        reference: A scenario's `reference:` value. With None the robot holds its pose.
        reload: Returns that value afresh from the file `setup.source`. In real time it is called
            in another process, so it must be picklable.
    """

    name = "trajectory_generator"
    topic = "task_reference"
    section = "generator"
    settings_type = GeneratorSettings
    order = 100
    reads = _GROUPS
    writes = channels.TASK_REFERENCE

    @classmethod
    def is_needed(cls, task: Task) -> bool:
        """Return True: every run has a reference, if only to hold its pose."""
        return True

    def __init__(
        self,
        setup: Setup,
        settings: GeneratorSettings,
        reference: Any = None,
        reload: Callable[[], Any] | None = None,
    ) -> None:
        super().__init__(setup, settings)
        robot = setup.robot
        watcher = Watcher(reference, reload, robot_vocabulary(robot), setup.folder, setup.source)
        self._reference = self._checked(watcher.load())
        self._player = Player(robot)
        self._targets = LiveTargets(self._player)
        self._early: dict[Any, Callable[[], None]] = {}  # targets from before the first tick
        self._start: dict[str, float] = {}
        self._on_detour = False
        self._at = setup.layout.starts(self.reads + self.writes)
        moved_by = self._player.moved_by
        self._tips = np.column_stack([robot.tip_links, moved_by]).astype(np.int64)
        self._frames, self._jacobian = new_frames(robot), np.empty((3, len(robot.dofs)))
        self._generate = pin_types(_generate)
        self.retune(settings)
        in_background = setup.realtime and watcher.has_files
        self._watcher = BackgroundWatcher(watcher) if in_background else watcher

    def retune(self, settings: GeneratorSettings) -> None:
        """Change the limits. Motion that is beyond the new ones slows down to them."""
        super().retune(settings)
        player, robot = self._player, self.setup.robot
        player.set_limits(channel_limits(robot, settings))
        rate = (settings.force_rate, math.inf, math.inf)
        player.set_limits({f"{tip}/{part}": rate for tip in robot.tips for part in FORCE})
        player.clock[[pb.PERIOD, pb.SPEED]] = self.setup.period, self.setup.speed
        player.clock[[pb.PAUSE_TIME, pb.APPROACH]] = settings.pause_time, settings.approach

    def restart(self, tick: Floats) -> None:
        """Start from the measured pose. After `reset`, rejoin the reference where it stopped."""
        player, first = self._player, not self._start
        measured = tick[self.setup.layout[channels.JOINT_POSITION]]
        known = player.slots[: player.dofs, HERE] if self._start else self.setup.robot.home
        touching = np.flatnonzero(tick[self.setup.layout[channels.TIP_CONTACT]] == 1.0)
        held = [np.r_[player.tip_slots(tip, pb.PUSH, 3)] for tip in touching.tolist()]
        forces = player.slots[held] if held else None
        player.place(np.where(np.isfinite(measured), measured, known[: player.dofs]))
        if held:  # a tip that still touches goes on pressing
            player.slots[held] = forces
        player.clock[pb.REACHED] = tick[self._at[_T]]
        player.clock[pb.WAITING] = self.settings.wait or not first
        player.clock[pb.PHASE] = tick[self._at[_RUNNING]] != 0 and not player.clock[pb.WAITING]
        if first:
            self._start = player.values()
            self._targets.warm_up()
            self._follow(self._reference)
            if self.settings.detour and not self._early:
                self._plan_detour()
            for target in self._early.values():
                try:
                    target()
                except InputError as error:
                    logger.warning("A target was ignored: %s", error)
        elif not self._reference.names:
            self._targets.halt()

    def update(self, tick: Floats) -> None:
        """Fill in the reference for the tick's time."""
        if (news := self._watcher.poll()) is not None:
            self._take_up(news)
        player, tree = self._player, self.setup.robot.tree
        if self._on_detour and not player.clock[pb.WAITING]:
            self._follow(self._reference)
        if self._generate(
            tick, self._at, player.state, self._tips, tree, self._frames, self._jacobian
        ):
            player.tell_notices()

    def close(self) -> None:
        """Stop watching the files."""
        self._watcher.close()

    def set_target_pose(
        self, tip: str, position: ArrayLike, quaternion: ArrayLike | None = None
    ) -> None:
        """Move a tip to a position [m] and an orientation (x, y, z, w), in the root frame."""
        self._give(("pose", tip), lambda: self._targets.pose(tip, position, quaternion))

    def set_target_force(self, tip: str, force: ArrayLike) -> None:
        """Make a tip apply a force [N] in the root frame. The motion goes on."""
        self._give(("force", tip), lambda: self._targets.force(tip, force))

    def set_joint_target(self, names: Sequence[str], positions: ArrayLike) -> None:
        """Move joints to positions [rad or m]. A stream of these is joined into one motion."""
        self._give("joints", lambda: self._targets.joints(names, positions))

    def set_joint_trajectory(
        self,
        names: Sequence[str],
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
    ) -> None:
        """Move joints through positions (n, joints) at times (n,) [s] from now. n = 0 halts."""
        self._give("joints", lambda: self._targets.trajectory(names, times, positions, velocities))

    def _give(self, kind: Any, target: Callable[[], None]) -> None:
        if self._start:
            target()
            self._on_detour = False
        else:
            self._early[kind] = target

    def _checked(self, reference: Reference) -> Reference:
        robot = self.setup.robot
        followers = [name for name in reference.names if name in robot.joints[len(robot.dofs) :]]
        problem = f"{self.setup.source}: reference: {', '.join(followers)} cannot move by itself"
        if followers and not set(reference.names) & set(robot.dofs):
            raise InputError(f"{problem}. Give {', '.join(robot.dofs)}.")
        if followers:
            logger.warning("%s, so that channel is not used.", problem)
        return reference

    def _follow(self, reference: Reference) -> None:
        limits = channel_limits(self.setup.robot, self.settings)
        self._player.follow(reference.plan(self._start, limits), self._start)
        self._targets.forget()
        self._reference, self._on_detour = reference, False

    def _plan_detour(self) -> None:
        robot, settings, player = self.setup.robot, self.settings, self._player
        curves = self._reference.plan(self._start, channel_limits(robot, settings))
        share = settings.approach
        speeds = share * settings.velocity, share * settings.angular_velocity
        if goal := find_detour(robot, curves, self._start, speeds):
            logger.warning(
                "Joint limits block the direct way to the reference, so it waits while the joints "
                "go to: %s.",
                ", ".join(f"{name} {position:.2f}" for name, position in goal.items()),
            )
            player.follow(Curves({}), self._start)
            self._targets.joints(list(goal), list(goal.values()))
            player.clock[pb.WAITING], player.clock[pb.PHASE], self._on_detour = 1.0, 0.0, True

    def _take_up(self, news: Reference | str) -> None:
        """Follow a saved edit. One that lacks a channel is taken to be half written."""
        try:
            if isinstance(news, str):
                raise InputError(news)
            if lost := [name for name in self._reference.names if name not in news.names]:
                raise InputError(
                    f"{self.setup.source}: the reference no longer has '{lost[0]}'. Put it back, "
                    "or start the run again."
                )
            self._follow(self._checked(news))
        except InputError as error:
            logger.warning("Keeping the last good reference. %s", error)
        else:
            logger.info("Following the saved reference from %.2f s.", self._player.clock[pb.NOW])


@kernel
def _generate(
    tick: Floats,
    at: Ints,
    state: Playback,
    tips: Ints,
    tree: Tree,
    frames: Frames,
    jacobian: Floats,
) -> bool:
    """Fill in TASK_REFERENCE, and return whether there is a new notice.

    Each row of `tips` is a tip's link, then 1 for each degree of freedom that moves it. An axis
    that follows nothing is kept on the robot, so that it can take over at any time.
    """
    slots, sources, clock, dofs = state.slots, state.sources, state.clock, jacobian.shape[1]
    if tick[at[_RUNNING] + 2] > 0.0:  # a fault has stopped the robot already
        clock[pb.PHASE] = 0.0
    t, before = tick[at[_T]], clock[pb.REACHED]
    play(state, dofs, t, tick[at[_RUNNING]] != 0.0)
    late, dt = t - clock[pb.REACHED], clock[pb.PERIOD]
    positions = np.empty(dofs)
    for dof in range(dofs):
        axis = slots[dof]
        p, v, a = _motion(axis, late, dt)
        positions[dof] = p
        if sources[dof, pb.BANK] == pb.UNUSED:
            p = v = a = math.nan
            _shadow(axis, tick[at[_Q] + dof], tick[at[_DQ] + dof])
        tick[at[_Q_REF] + dof], tick[at[_DQ_REF] + dof], tick[at[_DDQ_REF] + dof] = p, v, a
    placed = False
    for tip in range(len(tips)):
        first = dofs + tip * pb.TIP_SLOTS
        cartesian = sources[first, pb.BANK] != pb.UNUSED
        adrift = False
        if not cartesian:
            if not placed:
                update_frames(tree, frames, positions)
                placed = True
            link_jacobian(tree, frames, tips[tip, 0], jacobian)
            for dof in range(dofs):
                adrift |= tips[tip, 1 + dof] == 1 and sources[dof, pb.BANK] == pb.UNUSED
        for i in range(3):
            axis = slots[first + i]
            if cartesian:
                p, v, a = _motion(axis, late, dt)
            else:
                p, v, a = frames.position[tips[tip, 0], i], 0.0, axis[ACCELERATION]
                for dof in range(dofs):
                    v += jacobian[i, dof] * _motion(slots[dof], 0.0, dt)[1]
                if clock[pb.REACHED] > before:
                    a = (v - axis[VELOCITY]) / (clock[pb.REACHED] - before)
                axis[HERE], axis[VELOCITY], axis[ACCELERATION], axis[pb.TARGET] = p, v, a, p
                if adrift:
                    p = v = a = math.nan
            tick[at[_X_REF] + 3 * tip + i] = p
            tick[at[_TWIST_REF] + 6 * tip + i] = v
            tick[at[_ACCELERATION_REF] + 6 * tip + i] = a
            pushing = sources[first + pb.PUSH, pb.BANK] != pb.UNUSED
            force = slots[first + pb.PUSH + i, HERE] if pushing else math.nan
            tick[at[_FORCE_REF] + 3 * tip + i] = force
        tick[at[_CARTESIAN] + tip] = 1.0 if cartesian else 0.0
        _write_orientation(tick, at, state, tip, first + pb.TURN, late)
    return bool(clock[pb.NEWS])


@kernel
def _motion(axis: Floats, late: float, dt: float) -> tuple[float, float, float]:
    """Return an axis's position, velocity and acceleration `late` [s] after its last period."""
    a, top = axis[ACCELERATION], max(axis[MAX_VELOCITY], abs(axis[VELOCITY]))
    v = clip(axis[VELOCITY] + 0.5 * a * dt, -top, top)  # the axis holds the period's mean
    return axis[HERE] + late * (v + 0.5 * a * late), clip(v + a * late, -top, top), a


@kernel
def _shadow(axis: Floats, position: float, velocity: float) -> None:
    if math.isfinite(position):
        axis[HERE] = axis[pb.TARGET] = position
    top = axis[MAX_VELOCITY]
    axis[VELOCITY] = clip(velocity, -top, top) if math.isfinite(velocity) else 0.0
    axis[ACCELERATION] = 0.0


@kernel
def _write_orientation(
    tick: Floats, at: Ints, state: Playback, tip: int, slot: int, late: float
) -> None:
    rows, dt = state.slots[slot : slot + 4], state.clock[pb.PERIOD]
    q, used = (math.nan, math.nan, math.nan, math.nan), state.sources[slot, pb.BANK] != pb.UNUSED
    if used:
        turn = (rows[0, VELOCITY] * late, rows[1, VELOCITY] * late, rows[2, VELOCITY] * late)
        q = turned(rows[:, HERE], turn)
    for i in range(4):
        tick[at[_QUATERNION_REF] + 4 * tip + i] = q[i]
    for i in range(3):
        _, v, a = _motion(rows[i], late, dt) if used else (math.nan, math.nan, math.nan)
        tick[at[_TWIST_REF] + 6 * tip + 3 + i], tick[at[_ACCELERATION_REF] + 6 * tip + 3 + i] = v, a
