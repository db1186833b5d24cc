"""The named stops. `safety.responses` says what each one does."""

from enum import IntEnum


class Fault(IntEnum):
    """The numbers travel in ticks and logs, so they never change."""

    EMERGENCY_STOP = 1
    STALE_TICK = 2
    NODE_LOST = 3
    BAD_COMMAND = 4
    FORCE_LIMIT = 5
    TENSION_LIMIT = 6
    TENDON_SNAPPED = 7
    SENSOR_LOST = 8
    NO_CONTACT = 9
    LOOP_SINGULAR = 10
    OBJECT_DROPPED = 11
    LOST_STEPS = 12
    HARDWARE = 13
    RUNAWAY = 14
