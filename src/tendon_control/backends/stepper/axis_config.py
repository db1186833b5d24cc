"""Work out what a board is told of one motor: its limits, and how to home it.

Everything here is in the board's units. A position is in 1/1024 of a step, and a time in segments.
"""

import math

from tendon_control.backends.stepper import protocol
from tendon_control.backends.stepper.protocol import MID_STEP, SEGMENT, UNITS_PER_STEP, AxisConfig
from tendon_control.backends.stepper.wiring import home_position, wire_pin, wiring_error
from tendon_control.model.boards import KINDS, BoardSettings, HomeSettings
from tendon_control.model.robot import Actuator, Robot

_FARTHEST = protocol.MAX_POSITION - UNITS_PER_STEP  # leaves room for rounding
_LONGEST_DISTANCE = 2 * _FARTHEST
_LONGEST_TIMEOUT = 2**32 - 1  # [segments] it travels as a u32
_SEGMENTS_PER_SECOND = 1 / SEGMENT

_SEEK_SHARE = 0.25  # of the motor's speed, for the search, unless `home.speed` is given
_RELEASE_SHARE = 0.25  # of the search's speed, for backing off the switch
_MAX_RELEASE_RATE = 400.0  # [steps/s] under a step a segment, so that the edge is found to a step
_SWITCH_LAG = 3 * SEGMENT  # [s] from a switch's edge to the segment that is planned by it
_SWITCH_PLAY_SHARE = 0.02  # of an axis's travel, that a switch may take to let go
_SWITCH_PLAY_STEPS = 4  # on top of that
_RAMPS = 4  # times that homing speeds up or brakes, at the search's speed
_TIMEOUT_MARGIN = 1.5  # times the longest that homing should take


def plan_axis(robot: Robot, board: BoardSettings, motor: Actuator) -> AxisConfig:
    """Return the configuration of the axis that a motor is on.

    Args:
        robot: From `as_wired`.
        board: The board that has the motor.
        motor: One of the robot's actuators.

    Raises:
        InputError: If its travel or its braking distance is beyond what the board can count.
    """
    wired = board.motors[motor.name]
    unit = position_unit(motor)
    home = home_position(motor, wired) / unit
    speed = min(math.ceil(motor.speed / unit * SEGMENT), protocol.MAX_SPEED)
    acceleration = min(math.ceil(motor.acceleration / unit * SEGMENT**2), protocol.MAX_ACCELERATION)

    key = f"actuators.{motor.name}"
    places = [home, *(end / unit for end in motor.travel if math.isfinite(end))]
    if max(map(abs, places)) > _FARTHEST:
        problem = (
            f"travels over {_FARTHEST // UNITS_PER_STEP:,} steps from 0. Use fewer microsteps."
        )
        raise wiring_error(robot, key, problem)
    twice_braking_distance = speed**2 // acceleration
    if twice_braking_distance >= protocol.MAX_POSITION // 2:
        raise wiring_error(robot, key, "takes too far to brake. Raise its `acceleration`.")

    lower, upper = _travel(motor)
    config = AxisConfig(
        axis=KINDS[board.kind].axes.index(wired.axis),
        reverse=wired.reverse,
        switch_pin=wire_pin(board, wired.home.switch),
        pressed_high=wired.home.contact == "normally_closed",
        toward=0,
        speed=speed,
        acceleration=acceleration,
        lower=round(lower + MID_STEP),
        upper=round(upper + MID_STEP),
        home=round(home + MID_STEP),
        home_timeout=round(_SEGMENTS_PER_SECOND),
    )
    return _with_search(config, motor, wired.home, home) if wired.home.switch else config


def position_unit(motor: Actuator) -> float:
    """Return how far [m or rad] a motor's output moves for one unit of a board's positions."""
    return motor.step / UNITS_PER_STEP


def _travel(motor: Actuator) -> tuple[float, float]:
    """Return the ends of a motor's travel, cut to what the board can count."""
    unit = position_unit(motor)
    lower, upper = (min(max(end / unit, -_FARTHEST), _FARTHEST) for end in motor.travel)
    return lower, upper


def _search_range(motor: Actuator, home: float) -> tuple[float, float]:
    """Return the ends between which homing may start. Without ends, that is a turn either way."""
    lower, upper = _travel(motor)
    if all(map(math.isfinite, motor.travel)):
        return lower, upper
    turn = math.tau / position_unit(motor)
    return max(lower, home - turn), min(upper, home + turn)


def _with_search(
    config: AxisConfig, motor: Actuator, settings: HomeSettings, home: float
) -> AxisConfig:
    """Add the search for a switch that lets go at the position `home`.

    The board leaves the switch if it is pressed, seeks it, and backs off slowly until it lets go.
    The distances and the timeout bound that from any start, so that a broken switch is a fault.
    """
    lower, upper = _search_range(motor, home)
    toward = 1 if settings.toward == "upper" else -1
    free_length = home - lower if toward > 0 else upper - home
    pressed_length = upper - home if toward > 0 else home - lower

    wanted_speed = settings.speed or _SEEK_SHARE * motor.speed  # [m/s or rad/s]
    seek_speed = min(math.ceil(wanted_speed / position_unit(motor) * SEGMENT), config.speed)
    release_speed = math.ceil(
        min(_RELEASE_SHARE * seek_speed, _MAX_RELEASE_RATE * UNITS_PER_STEP * SEGMENT)
    )

    play = _SWITCH_PLAY_SHARE * (upper - lower) + _SWITCH_PLAY_STEPS * UNITS_PER_STEP
    ramp_time = seek_speed / config.acceleration
    # Past the switch's edge, it goes on for the lag, taken twice to be safe, and then brakes.
    overshoot = seek_speed * (ramp_time / 2 + 2 * _SWITCH_LAG / SEGMENT)
    seek_time = (free_length + pressed_length) / seek_speed
    release_time = (play + overshoot) / release_speed
    longest_time = seek_time + _RAMPS * ramp_time + release_time
    timeout = _TIMEOUT_MARGIN * longest_time + _SEGMENTS_PER_SECOND

    # The board takes itself to be at `home` when it notices the release, by when it has gone on.
    gone_on = toward * release_speed * _SWITCH_LAG / SEGMENT
    return config._replace(
        toward=toward,
        home=round(home + MID_STEP - gone_on),
        seek_speed=seek_speed,
        release_speed=release_speed,
        seek_distance=min(round(free_length + play + overshoot), _LONGEST_DISTANCE),
        leave_distance=min(round(pressed_length + play + overshoot), _LONGEST_DISTANCE),
        tolerance=round(play),
        home_timeout=min(round(timeout), _LONGEST_TIMEOUT),
    )
