"""The state that the generator's kernels and its Python side share.

Each channel that a reference can drive has a slot. The degrees of freedom come first, in the
robot's order. Then each tip has x, y, z, then qx, qy, qz, qw, then fx, fy, fz, then tx, ty, tz.
All of a tip's values are in the root link's frame.
"""

from enum import IntEnum
from typing import NamedTuple

from tendon_control.control.trajectory.approach import AxisApproach
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import One, Record, RecordArray
from tendon_control.reference.axis import LimitedAxis
from tendon_control.reference.curves import Knot
from tendon_control.reference.orientation import Quaternion
from tendon_control.reference.program import Instruction

LARGEST_VALUE = 1e9  # in any SI unit; a target this large is treated like one that is not finite


class Notice(IntEnum):
    """What a kernel can find wrong with a curve. Each is one bit of `Slot.notices`."""

    NO_VALUE = 1
    OUT_OF_RANGE = 2
    TOO_FAST = 4


class Slot(Record):
    """One channel: the curve that it follows, and the limited motion that comes of it.

    A joint or a coordinate uses its axis in the plain way. The other two kinds differ:

    - An orientation keeps its quaternion in the positions of its four axes. The first three also
      hold its angular velocity and acceleration about x, y and z. If the fourth slot is not in
      use, the curves of the first three are roll, pitch and yaw.
    - A force [N] is kept in the positions of its three axes, and its rate limit [N/s] in their
      `max_velocity`.
    """

    axis: LimitedAxis
    approach: AxisApproach
    target: float  # [m, rad or N] the curve's value in the latest period, kept within the range
    beyond_range: float  # [m or rad] the curve's value minus that target
    lowest: float  # [m or rad] the lower end of a joint's range; -inf for other channels
    highest: float  # [m or rad] its upper end; inf for other channels
    in_use: bool  # whether it follows a curve at all
    is_live: bool  # whether that curve is among the live knots, and not among the file's
    first_knot: int  # where the curve starts among those knots
    end_knot: int  # one past its last knot
    notices: int  # the sum of the Notices that its curve has raised


class TipSlots(Record):
    """Where one tip's slots begin."""

    position: int  # the first of three
    orientation: int  # the first of four
    force: int  # the first of three
    torque: int  # the first of three, each of which is in use or not by itself
    torque_channel: int  # where its `tx_ref` lies in a tick; -1 if the run has none


class PlaybackClock(Record):
    """The reference's own time, and the settings that govern how it runs."""

    time: float  # [s] on the reference's clock, at which the curves are read
    reached: float  # [s] on the ticks' clock, up to which the axes have been moved
    ramp: float  # moves linearly between 0, when paused, and 1, when playing
    waiting: bool  # whether the clock stands until every axis has joined its target
    has_new_notice: bool  # whether a slot has raised a Notice that is not logged yet
    period: float  # [s] of one step of the axes
    speed: float  # how fast the reference is played; 1 is as written
    pause_time: float  # [s] that `ramp` takes from one end to the other
    approach_share: float  # the speed towards a distant target, as a share of the limit


class Playback(NamedTuple):
    """All that is needed to play a reference. Kernels change the clock and the slots in place."""

    clock: One[PlaybackClock]
    slots: RecordArray[Slot]
    tips: RecordArray[TipSlots]
    dof_count: int  # so many slots, from the first, are degrees of freedom
    file_knots: RecordArray[Knot]  # the curves of the scenario's reference
    code: RecordArray[Instruction]  # the programs of their formulas
    live_knots: RecordArray[Knot]  # the curves of held values and live targets; no formulas
    stack: Floats  # (STACK_SIZE,) scratch space for formulas


@lean_kernel
def quaternion_in(slots: RecordArray[Slot]) -> Quaternion:
    """Return the present quaternion (x, y, z, w) of an orientation, given its four slots."""
    return (
        slots[0].axis.position,
        slots[1].axis.position,
        slots[2].axis.position,
        slots[3].axis.position,
    )


@lean_kernel
def rotation_during(slots: RecordArray[Slot], duration: float) -> tuple[float, float, float]:
    """Return how far an orientation turns in `duration` [s], given its four slots.

    The result is a rotation vector [rad] (3,) in the root link's frame.
    """
    return (
        slots[0].axis.velocity * duration,
        slots[1].axis.velocity * duration,
        slots[2].axis.velocity * duration,
    )
