"""The channels of a tick, and where each lies in its flat array.

NaN means that nothing asks for a channel, or that no sensor measures it. Positions, velocities and
forces of tips are in the root link's frame; a tip's force is the one that it applies.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from tendon_control.core.compiled import Floats, Ints, view_kernel
from tendon_control.core.errors import InputError
from tendon_control.core.records import Record

Owner = Literal["once", "dof", "joint", "tip", "tendon", "actuator"]


class NamedParts(Protocol):
    """What a layout needs of a Robot."""

    @property
    def path(self) -> Path:
        """Its file, for messages."""

    def names_of(self, kind: str) -> Sequence[str]:
        """Return the names of its parts of one kind."""


@dataclass(frozen=True)
class Group:
    """Channels that lie side by side in a tick, each named `OWNER/suffix`, owner by owner.

    Attributes:
        per: Which parts of the robot have these channels. With `once`, the suffix is the name.
        suffixes: The channels of one owner, such as `("fx", "fy", "fz")`.
    """

    per: Owner
    suffixes: tuple[str, ...]

    def names(self, robot: NamedParts) -> list[str]:
        """Return this group's channel names for a robot."""
        if self.per == "once":
            return list(self.suffixes)
        owners = robot.names_of(self.per)
        return [f"{owner}/{suffix}" for owner in owners for suffix in self.suffixes]


def _tip(parts: str, ending: str) -> Group:
    return Group("tip", tuple(part + ending for part in parts.split()))


# From the hardware. `t` [s] counts from the first tick and `tick` numbers them; `measured_at` [s]
# is when the sensors were read, as far as the hardware knows.
CLOCK = Group("once", ("t", "tick", "measured_at"))
# `running` is 0 after `stop` or a fault. `epoch` rises whenever the stages must start afresh, as
# after a fault. `fault` is the latched Fault's number, or 0.
MODE = Group("once", ("running", "epoch", "fault"))
JOINT_POSITION = Group("dof", ("position_measured",))  # estimated, if there is no joint sensor
JOINT_VELOCITY = Group("dof", ("velocity_measured",))
TIP_POSITION = _tip("x y z", "_measured")
TIP_FORCE = _tip("fx fy fz", "_measured")  # zeroed, and without the tool's weight
TIP_CONTACT = Group("tip", ("contact",))  # 1 or 0
TENSION = Group("tendon", ("tension_measured",))
MOTOR_POSITION = Group("actuator", ("motor_position",))
APPLIED = Group("actuator", ("applied",))  # what was really commanded last tick
LIMITED = Group("actuator", ("limited",))  # 1 if a limit altered that command
# Any stage may ask for a stop here: a Fault's number, and which tip, tendon or joint it concerns.
STOP_REQUEST = Group("once", ("stop_request", "stop_subject"))
LINK_DELAY = Group("once", ("link_delay",))  # [s] by which motors trail a command, past one tick
# Late stages write these three, and the hardware carries them over to the next tick, for the early
# ones: the share of the wanted force that the tendons can give, the joints' command, and the tip's
# target minus where that command puts it [m].
TIP_FORCE_SCALE = Group("tip", ("force_scale",))
JOINT_POSITION_CMD = Group("dof", ("position_cmd",))
TIP_SHORTFALL = _tip("x y z", "_shortfall")
# What safety works out a second way, from the model. The force is NaN where nothing but the tip's
# own sensor could tell it. A tension is the higher of what its sensor and the model say.
TIP_FORCE_ESTIMATE = _tip("fx fy fz", "_estimate")
TENSION_ESTIMATE = Group("tendon", ("tension_estimate",))
TIP_DOUBTED = Group("tip", ("force_doubted",))  # 1 while its sensor is in doubt: push no further
# The force that the stages act on: the sensor's, smoothed if it is noisy, and brought up to date or
# completed by the estimate. For a tip without a sensor it is the estimate, less its error at rest.
TIP_FORCE_BLENDED = _tip("fx fy fz", "_blended")
TIP_FORCE_THRESHOLD = Group("tip", ("contact_threshold",))  # [N] by the noise, as measured
# [s] by which the sensor trails the estimate, as measured; NaN before the first touch.
TIP_SENSOR_LAG = Group("tip", ("sensor_lag",))
# [s] by which sampling and smoothing delay the blended force; NaN if the estimate keeps it quick.
TIP_FORCE_SMOOTHING = Group("tip", ("force_smoothing",))
STATE = (
    *(CLOCK, MODE, JOINT_POSITION, JOINT_VELOCITY, TIP_POSITION, TIP_FORCE, TIP_CONTACT),
    *(TENSION, MOTOR_POSITION, APPLIED, LIMITED, STOP_REQUEST, LINK_DELAY),
    *(TIP_FORCE_SCALE, JOINT_POSITION_CMD, TIP_SHORTFALL),
    *(TIP_FORCE_ESTIMATE, TENSION_ESTIMATE, TIP_DOUBTED),
    *(TIP_FORCE_BLENDED, TIP_FORCE_THRESHOLD, TIP_SENSOR_LAG, TIP_FORCE_SMOOTHING),
)

