"""Targets that arrive while running, checked and handed to the player."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.control.trajectory.player import Player
from tendon_control.control.trajectory.state import LARGEST_VALUE
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.reference.braking import resting_point
from tendon_control.reference.curves import Curve, Piece, load_kernels, make_curve
from tendon_control.reference.orientation import SHORTEST_QUATERNION

MAX_POINTS = 100_000  # in one joint trajectory
_RESTING_SPEED = 1e-6  # [rad/s or m/s] below which a move counts as starting or ending at rest


class LiveTargets:
    """Takes live targets. Each replaces what its channels followed before.

    A bad target raises InputError, and changes nothing.
    """

    def __init__(self, player: Player) -> None:
        self._player = player
        self._bank = player.bank
        # The joint trajectory that is playing, as its degrees of freedom and its numbers.
        self._trajectory: tuple[list[int], bytes] | None = None
        self._trajectory_end = 0.0  # [s] on the reference's clock

    def set_pose(self, tip: str, position: ArrayLike, quaternion: ArrayLike | None) -> None:
        """Move a tip to a pose in the root link's frame.

        Args:
            tip: Its name.
            position: [m] (3,).
            quaternion: (x, y, z, w) of any length but zero. With None, the orientation is free.
        """
        bank = self._bank
        index = self._tip_index(tip)
        coordinates = _checked_numbers(position, (3,), "position")
        targets = dict(zip(bank.position_slots[index], coordinates.tolist(), strict=True))
        if quaternion is None:
            self._player.free_orientation(index)
        else:
            targets |= self._orientation_targets(index, quaternion)
        self.forget_trajectory()
        self._player.make_cartesian(index)
        for slot, value in targets.items():
            bank.aim(slot, value)

    def set_force(self, tip: str, force: ArrayLike) -> None:
        """Make a tip apply a force [N] (3,), in the root link's frame."""
        slots = self._bank.force_slots[self._tip_index(tip)]
        for slot, value in zip(slots, _checked_numbers(force, (3,), "force"), strict=True):
            self._bank.hold(slot, value)
        self._player.anchor_pressing_tips()

    def set_joints(self, names: Sequence[str], positions: ArrayLike) -> None:
        """Move the named joints to positions [rad or m], one for each name."""
        columns, dofs = self._find_dofs(names)
        values = _checked_numbers(positions, (len(names),), "positions").tolist()
        self.forget_trajectory()
        self._player.prepare_joints(dofs)
        for column, dof in zip(columns, dofs, strict=True):
            self._bank.aim(dof, values[column])

    def set_trajectory(
        self,
        names: Sequence[str],
        times: ArrayLike,
        positions: ArrayLike,
        velocities: ArrayLike | None,
    ) -> None:
        """Move joints through a series of points. With no points, bring the robot to rest.

        Args:
            names: Of the joints.
            times: [s] (n,) from now, increasing. If some are past, it is joined where it is now.
            positions: [rad or m] (n, joints).
            velocities: [rad/s or m/s] (n, joints). With None, a spline that ends at rest is fitted.
        """
        count = np.size(times)
        if count == 0:
            self.halt()
            return
        if count > MAX_POINTS:
            raise InputError(f"the trajectory has over {MAX_POINTS:,} points. Send fewer.")
        columns, dofs = self._find_dofs(names)
        times = _checked_numbers(times, (count,), "times")
        points = _checked_numbers(positions, (count, len(names)), "positions")
        slopes = None
        if velocities is not None:
            slopes = _checked_numbers(velocities, points.shape, "velocities")
        _check_increasing(times)

        now = self._bank.time
        trajectory = (dofs, (times - times[0]).tobytes() + points.tobytes())
        is_already_playing = trajectory == self._trajectory and now < self._trajectory_end
        if is_already_playing:  # starting afresh whenever it is sent would never let it finish
            return
        self._trajectory = trajectory
        self._trajectory_end = now + times[-1]

        self._player.prepare_joints(dofs)
        curves = {}
        for column, dof in zip(columns, dofs, strict=True):
            joint_slopes = None if slopes is None else slopes[:, column]
            curves[dof] = self._joint_curve(dof, times, points[:, column], joint_slopes)
        self._bank.follow_live_curves(curves)

    def halt(self) -> None:
        """Bring every joint and tip to rest, and keep it there. Forces stay as they are."""
        self.forget_trajectory()
        self._player.halt()

    def forget_trajectory(self) -> None:
        """Note that the joint trajectory was replaced, so that sending it again starts it anew."""
        self._trajectory = None

    def warm_up(self) -> None:
        """Load the kernels that only a live target or an edit would reach."""
        load_kernels()
        resting_point(self._bank.axes[0], 1.0)

    def _orientation_targets(self, tip: int, quaternion: ArrayLike) -> dict[int, float]:
        """Prepare a tip's orientation for a target, and return that unit quaternion by slot."""
        wanted = _checked_numbers(quaternion, (4,), "quaternion")
        length = np.linalg.norm(wanted)
        if length < SHORTEST_QUATERNION:
            raise InputError("the target's quaternion is zero. For no turn, give w = 1.")
        self._player.prepare_orientation(tip)
        slots = self._bank.orientation_slots[tip]
        last_target = self._bank.slots["target"][slots.start : slots.stop]
        if wanted @ last_target < 0:  # -q is the same orientation, and then the nearer one
            wanted = -wanted
        return dict(zip(slots, (wanted / length).tolist(), strict=True))

    def _joint_curve(
        self, dof: int, times: Floats, positions: Floats, velocities: Floats | None
    ) -> Curve:
        """Return one joint's curve through its points (n,), whose `times` [s] count from now."""
        bank = self._bank
        present_velocity = bank.axes["velocity"][dof] / bank.clock["speed"][0]
        has_lead_in = times[0] > 0  # from where the joint is, to the first point
        if has_lead_in:
            times = np.append(0.0, times)
            positions = np.append(bank.axes["position"][dof], positions)
            if velocities is not None:
                velocities = np.append(present_velocity, velocities)
        times = times + bank.time

        if len(times) == 2:
            if velocities is None:
                velocities = np.array([present_velocity, 0.0])
            is_rest_to_rest = np.abs(velocities).max() < _RESTING_SPEED
            piece = Piece.MINIMUM_JERK if is_rest_to_rest else Piece.CUBIC
            return make_curve(times, positions, piece, slopes=velocities)

        curve = make_curve(times, positions, slopes=velocities)
        if (
            velocities is None
        ):  # the fitted spline is to leave at the present speed, and end at rest
            if has_lead_in:
                curve.knots["slope"][0] = present_velocity
            curve.knots["slope"][-1] = 0.0
        return curve

    def _tip_index(self, tip: str) -> int:
        tips = self._player.robot.tips
        if tip not in tips:
            raise InputError(f"{shorten(tip)} is no tip. {suggest(tip, tips)}")
        return tips.index(tip)

    def _find_dofs(self, names: Sequence[str]) -> tuple[list[int], list[int]]:
        """Return where degrees of freedom stand among `names`, and their indices in the robot.

        A joint that only follows another may be named, and is left out.
        """
        robot = self._player.robot
        for name in names:
            if name not in robot.joints:
                raise InputError(f"{shorten(name)} is no joint. {suggest(name, robot.dofs)}")
        columns = [column for column, name in enumerate(names) if name in robot.dofs]
        if not columns or len(set(names)) < len(names):
            raise InputError(f"name each joint once, from {', '.join(robot.dofs)}.")
        return columns, [robot.dofs.index(names[column]) for column in columns]


def _checked_numbers(given: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    """Return a copy of a target's numbers, which have to be finite and of this shape."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(math.nan)
    if values.shape != shape or not (np.abs(values) < LARGEST_VALUE).all():
        size = " x ".join(map(str, shape))
        raise InputError(f"the target's {what} must be {size} finite numbers. Correct the sender.")
    return values


def _check_increasing(times: Floats) -> None:
    too_early = np.flatnonzero(np.diff(times) <= 0) + 1
    if len(too_early):
        raise InputError(f"point {too_early[0]} is no later than the one before. Sort the points.")
