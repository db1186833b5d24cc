"""The named stops. `safety.responses` says what each one does."""

from enum import IntEnum


class Fault(IntEnum):
    """Why a robot stopped. The numbers travel in ticks and logs, so they never change.

    A back end reports one as `reading.fault = (Fault.HARDWARE, "The cause. The cure.")`, and a
    stage asks for one with `request_stop`.
    """

    EMERGENCY_STOP = 1  # somebody used it
    STALE_TICK = 2  # no command came back in time
    NODE_LOST = 3  # a node died or fell silent
    BAD_COMMAND = 4  # a motor's command is not a number
    FORCE_LIMIT = 5  # a tip's force passed its sensor's `limit`
    TENSION_LIMIT = 6  # a tendon passed its upper bound
    TENDON_SNAPPED = 7  # a tendon stays slack as it is reeled in
    SENSOR_LOST = 8  # a sensor froze, jumped or gives no number
    NO_CONTACT = 9  # a tip found nothing to press on
    LOOP_SINGULAR = 10  # a closed loop is near a singular pose
    OBJECT_DROPPED = 11  # the held object fell
    LOST_STEPS = 12  # a stepper is not where its count says
    HARDWARE = 13  # any other fault of the hardware's own
    RUNAWAY = 14  # a joint is far past its speed or position limit
    SENSOR_MISMATCH = 15  # a sensor disagrees with the others, or with what the robot did
    MOTOR_STALLED = 16  # a motor does not follow its commands
    TORQUE_LIMIT = 17  # a tip's torque passed its sensor's `torque_limit`
    TURN_LIMIT = 18  # a tip turned as far as it may, and did not reach its torque