# From the trajectory generator.
JOINT_POSITION_REF = Group("dof", ("position_ref",))
JOINT_VELOCITY_REF = Group("dof", ("velocity_ref",))
JOINT_ACCELERATION_REF = Group("dof", ("acceleration_ref",))
TIP_POSITION_REF = _tip("x y z", "_ref")
TIP_ORIENTATION_REF = _tip("qx qy qz qw", "_ref")  # NaN: any orientation will do
TIP_TWIST_REF = _tip("vx vy vz wx wy wz", "_ref")  # [m/s], [rad/s]
TIP_ACCELERATION_REF = _tip("ax ay az alpha_x alpha_y alpha_z", "_ref")
TIP_FORCE_REF = _tip("fx fy fz", "_ref")
# 1: the tip has a target of its own, and joints with a `position_ref` that move it are pinned.
# 0: its target is the forward kinematics of the joint reference, which an offset may leave.
TIP_CARTESIAN = Group("tip", ("cartesian",))
# What the file asks for, minus the `_ref` that the limits leave of it. NaN if the file has no curve
# for the channel, or a live target has replaced it. A turn is a rotation vector [rad].
JOINT_LAG = Group("dof", ("position_lag",))
TIP_LAG = _tip("x y z turn_x turn_y turn_z fx fy fz", "_lag")
# `approaching` is 1 while a lag is no error: on the way to a distant start, after a jump, and in a
# pause. `reference_left` [s] is how much of the file's waypoints or table is still to be played.
REFERENCE_PROGRESS = Group("once", ("approaching", "reference_left"))
TASK_REFERENCE = (
    *(JOINT_POSITION_REF, JOINT_VELOCITY_REF, JOINT_ACCELERATION_REF, TIP_POSITION_REF),
    *(TIP_ORIENTATION_REF, TIP_TWIST_REF, TIP_ACCELERATION_REF, TIP_FORCE_REF, TIP_CARTESIAN),
    *(JOINT_LAG, TIP_LAG, REFERENCE_PROGRESS),
)

# From the grasp optimizer: 1 while a tip holds the object, and follows its force on all three axes.
GRIPPING = Group("tip", ("gripping",))

# From the impedance controller: Xf + dX [m], so that the solver's target is `x_ref` + `x_offset`.
TIP_OFFSET = _tip("x y z", "_offset")

# Only in runs with a six-axis sensor: the torque [N m] that a tip applies, about itself. The
# hardware measures it, and the generator asks for it: NaN about an axis whose orientation is held.
TIP_TORQUE = _tip("tx ty tz", "_measured")  # zeroed, and without the tool's weight
TIP_TORQUE_REF = _tip("tx ty tz", "_ref")
# From the alignment controller: a rotation vector [rad] that turns the tip from its reference.
TIP_TURN = _tip("turn_x turn_y turn_z", "_offset")

# From the IK solver. Velocity and acceleration are those of the reference, without the offset.
JOINT_VELOCITY_CMD = Group("dof", ("velocity_cmd",))
JOINT_ACCELERATION_CMD = Group("dof", ("acceleration_cmd",))
JOINT_REFERENCE = (JOINT_POSITION_CMD, JOINT_VELOCITY_CMD, JOINT_ACCELERATION_CMD, TIP_SHORTFALL)

# From the dynamics controller [N m or N].
JOINT_TORQUE_CMD = Group("dof", ("torque_cmd",))
HOLDING_ESTIMATE = Group("dof", ("holding_estimate",))  # would bear the robot and its load at rest
FEEDBACK = Group("once", ("feedback",))  # [1/s] the law's velocity gain

