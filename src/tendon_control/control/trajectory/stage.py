"""The first stage: what the robot is asked to do, within its limits, whatever the source."""

import logging
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.control.stage import Setup, Stage, Task
from tendon_control.control.trajectory.detour import find_detour
from tendon_control.control.trajectory.live import LiveTargets
from tendon_control.control.trajectory.output import ReferenceKinematics, generate_reference
from tendon_control.control.trajectory.player import Player
from tendon_control.control.trajectory.settings import GeneratorSettings, channel_limits
from tendon_control.control.trajectory.watch import BackgroundWatcher, Watcher
from tendon_control.core import channels
from tendon_control.core.compiled import Floats, pin_types
from tendon_control.core.errors import InputError
from tendon_control.kinematics.frames import new_frames
from tendon_control.reference.axis import KinematicLimits
from tendon_control.reference.curves import Curves
from tendon_control.reference.headings import FORCE, robot_vocabulary, tip_channels
from tendon_control.reference.load import Reference

logger = logging.getLogger(__name__)

# How fast a hand that holds something rejoins its reference, which lies off the object. The force
# loops must take that motion out again, and at 5 mm/s a light grip lets go.
_GRASPING_APPROACH = 0.0015  # [m/s]


class TrajectoryGenerator(Stage):
    """Plays a reference, takes up saved edits of it, and takes live targets between ticks.

    A bad live target raises InputError. Targets that come before the first tick are kept until
    then, and a bad one among those is only logged.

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
    reads = (channels.CLOCK, channels.MODE, channels.JOINT_POSITION, channels.JOINT_VELOCITY)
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
        self._reference = watcher.load()
        self._check_followers(self._reference)
        self._player = Player(robot)
        self._bank = self._player.bank
        if channels.TIP_TORQUE_REF in setup.layout:
            torques = [setup.layout.index(f"{tip}/tx_ref") for tip in robot.tips]
            self._bank.playback.tips["torque_channel"] = torques
        self._targets = LiveTargets(self._player)
        self._early_targets: dict[Hashable, Callable[[], None]] = {}  # from before the first tick
        self._start_values: dict[str, float] = {}  # of each channel; empty until the first tick
        self._on_detour = False
        self._rejoins_in_grasp = False
        self._awaits_start = False  # it was restarted while paused, and nothing has happened since
        self._places = setup.layout.places
        self._kinematics = ReferenceKinematics(
            tree=robot.tree,
            tip_links=np.array(robot.tip_links, np.int64),
            moved_by=self._player.moved_by,
            joint_positions=np.empty(len(robot.dofs)),
            frames=new_frames(robot),
            jacobian=np.empty((3, len(robot.dofs))),
        )
        self._generate_reference = pin_types(generate_reference)
        self.retune(settings)
        in_background = setup.realtime and watcher.has_files
        self._watcher = BackgroundWatcher(watcher) if in_background else watcher

    def retune(self, settings: GeneratorSettings) -> None:
        """Change the limits. Motion that is beyond the new ones slows down to them."""
        super().retune(settings)
        robot = self.setup.robot
        limits = channel_limits(robot, settings)
        force_limits = KinematicLimits(settings.force_rate, acceleration=math.inf, jerk=math.inf)
        for tip in robot.tips:
            limits |= dict.fromkeys(tip_channels(tip, FORCE), force_limits)
        self._bank.set_limits(limits)

        clock = self._bank.clock[0]
        clock.period = self.setup.period
        clock.speed = self.setup.speed
        clock.pause_time = settings.pause_time
        self._set_approach_speed()

    def restart(self, tick: Floats) -> None:
        """Start from the measured pose. After a fault, rejoin the reference where it stopped."""
        is_first_tick = not self._start_values
        self._place_at_measured_pose(tick, is_first_tick)

        at = self._places[0]
        clock = self._bank.clock[0]
        clock.reached = tick[at.t]
        clock.waiting = self.settings.wait or not is_first_tick
        plays_at_once = tick[at.running] != 0 and not clock.waiting
        clock.ramp = 1.0 if plays_at_once else 0.0

        layout = self.setup.layout
        touching = int(np.count_nonzero(tick[layout[channels.TIP_CONTACT]] == 1.0))
        self._rejoins_in_grasp = channels.GRIPPING in layout and touching >= 2 and not is_first_tick
        self._set_approach_speed()

        if is_first_tick:
            self._begin()
        elif not (self._reference.names or self._awaits_start):
            # There is no file to rejoin, only old live targets. Those since `clear` are not old.
            self._targets.halt()
        self._awaits_start = tick[at.running] == 0

    def update(self, tick: Floats) -> None:
        """Fill in the reference for the tick's time."""
        if (news := self._watcher.poll()) is not None:
            self._take_up_edit(news)
        if self._awaits_start:
            running, _epoch, fault = tick[self.setup.layout[channels.MODE]]
            self._awaits_start = not (running or fault)
        bank = self._bank
        if self._rejoins_in_grasp and not bank.clock["waiting"][0]:
            self._rejoins_in_grasp = False
            self._set_approach_speed()
        detour_has_ended = self._on_detour and not bank.clock["waiting"][0]
        if detour_has_ended:
            self._follow(self._reference)
        has_notice = self._generate_reference(tick, self._places, bank.playback, self._kinematics)
        if has_notice:
            bank.log_notices()

    def close(self) -> None:
        """Stop watching the files."""
        self._watcher.close()

    def set_target_pose(
        self, tip: str, position: ArrayLike, quaternion: ArrayLike | None = None
    ) -> None:
        """Move a tip to a pose. A stream of these is joined into one motion.

        Args:
            tip: Its name.
            position: [m] (3,) in the root link's frame.
            quaternion: (x, y, z, w) in the root link's frame. With None, any orientation will do.
        """
        self._submit(("pose", tip), lambda: self._targets.set_pose(tip, position, quaternion))

    def set_target_force(self, tip: str, force: ArrayLike) -> None:
        """Make a tip apply a force [N] (3,), in the root link's frame. The motion goes on."""
        self._submit(("force", tip), lambda: self._targets.set_force(tip, force))

    def set_joint_target(self, names: Sequence[str], positions: ArrayLike) -> None:
        """Move the named joints to positions [rad or m]. A stream is joined into one motion."""
        self._submit("joints", lambda: self._targets.set_joints(names, positions))

    def set_joint_trajectory(
        self,
        names: Sequence[str],
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
    ) -> None:
        """Move joints through a series of points. With no points, bring the robot to rest.

        Args:
            names: Of the joints.
            times: [s] (n,) from now, increasing. If some are past, it is joined where it is now.
            positions: [rad or m] (n, joints).
            velocities: [rad/s or m/s] (n, joints). With None, a spline that ends at rest is fitted.
        """
        self._submit(
            "joints", lambda: self._targets.set_trajectory(names, times, positions, velocities)
        )

    def _submit(self, kind: Hashable, apply_target: Callable[[], None]) -> None:
        """Apply a live target. Before the first tick, keep the latest of each kind for then."""
        if self._start_values:
            apply_target()
            self._on_detour = False
        else:
            self._early_targets[kind] = apply_target

    def _set_approach_speed(self) -> None:
        share = self.settings.approach
        if self._rejoins_in_grasp:
            share = min(share, _GRASPING_APPROACH / self.settings.velocity)
        self._bank.clock["approach_share"] = share

    def _place_at_measured_pose(self, tick: Floats, is_first_tick: bool) -> None:
        """Put the axes where the robot is. A tip that still touches goes on pressing."""
        layout = self.setup.layout
        measured = tick[layout[channels.JOINT_POSITION]]
        home = self.setup.robot.home[: len(measured)]
        last_known = home if is_first_tick else self._player.joint_positions
        positions = np.where(np.isfinite(measured), measured, last_known)
        touching = np.flatnonzero(tick[layout[channels.TIP_CONTACT]] == 1.0)
        self._player.place(positions, keep_forces_of=touching.tolist())

    def _begin(self) -> None:
        """On the first tick, start on the file's reference and on any targets that came early."""
        self._start_values = self._player.values()
        self._targets.warm_up()
        self._follow(self._reference)
        if self.settings.detour and not self._early_targets:
            self._take_detour_if_blocked()
        for apply_target in self._early_targets.values():
            try:
                apply_target()
            except InputError as error:
                logger.warning("A target was ignored: %s", error)

    def _check_followers(self, reference: Reference) -> None:
        """Warn of channels for joints that only follow others. Refuse if no other is named."""
        robot = self.setup.robot
        followers = [name for name in reference.names if name in robot.joints[len(robot.dofs) :]]
        if not followers:
            return
        problem = f"{self.setup.source}: reference: {', '.join(followers)} cannot move by itself"
        if set(reference.names).isdisjoint(robot.dofs):
            raise InputError(f"{problem}. Give {', '.join(robot.dofs)}.")
        logger.warning("%s, so that channel is not used.", problem)

    def _plan(self, reference: Reference) -> Curves:
        """Return a reference's curves, for where the robot was when the run began."""
        return reference.plan(self._start_values, channel_limits(self.setup.robot, self.settings))

    def _follow(self, reference: Reference) -> None:
        """Follow a file's reference, in place of any live target or detour."""
        self._player.follow(self._plan(reference), self._start_values)
        self._targets.forget_trajectory()
        self._reference = reference
        self._on_detour = False

    def _take_detour_if_blocked(self) -> None:
        """If joint limits block the direct approach, make the reference wait for a joint move."""
        curves = self._plan(self._reference)
        goal = find_detour(self.setup.robot, curves, self._start_values, self.settings)
        if not goal:
            return
        logger.warning(
            "Joint limits block the direct way to the reference, so it waits while the joints "
            "go to: %s.",
            ", ".join(f"{name} {position:.2f}" for name, position in goal.items()),
        )
        self._player.follow(Curves({}), self._start_values)
        self._targets.set_joints(list(goal), list(goal.values()))
        clock = self._bank.clock[0]
        clock.waiting = True
        clock.ramp = 0.0
        self._on_detour = True

    def _take_up_edit(self, news: Reference | str) -> None:
        """Follow a saved edit, or log why it cannot be used. A string is the watcher's reason."""
        try:
            if isinstance(news, str):
                raise InputError(news)
            self._check_no_channel_lost(news)
            self._check_followers(news)
            self._follow(news)
        except InputError as error:
            logger.warning("Keeping the last good reference. %s", error)
        else:
            logger.info("Following the saved reference from %.2f s.", self._bank.time)

    def _check_no_channel_lost(self, edited: Reference) -> None:
        """Refuse an edit that lacks a channel, since the file is probably half written."""
        if lost := [name for name in self._reference.names if name not in edited.names]:
            raise InputError(
                f"{self.setup.source}: the reference no longer has '{lost[0]}'. Put it back, "
                "or start the run again."
            )
