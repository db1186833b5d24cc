"""Keep bad samples from the controllers, and notice a sensor that has failed.

A sample that is no number, or that no real motion could give, is replaced by the last good one.
A sensor whose samples stay bad, or stay the same while its motors move, is lost.
"""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from tendon_control.core.compiled import Bools, Floats, Ints, kernel
from tendon_control.core.records import Record, RecordArray
from tendon_control.model.dependence import motors_of_links
from tendon_control.model.force_sensors import force_sensors
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot

_FROZEN_AFTER = 0.03  # [s] without a change, at the least
_FROZEN_FACTOR = 10  # times the longest that it has ever stood still
_NOISY = 0.05  # [s] a sensor that never stood still for longer has noise of its own
_CHANGES_TO_KNOW = 20  # before its habits are known
_JITTER = 0.002  # [s] by which a sample may be older than the last one was
_TENDON_MOVE = 2e-5  # [m] of a tendon's motor that is enough to change a force
_JOINT_MOVE = 2e-4  # [rad] of a joint's motor, likewise
_ENCODER_FACTOR = 100  # a joint sensor needs this many times as much
_TENSION_FACTOR = 5  # and a tension sensor this many
_DRIVEN_SPEED = 5  # times its speed limit, that no position motor reaches
_PUSHED_SPEED = 20  # the same for a joint or an effort motor, which a knock can fling
_IDLE = 0  # a sensor's habits are kept apart for when nothing loads it
_LOADED = 1


class ScreenedSensor(Record):
    """One sensor: a motor's, all the joints', a tendon's or a tip's."""

    first: int  # where its values start in `Reading.values`
    width: int  # how many it has
    fastest: float  # the most by which a value can change in a second
    limit: float  # on its magnitude: one sample beyond it is a spike, and two are believed
    idle: float  # up to this magnitude nothing loads it; negative if that means nothing
    was_over_limit: bool
    bad_for: float  # [s] that its samples have been replaced
    same_for: float  # [s] that they have not changed
    longest_still: Annotated[Floats, (2,)]  # [s] that it has ever stood still, idle and loaded
    changes: Annotated[Ints, (2,)]  # how often it has changed, idle and loaded


class Screen(NamedTuple):
    """The state of the screening, for S sensors and A motors."""

    sensors: RecordArray[ScreenedSensor]  # (S,) the motors' first, and then the joints'
    good: Floats  # a Reading's values, as the controllers get them; the motors' lead
    per_move: Floats  # [1/m or 1/rad] (S, A) 1 / the motor's move that must change it, or 0
    changed_at: Floats  # [m or rad] (S, A) the motors' positions when it last changed
    ignored: Bools  # for each of a Reading's values: an axis that its sensor lacks, taken as 0


class _Watched(NamedTuple):
    """What `new_screen` needs to know of a sensor. The fields are those of the two above."""

    name: str
    first: int
    per_move: Floats
    width: int = 1
    fastest: float = math.inf
    limit: float = math.inf
    idle: float = -1.0


def new_screen(
    robot: Robot, good: Reading, steady_tensions: bool = False
) -> tuple[Screen, list[str]]:
    """Return a Screen that fills in `good`, and the name of what each of its sensors measures.

    With `steady_tensions`, a tension that stands still is no sign of a fault.
    """
    watched = list(_sensors_of(robot, steady_tensions))
    sensors = ScreenedSensor.array(
        len(watched),
        first=[sensor.first for sensor in watched],
        width=[sensor.width for sensor in watched],
        fastest=[sensor.fastest for sensor in watched],
        limit=[sensor.limit for sensor in watched],
        idle=[sensor.idle for sensor in watched],
    )
    per_move = np.array([sensor.per_move for sensor in watched])
    sensed = Reading(robot)
    sensed.forces[:] = force_sensors(robot)["sensed"]
    screen = Screen(sensors, good.values, per_move, np.zeros_like(per_move), sensed.values == 0)
    return screen, [sensor.name for sensor in watched]


