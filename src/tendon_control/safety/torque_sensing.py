"""From the torques of six-axis sensors to those that the tips apply, and the faults they show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.control.stage import Setup
from tendon_control.core import channels
from tendon_control.core.algebra import add3, cross3, norm3, rotate3, store3, unrotate3
from tendon_control.core.compiled import Floats, kernel, pin_types
from tendon_control.core.errors import RunError
from tendon_control.core.faults import Fault
from tendon_control.core.records import Record, RecordArray, Vector3
from tendon_control.kinematics.frames import Frames, point_in_root
from tendon_control.model.force_sensors import ForceSensor, TorqueSensor, torque_sensors
from tendon_control.model.reading import Reading
from tendon_control.safety.sensing import Sensing

_BRIDGED_TICKS = 3.5  # of bad samples, however short `sensor_gap` is
_CHANGES_TO_KNOW = 20  # before a sensor's habits are known
_FROZEN_FACTOR = 10  # times as many new forces as have ever come without a new torque
_LEAST_FROZEN = 30  # new forces without a new torque
_LOST = "The torque sensor of {} froze or gives no number. Check its wiring."


class TorqueWatch(Record):
    """The state of one six-axis sensor's torques. Vectors are about its own axes."""

    good: Vector3  # [N m] its last good sample
    bias: Vector3  # [N m] what it reads without a load
    last_force: Vector3  # [N] its last sample of the force
    was_over_limit: bool  # one sample beyond the limit is a spike, and two are believed
    bad_for: float  # [s] that its samples have been replaced
    changes: int  # how often the torque has changed
    unchanged: int  # how many new forces have come since it last did
    most_unchanged: int  # the most that ever came before a change


class _TorqueState(NamedTuple):
    """What the kernel reads and writes, for S six-axis sensors."""

    sensors: RecordArray[TorqueSensor]  # (S,)
    watches: RecordArray[TorqueWatch]  # (S,)
    mounts: RecordArray[ForceSensor]  # (tips,) with the forces' bias
    raw_forces: Floats  # [N] (tips, 3) screened, along each sensor's own axes
    frames: Frames  # at the measured pose
    gravity: Floats  # [m/s^2] (3,) in the root link's frame
    torques: Floats  # [N m] (tips, 3) the result, a view of the state


class TorqueSensing:
    """Fills in TIP_TORQUE, after `Sensing` has taken a reading. Without such sensors it is idle.

    Args:
        setup: The run.
        sensing: Has the state, the pose and the forces.
        zeroing_time: [s] over which `zero` averages.
    """

    def __init__(self, setup: Setup, sensing: Sensing, zeroing_time: float) -> None:
        robot = setup.robot
        sensors = torque_sensors(robot)
        self._is_idle = not len(sensors)
        if self._is_idle:
            return
        self._names = [robot.tips[tip] for tip in sensors["tip"]]
        self._settings = sensing.settings
        self._state = _TorqueState(
            sensors=sensors,
            watches=TorqueWatch.array(len(sensors)),
            mounts=sensing.forces,
            raw_forces=sensing.good.forces,
            frames=sensing.pose.frames,
            gravity=robot.gravity,
            torques=sensing.state[setup.layout[channels.TIP_TORQUE]].reshape(-1, 3),
        )
        # [N m] a ring of what the sensors last read besides their tools' weight.
        self._loads = np.zeros((math.ceil(zeroing_time / setup.period), len(sensors), 3))
        self._count = 0  # of the samples that went into it
        self._measure = pin_types(_measure_torques)

    def start(self, reading: Reading) -> None:
        """Forget the past. Raises RunError if a sensor gives no number."""
        if self._is_idle:
            return
        for name, tip in zip(self._names, self._state.sensors["tip"], strict=True):
            if not np.isfinite(reading.torques[tip]).all():
                raise RunError(
                    f"The sensor of {name} gives no torques. Check it, or remove "
                    f"sensors.force.{name}.torques if this hardware cannot read them."
                )
        watches = self._state.watches
        watches["was_over_limit"] = True  # so that a first sample over its limit is believed
        watches["unchanged"] = 0
        self.update(reading, 0.0)

    def update(self, reading: Reading, dt: float) -> tuple[Fault, str, int] | None:
        """Take a reading `dt` [s] after the last. Returns any fault, its message and its tip."""
        if self._is_idle:
            return None
        gap = max(self._settings.sensor_gap, _BRIDGED_TICKS * dt)
        loads = self._loads[self._count % len(self._loads)]
        self._count += 1
        fault, index = self._measure(self._state, reading.torques, loads, dt, gap)
        if not fault:
            return None
        message = _LOST.format(self._names[index]) if fault == Fault.SENSOR_LOST else ""
        return Fault(fault), message, int(self._state.sensors["tip"][index])

    def zero(self, tips: Sequence[bool] | None = None) -> None:
        """Take the latest samples for unloaded ones: of all tips, or of those that are marked."""
        if self._is_idle:
            return
        chosen = slice(None) if tips is None else np.array(tips)[self._state.sensors["tip"]]
        self._state.watches["bias"][chosen] = self._loads[: self._count].mean(axis=0)[chosen]


