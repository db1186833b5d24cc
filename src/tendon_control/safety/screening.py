"""Keep bad samples from the controllers, and notice a sensor that has failed.

A sample that is no number, or that no real motion could give, is replaced by the last good one.
A sensor whose samples stay bad, or stay the same while its motors move, is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.faults import Fault
from tendon_control.model.dependence import motors_of_links
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Records, Robot

_FROZEN_AFTER = 0.03  # [s], and ten times the longest that it has ever stood still
_NOISY = 0.05  # [s] a sensor that never stood still for longer has noise of its own
_CHANGES_TO_KNOW = 20
_TENDON_MOVE, _JOINT_MOVE = 2e-5, 2e-4  # [m], [rad]: enough to change a force
_ENCODER_SHARE = 100  # a joint sensor needs this many times as much

SENSOR = np.dtype(
    [
        ("first", "i8"),  # its values in a Reading
        ("count", "i8"),
        ("fastest", "f8"),  # the most by which a value can change in a second
        ("limit", "f8"),  # on its magnitude: one sample beyond it is a spike, two are believed
        ("idle", "f8"),  # up to this magnitude nothing loads it; negative if that means nothing
        ("over", "?"),
        ("bad_for", "f8"),  # [s]
        ("same_for", "f8"),  # [s]
        ("longest", "f8", (2,)),  # [s] that it has stood still, idle and loaded
        ("changes", "i8", (2,)),
    ],
    align=True,
)


class Screen(NamedTuple):
    """The state of the screening."""

    sensors: Records  # SENSOR
    good: Floats  # a Reading's values, as the controllers get them
    per_move: Floats  # (sensors, A) 1 / the motor's move that must change it; 0 if none does
    changed_at: Floats  # (sensors, A) the motors' positions when it last changed


def new_screen(robot: Robot, good: Reading, coarse: bool = False) -> tuple[Screen, list[str]]:
    """Return a Screen that fills in `good`, and what each of its sensors measures."""
    place = Reading(robot)
    place.values[:] = np.arange(len(place.values))
    rows: list[tuple[str, float, int, float, float, float, Floats]] = []
    winds = np.array([actuator.joint < 0 for actuator in robot.actuators])
    per_move = 1 / np.where(winds, _TENDON_MOVE, _JOINT_MOVE)
    stiff = np.array([not actuator.effort_driven for actuator in robot.actuators])
    moves = motors_of_links(robot) * per_move
    for actuator, at in zip(robot.actuators, place.motors, strict=True):
        fastest = (20 if actuator.effort_driven else 5) * actuator.speed
        rows.append((actuator.name, at, 1, fastest, math.inf, -1.0, 0 * per_move))
    if robot.sensors.joints:
        fastest = 20 * robot.limits.velocity[: len(robot.dofs)].max()
        # A joint that trails its position motor has lost steps, which the hardware looks for.
        watched = (winds | ~stiff) * per_move / _ENCODER_SHARE
        rows.append(
            ("the joints", place.joints[0], len(robot.dofs), fastest, math.inf, -1, watched)
        )
    for i, name in enumerate(robot.tendons.names if robot.sensors.tensions else ()):
        own = (robot.tendons.winding[i] != 0) * stiff * per_move / 5 * (not coarse)
        lowest, highest = robot.tendons.lowest[i], robot.tendons.highest[i]
        rows.append((name, place.tensions[i], 1, math.inf, highest, lowest, own))
    for tip, at, link in zip(robot.tips, place.forces[:, 0], robot.tip_links, strict=True):
        if sensor := robot.sensors.force.get(tip):
            idle = sensor.contact_threshold
            rows.append((tip, at, 3, math.inf, sensor.limit, idle, moves[link]))
    names, *fields, weights = zip(*rows, strict=True)
    sensors = np.zeros(len(rows), SENSOR)
    for field, values in zip(("first", "count", "fastest", "limit", "idle"), fields, strict=True):
        sensors[field] = values
    return Screen(sensors, good.values, np.array(weights), np.zeros_like(weights)), list(names)


@kernel
def screen_reading(screen: Screen, raw: Floats, dt: float, gap: float) -> tuple[int, int]:
    """Copy the good samples of `raw` to `screen.good`, `dt` [s] after the last ones.

    Returns:
        SENSOR_LOST and the place of a sensor that has failed for over `gap` [s], or zeros.
    """
    good, lost = screen.good, -1
    for index, sensor in enumerate(screen.sensors):
        size = jump = 0.0
        for i in range(sensor.first, sensor.first + sensor.count):
            size += raw[i] ** 2
            jump = max(jump, abs(raw[i] - good[i]) if math.isfinite(good[i]) else 1e-300)
        size = math.sqrt(size)
        spike, sensor.over = size > sensor.limit and not sensor.over, size > sensor.limit
        if (
            spike
            or not math.isfinite(size)
            or jump > sensor.fastest * (dt + 0.002 + sensor.bad_for)
        ):
            sensor.bad_for += dt
            if sensor.bad_for > gap:
                sensor.bad_for, lost = gap, index
            continue
        for i in range(sensor.first, sensor.first + sensor.count):
            good[i] = raw[i]
        sensor.bad_for, loaded = 0.0, int(size > sensor.idle)
        if jump > 0.0:
            sensor.longest[loaded] = max(sensor.longest[loaded], sensor.same_for)
            sensor.changes[loaded] += 1
            sensor.same_for = 0.0
            for motor in range(screen.changed_at.shape[1]):
                screen.changed_at[index, motor] = good[motor]
            continue
        sensor.same_for += dt
        longest = sensor.longest[loaded]
        # A quiet sensor rightly stands still while nothing loads it, and a slack tendon's does.
        known = sensor.changes[loaded] >= _CHANGES_TO_KNOW
        known &= loaded == 1 or (sensor.count == 3 and longest <= _NOISY)
        if known and sensor.same_for > max(_FROZEN_AFTER, 10 * longest):
            for motor in range(screen.changed_at.shape[1]):
                moved = abs(good[motor] - screen.changed_at[index, motor])
                if moved * screen.per_move[index, motor] > 1.0:
                    lost = index
    return (Fault.SENSOR_LOST.value, lost) if lost >= 0 else (0, 0)