# From the tension optimizer. `command` is a position [m] or a pull [N], for motors with tendons;
# the hardware takes a joint motor's from `position_cmd` or `torque_cmd`.
TENSION_CMD = Group("tendon", ("tension_cmd",))
MOTOR_CMD = Group("actuator", ("command",))
TORQUE_SCALE = Group("once", ("torque_scale",))  # below 1 when the tendons cannot give the torque


class Places(Record):
    """Where each of the groups above starts in a tick, for kernels; -1 if the run lacks it.

    `tick[at.t]` is the time, `tick[at.joint_position + dof]` a joint's position, and
    `vector_at(tick, at.tip_force, tip)` a tip's force.
    """

    t: int
    number: int
    measured_at: int
    running: int
    epoch: int
    fault: int
    stop_request: int
    stop_subject: int
    joint_position: int
    joint_velocity: int
    tip_position: int
    tip_force: int
    tip_contact: int
    tension: int
    motor_position: int
    applied: int
    limited: int
    link_delay: int
    tip_force_scale: int
    joint_position_cmd: int
    tip_shortfall: int
    tip_force_estimate: int
    tension_estimate: int
    tip_doubted: int
    tip_force_blended: int
    tip_force_threshold: int
    tip_sensor_lag: int
    tip_force_smoothing: int
    joint_position_ref: int
    joint_velocity_ref: int
    joint_acceleration_ref: int
    tip_position_ref: int
    tip_orientation_ref: int
    tip_twist_ref: int
    tip_acceleration_ref: int
    tip_force_ref: int
    tip_cartesian: int
    joint_lag: int
    tip_lag: int
    approaching: int
    reference_left: int
    gripping: int
    tip_offset: int
    joint_velocity_cmd: int
    joint_acceleration_cmd: int
    joint_torque_cmd: int
    holding_estimate: int
    feedback: int
    tension_cmd: int
    motor_cmd: int
    torque_scale: int


@view_kernel
def vector_at(tick: Floats, start: int, tip: int) -> Floats:
    """Return one tip's x, y and z, as a (3,) view of the tick. Their group begins at `start`."""
    first = start + 3 * tip
    return tick[first : first + 3]


@view_kernel
def felt_force(tick: Floats, at: Places, tip: int) -> Floats:
    """Return a tip's blended force [N] as a (3,) view.

    A tick that the force observer has not filled in has no threshold, and gives its measured one.
    """
    start = at.tip_force_blended if tick[at.tip_force_threshold + tip] > 0.0 else at.tip_force
    return tick[start + 3 * tip : start + 3 * tip + 3]


class Layout:
    """The order of a tick's channels. Every tick of a run has them all.

    Attributes:
        names: Of the channels, in order.
        places: Where the standard groups start, as an array of one `Places`.
    """

    def __init__(self, robot: NamedParts, groups: Iterable[Group]) -> None:
        names: list[str] = []
        self._slices: dict[Group, slice] = {}
        for group in dict.fromkeys(groups):
            start = len(names)
            names += group.names(robot)
            self._slices[group] = slice(start, len(names))
        self.names = tuple(names)
        self._index = {name: index for index, name in enumerate(names)}
        for index, name in enumerate(names):
            if self._index[name] != index:
                raise InputError(
                    f"{robot.path}: two channels are called '{name}'. Rename that part."
                )

        self.places = Places.one(**{name: self._place(name) for name in Places.dtype.names or ()})

    def _place(self, field: str) -> int:
        """Return a field of `Places`, which is named after a group or after a single channel."""
        group = globals().get(field.upper())
        if group is None:
            return self._index.get("tick" if field == "number" else field, -1)
        return self.start_of(group)

    def __contains__(self, group: Group) -> bool:
        return group in self._slices

    def __getitem__(self, group: Group) -> slice:
        """Return where a group lies. `tick[layout[group]]` is a view that can be written to."""
        return self._slices[group]

    def start_of(self, group: Group) -> int:
        """Return where a group begins, or -1 if the run lacks it."""
        return self[group].start if group in self else -1

    def index(self, name: str) -> int:
        """Return where one channel lies."""
        return self._index[name]

    def match(self, names: Sequence[str]) -> tuple[Ints, Ints]:
        """Return (ours, theirs), so that `tick[ours] = values[theirs]` copies by name."""
        pairs = [(self._index[name], at) for at, name in enumerate(names) if name in self._index]
        ours, theirs = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return ours, theirs

    def blank(self) -> Floats:
        """Return a tick with no channel filled in."""
        return np.full(len(self.names), np.nan)
