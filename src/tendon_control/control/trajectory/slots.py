"""The slots of one robot, and the ways to give one of them a curve to follow."""

import logging
import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.control.trajectory.state import Notice, Playback, PlaybackClock, Slot, TipSlots
from tendon_control.model.robot import Robot
from tendon_control.reference.axis import KinematicLimits
from tendon_control.reference.braking import resting_point
from tendon_control.reference.curves import Curve, Curves, Knot, Piece, concatenate
from tendon_control.reference.headings import ANGLES, FORCE, POSITION, QUATERNION, TORQUE
from tendon_control.reference.program import STACK_SIZE, Instruction

logger = logging.getLogger(__name__)

_STREAM_GAP = 0.25  # [s] live targets that come closer together than this are joined by lines
_OWN_KNOTS = 2  # the live knots begin with this many for each slot, to hold a value or a line
_WARNINGS = {
    Notice.NO_VALUE: "has no value, and stays where it was. Guard the formula with if().",
    Notice.OUT_OF_RANGE: "is beyond the joint's limit, and stops there. Keep it within range.",
    Notice.TOO_FAST: (
        "is too fast for the limits, and lags. Slow it with --speed, or raise the limits."
    ),
}


class SlotBank:
    """One slot for each channel of a robot, each with the curve that it follows.

    A slot is named by its index. Its values are in its channel's SI unit, and a tip's are in the
    root link's frame. Live targets may come every tick, so fields are reached through views, as in
    `slots["target"][slot]`, which is much quicker than through a record.

    Attributes:
        playback: What the kernels take. It is replaced whenever the knots are.
        clock: The playback's clock, as an array of one.
        slots: The playback's slots.
        axes: A view of the axis of each slot.
        in_use: (slots,) a view of whether each follows a curve. Clear an entry to free the slot.
        names: The channel of each slot.
        slot_of: The slot of each channel. Roll, pitch and yaw share those of qx, qy and qz.
        position_slots: For each tip, those of x, y and z.
        orientation_slots: For each tip, those of qx, qy, qz and qw.
        force_slots: For each tip, those of fx, fy and fz.
        torque_slots: For each tip, those of tx, ty and tz.
    """

    def __init__(self, robot: Robot) -> None:
        self._limits = robot.limits
        self.names = list(robot.dofs)
        self.position_slots: list[range] = []
        self.orientation_slots: list[range] = []
        self.force_slots: list[range] = []
        self.torque_slots: list[range] = []
        for tip in robot.tips:
            self.position_slots.append(self._add_channels(tip, POSITION))
            self.orientation_slots.append(self._add_channels(tip, QUATERNION))
            self.force_slots.append(self._add_channels(tip, FORCE))
            self.torque_slots.append(self._add_channels(tip, TORQUE))
        self.slot_of = {name: slot for slot, name in enumerate(self.names)}
        for tip, orientation in zip(robot.tips, self.orientation_slots, strict=True):
            for angle, slot in zip(ANGLES, orientation, strict=False):
                self.slot_of[f"{tip}/{angle}"] = slot

        self.playback = self._new_playback(robot)
        self.clock = self.playback.clock
        self.slots = self.playback.slots
        self.axes = self.slots["axis"]
        self.in_use = self.slots["in_use"]
        self._logged_notices = np.zeros(len(self.names), np.int64)
        self._aimed_at = [-math.inf] * len(self.names)  # [s] when each had its last live target

    @property
    def time(self) -> float:
        """The time on the reference's clock [s]."""
        return float(self.clock["time"][0])

    def set_limits(self, limits: Mapping[str, KinematicLimits]) -> None:
        """Set the velocity, acceleration and jerk limits of the named channels."""
        for name, limit in limits.items():
            slot = self.slot_of[name]
            self.axes["max_velocity"][slot] = limit.velocity
            self.axes["max_acceleration"][slot] = limit.acceleration
            self.axes["max_jerk"][slot] = limit.jerk

    def put_at_rest(self, slots: range, values: ArrayLike) -> None:
        """Make some slots jump to these values, with no motion and no memory of their targets."""
        self.axes["position"][slots] = values
        self.axes["velocity"][slots] = 0.0
        self.axes["acceleration"][slots] = 0.0
        self.axes["history"][slots] = 0
        self.slots["target"][slots] = values
        self.slots["approach"][slots] = 0

    def load_file_curves(self, curves: Curves) -> None:
        """Replace the file's curves. Every slot is then free, and may raise its notices again."""
        self.playback = self.playback._replace(file_knots=curves.knots, code=curves.code)
        self.in_use[:] = False
        self.slots["notices"] = 0
        self.slots["approach"] = 0
        self.axes["history"]["time_beyond_limits"] = 0.0
        self._logged_notices[:] = 0

    def follow_file_curve(self, slot: int, span: tuple[int, int]) -> None:
        """Make a slot follow one of the file's curves, given by its entry in `Curves.spans`."""
        first_knot, end_knot = span
        self._assign(slot, first_knot, end_knot, is_live=False)

    def hold(self, slot: int, value: float) -> None:
        """Make a slot go to a value, and stay there."""
        first_knot = _OWN_KNOTS * slot
        self._set_live_knot(first_knot, 0.0, value, Piece.HOLD)
        self._assign(slot, first_knot, first_knot + 1, is_live=True)
        self._aimed_at[slot] = -math.inf

    def brake(self, slots: Iterable[int]) -> None:
        """Make joints or coordinates stop as soon as they gently can, and stay there."""
        for slot in slots:
            stop = resting_point(self.axes[slot], self.clock["period"][0])
            stop = min(max(stop, self.slots["lowest"][slot]), self.slots["highest"][slot])
            self.hold(slot, stop)

    def aim(self, slot: int, value: float) -> None:
        """Make a slot go to a live target.

        Targets that come in quick succession are a stream. Each is then reached along a line that
        takes as long as the target took to come, so that the motion does not stop between them.
        """
        now = self.time
        interval = now - self._aimed_at[slot]
        is_stream = interval < _STREAM_GAP * self.clock["speed"][0]
        if is_stream and self.in_use[slot] and self.slots["is_live"][slot]:
            self._continue_stream(slot, value, now, interval)
        else:
            self.hold(slot, value)
        self._aimed_at[slot] = now

    def follow_live_curves(self, curves: Mapping[int, Curve]) -> None:
        """Make slots follow curves without formulas. Other slots keep the curves they have."""
        old_knots = self.playback.live_knots
        reserved = _OWN_KNOTS * len(self.names)
        first_knots = self.slots["first_knot"]
        end_knots = self.slots["end_knot"]
        has_live_curve = self.in_use & self.slots["is_live"] & (first_knots >= reserved)
        knots_by_slot = {
            slot: old_knots[first_knots[slot] : end_knots[slot]]
            for slot in np.flatnonzero(has_live_curve).tolist()
        }
        knots_by_slot |= {slot: curve.knots for slot, curve in curves.items()}

        new_knots = concatenate(Knot, [old_knots[:reserved], *knots_by_slot.values()])
        self.playback = self.playback._replace(live_knots=new_knots)
        first_knot = reserved
        for slot, knots in knots_by_slot.items():
            self._assign(slot, first_knot, first_knot + len(knots), is_live=True)
            self._aimed_at[slot] = -math.inf
            first_knot += len(knots)

    def log_notices(self) -> None:
        """Warn of each notice that the kernels have raised since the last call."""
        self.clock["has_new_notice"] = False
        new_notices = self.slots["notices"] & ~self._logged_notices
        for slot, notices in enumerate(new_notices.tolist()):
            subject = self.names[slot].replace("/qx", "'s orientation")
            for notice in _WARNINGS:
                if notices & notice:
                    text = self._warning(slot, notice)
                    logger.warning("At %.2f s the reference for %s %s", self.time, subject, text)
        self._logged_notices[:] = self.slots["notices"]

    def _warning(self, slot: int, notice: Notice) -> str:
        """Return the words for a notice. Soft limits are named, as few users know of theirs."""
        limits = self._limits
        is_joint = slot < self.playback.dof_count
        if notice is Notice.OUT_OF_RANGE and is_joint and limits.is_soft(slot):
            return (
                f"is beyond the URDF's soft limits, {limits.lower[slot]:.3g} to "
                f"{limits.upper[slot]:.3g}, and stops there. Keep it within range."
            )
        return _WARNINGS[notice]

    def _add_channels(self, tip: str, parts: tuple[str, ...]) -> range:
        """Append some channels of a tip to `names`, and return their slots."""
        first = len(self.names)
        self.names += [f"{tip}/{part}" for part in parts]
        return range(first, len(self.names))

    def _new_playback(self, robot: Robot) -> Playback:
        """Return a playback in which no slot is in use, and only the joints have a range."""
        dof_count = len(robot.dofs)
        slots = Slot.array(len(self.names), lowest=-math.inf, highest=math.inf)
        slots["lowest"][:dof_count] = robot.limits.lower[:dof_count]
        slots["highest"][:dof_count] = robot.limits.upper[:dof_count]
        tips = TipSlots.array(
            len(robot.tips),
            position=[group.start for group in self.position_slots],
            orientation=[group.start for group in self.orientation_slots],
            force=[group.start for group in self.force_slots],
            torque=[group.start for group in self.torque_slots],
            torque_channel=-1,
        )
        return Playback(
            clock=PlaybackClock.one(),
            slots=slots,
            tips=tips,
            dof_count=dof_count,
            file_knots=Knot.array(0),
            code=Instruction.array(0),
            live_knots=Knot.array(_OWN_KNOTS * len(slots)),
            stack=np.empty(STACK_SIZE),
        )

    def _assign(self, slot: int, first_knot: int, end_knot: int, is_live: bool) -> None:
        """Point a slot at its curve, among the live knots or the file's."""
        self.in_use[slot] = True
        self.slots["is_live"][slot] = is_live
        self.slots["first_knot"][slot] = first_knot
        self.slots["end_knot"][slot] = end_knot

    def _continue_stream(self, slot: int, value: float, now: float, interval: float) -> None:
        """Replace a slot's line by one from where it is `now` [s] to `value`, `interval` [s] on."""
        first_knot = _OWN_KNOTS * slot
        end_knot = self.slots["end_knot"][slot]
        times = self.playback.live_knots["time"][first_knot:end_knot]
        values = self.playback.live_knots["value"][first_knot:end_knot]
        if value == values[-1]:  # the same target again must not slow the motion
            return
        present = float(np.interp(now, times, values))
        arrival = max(now + interval, times[-1])
        self._set_live_knot(first_knot, now, present, Piece.LINEAR)
        self._set_live_knot(first_knot + 1, arrival, value, Piece.HOLD)
        self.slots["end_knot"][slot] = first_knot + _OWN_KNOTS

    def _set_live_knot(self, index: int, time: float, value: float, piece: Piece) -> None:
        slope = 0.0
        self.playback.live_knots[index] = (time, value, slope, piece)
