"""Targets that arrive while running, checked and handed to the player."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.control.trajectory import playback as pb
from tendon_control.control.trajectory.player import Player
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.reference.curves import CUBIC, SLOPE, SMOOTH, load_kernels, make_curve
from tendon_control.reference.limiter import POSITION, VELOCITY, resting_point

MAX_POINTS = 100_000


class LiveTargets:
    """Each target replaces what its channels followed. A bad one raises InputError, and is lost."""

    def __init__(self, player: Player) -> None:
        self.player = player
        self._trajectory: tuple[list[int], bytes] | None = None
        self._trajectory_end = 0.0

    def pose(self, tip: str, position: ArrayLike, quaternion: ArrayLike | None) -> None:
        """Move a tip to a position [m], and to an orientation (x, y, z, w) if there is one."""
        player, index = self.player, self._tip(tip)
        values = _numbers(position, (3,), "position")
        turn = player.tip_slots(index, pb.TURN, 4)
        if quaternion is None:
            player.sources[turn, pb.BANK] = pb.UNUSED
        else:
            q = _numbers(quaternion, (4,), "quaternion")
            if np.linalg.norm(q) < 1e-6:
                raise InputError("the target's quaternion is zero. For no turn, give w = 1.")
            player.take_orientation(index)
            sign = -1.0 if q @ player.slots[turn, pb.TARGET] < 0 else 1.0
            values = np.append(values, sign * q / np.linalg.norm(q))
        self._trajectory = None
        player.make_cartesian(index)
        for slot, value in enumerate(values, player.tip_slots(index, pb.PLACE, 3).start):
            player.aim(slot, value)

    def force(self, tip: str, force: ArrayLike) -> None:
        """Make a tip apply a force [N]."""
        first = self.player.tip_slots(self._tip(tip), pb.PUSH, 3).start
        for slot, value in enumerate(_numbers(force, (3,), "force"), first):
            self.player.hold(slot, value)
        self.player.anchor_pressing_tips()

    def joints(self, names: Sequence[str], positions: ArrayLike) -> None:
        """Move joints to positions [rad or m]."""
        columns, dofs = self._dofs(names)
        values = _numbers(positions, (len(names),), "positions")
        self._trajectory = None
        self.player.take_joints(dofs)
        for column, dof in zip(columns, dofs, strict=True):
            self.player.aim(dof, values[column])

    def trajectory(
        self,
        names: Sequence[str],
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None,
    ) -> None:
        """Move joints through positions (n, joints) at times (n,) [s] from now."""
        player, count = self.player, np.size(times)
        if count == 0:
            return self.halt()
        if count > MAX_POINTS:
            raise InputError(f"the trajectory has over {MAX_POINTS:,} points. Send fewer.")
        columns, dofs = self._dofs(names)
        times = _numbers(times, (count,), "times")
        points = _numbers(positions, (count, len(names)), "positions")
        slopes = None if velocities is None else _numbers(velocities, points.shape, "velocities")
        for at in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise InputError(f"point {at + 1} is no later than the one before. Sort the points.")
        now, message = player.clock[pb.NOW], (dofs, (times - times[0]).tobytes() + points.tobytes())
        if message == self._trajectory and now < self._trajectory_end:
            return None  # sent again while it plays: starting afresh would never let it finish
        self._trajectory, self._trajectory_end = message, now + times[-1]
        player.take_joints(dofs)
        curves = {}
        for column, dof in zip(columns, dofs, strict=True):
            here, speed = player.slots[dof, POSITION], player.slots[dof, VELOCITY]
            speed /= player.clock[pb.SPEED]
            lead_in = int(times[0] > 0)  # from where the joint is, to the first point
            knots = np.append([0.0][:lead_in], times) + now
            values = np.append([here][:lead_in], points[:, column])
            own = None if slopes is None else np.append([speed][:lead_in], slopes[:, column])
            if own is None and len(values) == 2:
                own = np.array([speed, 0.0])
            from_rest = own is not None and len(own) == 2 and np.abs(own).max() < 1e-6
            curves[dof] = make_curve(knots, values, SMOOTH if from_rest else CUBIC, slopes=own)
            if own is None and len(values) > 2:  # leave at the present speed, and arrive at rest
                fitted = curves[dof].knots[:, SLOPE]
                fitted[0], fitted[-1] = speed if lead_in else fitted[0], 0.0
        return player.play_live(curves)

    def halt(self) -> None:
        """Bring every joint and tip to rest, and keep it there. Forces stay."""
        player, self._trajectory = self.player, None
        for slot in np.flatnonzero(player.sources[:, pb.BANK] != pb.UNUSED).tolist():
            if slot < player.dofs or (slot - player.dofs) % pb.TIP_SLOTS < pb.TURN:
                player.hold(slot)
        for tip in range(len(player.robot.tips)):
            if player.in_use(turn := player.tip_slots(tip, pb.TURN, 4)):
                for slot in range(turn.start, turn.stop):
                    player.hold(slot, player.slots[slot, POSITION])

    def warm_up(self) -> None:
        """Load the kernels that only a live target or an edit would reach."""
        load_kernels()
        resting_point(self.player.slots[0], 1.0)

    def forget(self) -> None:
        """Note that the file has taken over again."""
        self._trajectory = None

    def _tip(self, tip: str) -> int:
        tips = self.player.robot.tips
        if tip not in tips:
            raise InputError(f"{shorten(tip)} is no tip. {suggest(tip, tips)}")
        return tips.index(tip)

    def _dofs(self, names: Sequence[str]) -> tuple[list[int], list[int]]:
        """Return which names are degrees of freedom, and their places. Followers are left out."""
        robot = self.player.robot
        for name in names:
            if name not in robot.joints:
                raise InputError(f"{shorten(name)} is no joint. {suggest(name, robot.dofs)}")
        columns = [column for column, name in enumerate(names) if name in robot.dofs]
        if not columns or len(set(names)) < len(names):
            raise InputError(f"name each joint once, from {', '.join(robot.dofs)}.")
        return columns, [robot.dofs.index(names[column]) for column in columns]


def _numbers(given: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != shape or not (np.abs(values) < 1e9).all():
        size = " x ".join(map(str, shape))
        raise InputError(f"the target's {what} must be {size} finite numbers. Correct the sender.")
    return values
