"""Decide what each channel follows: the file, a live target, the place where it is, or nothing."""

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np

from tendon_control.control.trajectory import playback as pb
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_problem import moved_by
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import store_quaternion
from tendon_control.reference.curves import HOLD, LINEAR, TIME, VALUE, Curve, Curves
from tendon_control.reference.formula import STACK_SIZE
from tendon_control.reference.headings import ANGLES, FORCE, POSITION, QUATERNION, part_of
from tendon_control.reference.limiter import (
    ACCELERATION,
    AXIS_SIZE,
    LAST_V,
    MAX_JERK,
    MAX_VELOCITY,
    VELOCITY,
    resting_point,
)
from tendon_control.reference.limiter import POSITION as HERE
from tendon_control.reference.orientation import angles_of
from tendon_control.reference.waypoints import Limits

logger = logging.getLogger(__name__)

_STREAM_GAP = 0.25  # s; live targets that come closer together than this are joined by lines
_NOTICES = {
    pb.NO_VALUE: "has no value, and stays where it was. Guard the formula with if().",
    pb.OUT_OF_RANGE: "is beyond the joint's limit, and stops there. Keep it within range.",
    pb.TOO_FAST: "is too fast for the limits, and lags. Slow it with --speed, or raise the limits.",
}


class Player:
    """The slots of one robot (see `playback`), and the ways to give them something to follow.

    A tip is Cartesian while its position slots are in use. The joints that move it are then free,
    unless they have curves of their own. Every other joint follows a curve, or holds still.
    """

    def __init__(self, robot: Robot) -> None:
        self.robot, self.dofs = robot, len(robot.dofs)
        parts = POSITION + QUATERNION + FORCE
        self.names = [*robot.dofs, *(f"{tip}/{part}" for tip in robot.tips for part in parts)]
        self.slot_of = {name: slot for slot, name in enumerate(self.names)}
        for tip in robot.tips:
            for angle, part in zip(ANGLES, QUATERNION, strict=False):
                self.slot_of[f"{tip}/{angle}"] = self.slot_of[f"{tip}/{part}"]
        count = len(self.names)
        self.clock = np.zeros(pb.CLOCK_SIZE)
        self.slots = np.zeros((count, pb.SLOT_SIZE))
        self.slots[:, pb.LOWEST], self.slots[:, pb.HIGHEST] = -math.inf, math.inf
        self.slots[: self.dofs, pb.LOWEST] = robot.limits.lower[: self.dofs]
        self.slots[: self.dofs, pb.HIGHEST] = robot.limits.upper[: self.dofs]
        self.sources = np.zeros((count, 4), np.int64)
        nothing = Curves({})
        self.state = pb.Playback(
            self.clock, self.slots, self.sources, nothing.knots, nothing.code,
            live=np.zeros((2 * count, 4)), stack=np.empty(STACK_SIZE),
        )  # fmt: skip
        self.moved_by = np.array([moved_by(robot, link) for link in robot.tip_links])
        self._kinematics = Kinematics(robot)
        self._told = np.zeros(count, np.int64)
        self._aimed_at = [-math.inf] * count

    def tip_slots(self, tip: int, part: int, count: int) -> slice:
        """Return `count` slots of a tip, from PLACE, TURN or PUSH on."""
        first = self.dofs + tip * pb.TIP_SLOTS + part
        return slice(first, first + count)

    def in_use(self, slots: slice) -> bool:
        """Return whether the first of these slots follows anything."""
        return bool(self.sources[slots.start, pb.BANK] != pb.UNUSED)

    def set_limits(self, limits: Mapping[str, Limits]) -> None:
        """Set the velocity, acceleration and jerk limits of the named channels."""
        for name, values in limits.items():
            self.slots[self.slot_of[name], MAX_VELOCITY : MAX_JERK + 1] = values

    def place(self, positions: Floats) -> None:
        """Put every axis at rest, where the robot is at these joint positions, with no force."""
        self.slots[:, : ACCELERATION + 1] = self.slots[:, LAST_V:AXIS_SIZE] = 0.0
        self.slots[: self.dofs, HERE] = positions
        for tip in range(len(self.robot.tips)):
            self.slots[self.tip_slots(tip, pb.PLACE, 7), HERE] = self._pose(tip)
        self.slots[:, pb.TARGET] = self.slots[:, HERE]

    def values(self) -> dict[str, float]:
        """Return where each channel is now, the angles of orientations included."""
        values = dict(zip(self.names, self.slots[:, HERE].tolist(), strict=True))
        for tip in self.robot.tips:
            angles = angles_of([values[f"{tip}/{part}"] for part in QUATERNION])
            values |= {f"{tip}/{name}": angle for name, angle in zip(ANGLES, angles, strict=True)}
        return values

    def follow(self, curves: Curves, start: Mapping[str, float]) -> None:
        """Follow a file's curves. A channel that goes with one of them keeps its `start` value."""
        given = {name: span for name, span in curves.spans.items() if name in self.slot_of}
        needed, free = [], np.zeros(self.dofs, bool)
        for index, tip in enumerate(self.robot.tips):
            own = {part_of(name) for name in given if name == f"{tip}/{part_of(name)}"}
            groups = [group for group in (ANGLES, QUATERNION, FORCE) if own & set(group)]
            if own - set(FORCE):
                groups.append(POSITION)
                free |= self.moved_by[index]
            needed += [f"{tip}/{part}" for group in groups for part in group]
            if own & set(ANGLES + QUATERNION):
                self.take_orientation(index)
        needed += [name for name, is_free in zip(self.robot.dofs, free, strict=True) if not is_free]
        was_free = self.sources[:, pb.BANK] == pb.UNUSED
        self.state = self.state._replace(knots=curves.knots, code=curves.code)
        self.sources[:] = self._told[:] = self.slots[:, AXIS_SIZE - 1] = 0
        for name in needed:
            slot = self.slot_of[name]
            stays = slot < self.dofs and was_free[slot]
            self.hold(slot, self.slots[slot, HERE] if stays else start[name])
        for name, (first, last) in given.items():
            self.sources[self.slot_of[name], : pb.NOTICES] = pb.FILE, first, last
        self.anchor_pressing_tips()

    def hold(self, slot: int, value: float | None = None) -> None:
        """Go to a value and stay there. By default that is wherever the axis can stop."""
        if value is None:
            value = resting_point(self.slots[slot], self.clock[pb.PERIOD])
            value = min(max(value, self.slots[slot, pb.LOWEST]), self.slots[slot, pb.HIGHEST])
        self.state.live[2 * slot] = 0.0, value, 0.0, HOLD
        self.sources[slot, : pb.NOTICES] = pb.LIVE, 2 * slot, 2 * slot + 1
        self._aimed_at[slot] = -math.inf

    def aim(self, slot: int, value: float) -> None:
        """Go to a live target. In a stream of them, take as long as the last one took to come."""
        now, live = self.clock[pb.NOW], self.state.live
        gap = now - self._aimed_at[slot]
        if not gap < _STREAM_GAP * self.clock[pb.SPEED] or self.sources[slot, pb.BANK] != pb.LIVE:
            self.hold(slot, value)
        elif value != live[self.sources[slot, pb.LAST] - 1, VALUE]:
            ends = live[self.sources[slot, pb.FIRST] : self.sources[slot, pb.LAST]]
            begin, end = (
                np.interp(now, ends[:, TIME], ends[:, VALUE]),
                max(now + gap, ends[-1, TIME]),
            )
            live[2 * slot], live[2 * slot + 1] = (now, begin, 0, LINEAR), (end, value, 0, HOLD)
            self.sources[slot, pb.LAST] = 2 * slot + 2
        self._aimed_at[slot] = now

    def play_live(self, curves: Mapping[int, Curve]) -> None:
        """Follow curves without formulas, by slot. Other slots keep the ones they were given."""
        live, size = self.state.live, 2 * len(self.names)
        parts = {
            slot: live[first:last]
            for slot, (bank, first, last, _) in enumerate(self.sources)
            if bank == pb.LIVE and first >= size
        } | {slot: curve.knots for slot, curve in curves.items()}
        self.state = self.state._replace(live=np.concatenate([live[:size], *parts.values()]))
        for slot, knots in parts.items():
            self.sources[slot, : pb.NOTICES] = pb.LIVE, size, size + len(knots)
            self._aimed_at[slot] = -math.inf
            size += len(knots)

    def make_cartesian(self, tip: int) -> None:
        """Free the joints that move a tip, unless it is Cartesian already and they are pinned."""
        if not self.in_use(place := self.tip_slots(tip, pb.PLACE, 3)):
            self.sources[np.flatnonzero(self.moved_by[tip]), pb.BANK] = pb.UNUSED
            for slot in range(place.start, place.stop):
                self.hold(slot)
            self.anchor_pressing_tips()

    def take_joints(self, dofs: Sequence[int]) -> None:
        """Before joints get live targets: end the Cartesian motions that need any of them free."""
        free = self.sources[: self.dofs, pb.BANK] == pb.UNUSED
        if not free[dofs].any():
            return
        still_free = np.zeros(self.dofs, bool)
        for tip, movers in enumerate(self.moved_by):
            pose = self.tip_slots(tip, pb.PLACE, 7)
            if (movers & free)[dofs].any():
                self.sources[pose, pb.BANK] = pb.UNUSED
            elif self.in_use(pose):
                still_free |= movers
        for dof in np.flatnonzero(free & ~still_free):
            self.hold(int(dof))

    def take_orientation(self, tip: int) -> None:
        """Before an orientation gets a target: if it had none, start from how the tip is turned."""
        if not self.in_use(turn := self.tip_slots(tip, pb.TURN, 4)):
            self.slots[turn, VELOCITY : ACCELERATION + 1] = self.slots[turn, LAST_V:AXIS_SIZE] = 0.0
            self.slots[turn, HERE] = self.slots[turn, pb.TARGET] = self._pose(tip)[3:]

    def anchor_pressing_tips(self) -> None:
        """Hold a tip in place if it has a force, but free joints leave it without a target."""
        free = self.sources[: self.dofs, pb.BANK] == pb.UNUSED
        for tip, movers in enumerate(self.moved_by):
            place = self.tip_slots(tip, pb.PLACE, 3)
            adrift = not self.in_use(place) and (free & movers).any()
            if adrift and self.in_use(self.tip_slots(tip, pb.PUSH, 3)):
                for slot in range(place.start, place.stop):
                    self.hold(slot)

    def tell_notices(self) -> None:
        """Log what the kernel has noticed since the last call."""
        self.clock[pb.NEWS] = 0.0
        for slot, new in enumerate(self.sources[:, pb.NOTICES] & ~self._told):
            name = self.names[slot].replace("/qx", "'s orientation")
            for notice, text in _NOTICES.items():
                if new & notice:
                    logger.warning(
                        "At %.2f s the reference for %s %s", self.clock[pb.NOW], name, text
                    )
        self._told[:] = self.sources[:, pb.NOTICES]

    def _pose(self, tip: int) -> Floats:
        """Return a tip's position and quaternion, at the positions of the joints' axes."""
        kinematics, link = self._kinematics, self.robot.tips[tip]
        kinematics.move_to(self.slots[: self.dofs, HERE])
        pose = np.append(kinematics.position(link), np.empty(4))
        store_quaternion(pose[3:], kinematics.rotation(link))
        return pose