@kernel
def _measure_torques(
    state: _TorqueState, raw: Floats, loads: Floats, dt: float, gap: float
) -> tuple[int, int]:
    """Fill in the torque that each tip applies, about itself and in the root link's frame.

    Args:
        state: Updated in place.
        raw: [N m] (tips, 3) as in a Reading.
        loads: [N m] (S, 3) filled with each reading less its tool's weight, about its own axes.
        dt: [s] since the last reading.
        gap: [s] for which bad samples are bridged.

    Returns:
        The number of a Fault and the place of its sensor, or two zeros.
    """
    found = (0, 0)
    frames = state.frames
    for index, sensor in enumerate(state.sensors):
        watch = state.watches[index]
        mount = state.mounts[sensor.tip]
        raw_force = state.raw_forces[sensor.tip]
        _screen(watch, raw[sensor.tip], raw_force, sensor.limit, dt)
        if watch.bad_for > gap or _is_frozen(watch):
            found = (Fault.SENSOR_LOST.value, index)
        if norm3(add3(watch.good, watch.bias, -1.0)) > sensor.limit:
            found = (Fault.TORQUE_LIMIT.value, index)

        # All in the frame of the sensor's link: T = (raw - bias) + m c x g - lever x F.
        rotation = frames.rotation[mount.link]
        gravity = unrotate3(rotation, state.gravity)
        weight = unrotate3(mount.axes, cross3(sensor.tool_moment, gravity))
        store3(loads[index], add3(watch.good, weight, 1.0))
        torque = rotate3(mount.axes, add3(loads[index], watch.bias, -1.0))
        force = rotate3(mount.axes, add3(raw_force, mount.bias, -1.0))
        force = add3(force, gravity, mount.tool_mass)
        origin = point_in_root(frames, mount.link, sensor.origin)
        lever = unrotate3(rotation, add3(frames.position[mount.tip], origin, -1.0))
        torque = add3(torque, cross3(lever, force), -1.0)
        store3(state.torques[sensor.tip], rotate3(rotation, torque))
    return found


@kernel
def _screen(watch: TorqueWatch, torque: Floats, force: Floats, limit: float, dt: float) -> None:
    """Keep a sample [N m] (3,) unless it is a spike or no number, and note whether it is new."""
    magnitude = norm3(add3(torque, watch.bias, -1.0))
    is_spike = magnitude > limit and not watch.was_over_limit
    watch.was_over_limit = magnitude > limit
    if is_spike or not math.isfinite(magnitude):
        watch.bad_for += dt
        return
    watch.bad_for = 0.0
    if norm3(add3(torque, watch.good, -1.0)) > 0.0:
        watch.changes += 1
        watch.most_unchanged = max(watch.most_unchanged, watch.unchanged)
        watch.unchanged = 0
    elif norm3(add3(force, watch.last_force, -1.0)) > 0.0:
        watch.unchanged += 1
    store3(watch.good, torque)
    store3(watch.last_force, force)


@kernel
def _is_frozen(watch: TorqueWatch) -> bool:
    """Return whether the torque has stood for far longer than ever, while the force has not."""
    longest = max(_LEAST_FROZEN, _FROZEN_FACTOR * watch.most_unchanged)
    return watch.changes >= _CHANGES_TO_KNOW and watch.unchanged > longest