def _sensors_of(robot: Robot, steady_tensions: bool) -> Iterator[_Watched]:
    """Yield each sensor that the robot has: the motors', the joints', the tendons', the tips'.

    `movers` [1/m or 1/rad] (A,) becomes its `per_move`: zero for a motor that need not change it.
    """
    places = Reading(robot)  # each of its values is that value's own place
    places.values[:] = np.arange(len(places.values))
    winds = np.array([actuator.joint < 0 for actuator in robot.actuators])
    by_effort = np.array([actuator.effort_driven for actuator in robot.actuators])
    per_move = 1 / np.where(winds, _TENDON_MOVE, _JOINT_MOVE)
    unwatched = np.zeros(len(robot.actuators))

    for actuator, first in zip(robot.actuators, places.motors, strict=True):
        fastest = actuator.speed * (_PUSHED_SPEED if actuator.effort_driven else _DRIVEN_SPEED)
        yield _Watched(actuator.name, first, unwatched, fastest=fastest)
    if robot.sensors.joints:
        dofs = len(robot.dofs)
        fastest = _PUSHED_SPEED * robot.limits.velocity[:dofs].max()
        # A joint that trails its position motor has lost steps, which the hardware looks for.
        movers = (winds | by_effort) * per_move / _ENCODER_FACTOR
        yield _Watched("the joints", places.joints[0], movers, dofs, fastest)
    tendons = robot.tendons
    for index, name in enumerate(tendons.names if robot.sensors.tensions else ()):
        own = (tendons.winding[index] != 0) & ~by_effort
        movers = unwatched if steady_tensions else own * per_move / _TENSION_FACTOR
        first = places.tensions[index]
        yield _Watched(
            name, first, movers, limit=tendons.highest[index], idle=tendons.lowest[index]
        )
    moves_link = motors_of_links(robot)
    for tip, first, link in zip(robot.tips, places.forces[:, 0], robot.tip_links, strict=True):
        if sensor := robot.sensors.force.get(tip):
            movers = moves_link[link] * per_move
            yield _Watched(tip, first, movers, 3, limit=sensor.limit, idle=sensor.contact_threshold)


@kernel
def screen_reading(screen: Screen, raw: Floats, dt: float, gap: float) -> int:
    """Copy the good samples of a reading to `screen.good`.

    Args:
        screen: Updated in place.
        raw: The `values` of the hardware's Reading.
        dt: [s] since the last reading.
        gap: [s] for which a sensor's bad samples are bridged.

    Returns:
        The place of a sensor that is lost, or -1.
    """
    good = screen.good
    lost = -1
    for index, sensor in enumerate(screen.sensors):
        magnitude, jump = _magnitude_and_jump(sensor, raw, screen)
        spike = magnitude > sensor.limit and not sensor.was_over_limit
        sensor.was_over_limit = magnitude > sensor.limit
        too_fast = jump > sensor.fastest * (dt + _JITTER + sensor.bad_for)
        if spike or too_fast or not math.isfinite(magnitude):
            sensor.bad_for += dt
            if sensor.bad_for > gap:
                sensor.bad_for = gap
                lost = index
            continue

        sensor.bad_for = 0.0
        for place in range(sensor.first, sensor.first + sensor.width):
            good[place] = 0.0 if screen.ignored[place] else raw[place]
        load = _LOADED if magnitude > sensor.idle else _IDLE
        if jump > 0.0:
            sensor.longest_still[load] = max(sensor.longest_still[load], sensor.same_for)
            sensor.changes[load] += 1
            sensor.same_for = 0.0
            for motor in range(screen.changed_at.shape[1]):
                screen.changed_at[index, motor] = good[motor]
        else:
            sensor.same_for += dt
            if _is_unusually_still(sensor, load) and _should_have_changed(screen, index):
                lost = index
    return lost


@kernel
def _magnitude_and_jump(sensor: ScreenedSensor, raw: Floats, screen: Screen) -> tuple[float, float]:
    """Return the norm of a sensor's new values, and the most by which one of them has changed."""
    good = screen.good
    squares = 0.0
    jump = 0.0
    for place in range(sensor.first, sensor.first + sensor.width):
        if screen.ignored[place]:
            continue
        squares += raw[place] ** 2
        # The first sample of all is a change, but no jump.
        change = abs(raw[place] - good[place]) if math.isfinite(good[place]) else 1e-300
        jump = max(jump, change)
    return math.sqrt(squares), jump


@kernel
def _is_unusually_still(sensor: ScreenedSensor, load: int) -> bool:
    """Return whether a sensor has stood still for far longer than it ever did at such a load."""
    longest = sensor.longest_still[load]
    # A quiet sensor rightly stands still while nothing loads it, and so does a slack tendon's.
    noisy_force_sensor = sensor.width == 3 and longest <= _NOISY
    known = sensor.changes[load] >= _CHANGES_TO_KNOW and (load == _LOADED or noisy_force_sensor)
    return bool(known and sensor.same_for > max(_FROZEN_AFTER, _FROZEN_FACTOR * longest))


@kernel
def _should_have_changed(screen: Screen, sensor: int) -> bool:
    """Return whether a motor has moved enough to change a sensor, since that last changed."""
    for motor in range(screen.changed_at.shape[1]):
        moved = abs(screen.good[motor] - screen.changed_at[sensor, motor])
        if moved * screen.per_move[sensor, motor] > 1.0:
            return True
    return False
