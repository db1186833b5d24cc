"""For each fault, what the hardware then does, and the message with its cure."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from tendon_control.core.faults import Fault
from tendon_control.model.robot import Robot


class Action(Enum):
    """What position-driven motors do. Effort-driven ones always damp and bear gravity."""

    HOLD = "hold"
    BACK_OFF = "back off"
    RELEASE = "release"


class Response(NamedTuple):
    """A fault's action, and its message. `{}` stands for the name of a `subject`."""

    action: Action
    subject: str  # tip | tendon | joint | actuator | sensor, or empty
    message: str


RESPONSES = {
    Fault.EMERGENCY_STOP: Response(Action.HOLD, "", "The emergency stop was used."),
    Fault.STALE_TICK: Response(
        Action.HOLD, "", "No command came back in time. Lower the rate, or check the network."
    ),
    Fault.NODE_LOST: Response(Action.HOLD, "", "A node died or fell silent. Start the run again."),
    Fault.BAD_COMMAND: Response(
        Action.HOLD, "actuator", "The command for {} is not a number. Check the nodes before it."
    ),
    Fault.FORCE_LIMIT: Response(
        Action.BACK_OFF, "tip", "The force on {} passed its limit. Clear the path, or move slower."
    ),
    Fault.TENSION_LIMIT: Response(
        Action.RELEASE,
        "tendon",
        "The tension of {} passed its limit. Check what blocks the joints.",
    ),
    Fault.TENDON_SNAPPED: Response(
        Action.RELEASE,
        "tendon",
        "{} stays slack as it is reeled in. Check it for a break, and its sensor.",
    ),
    Fault.SENSOR_LOST: Response(
        Action.HOLD,
        "sensor",
        "The sensor of {} froze, jumped or gives no number. Check its wiring.",
    ),
    Fault.NO_CONTACT: Response(
        Action.HOLD,
        "tip",
        "{} found nothing that bears the force. Start nearer, or raise impedance.travel (in a "
        "grasp, grasp.reach).",
    ),
    Fault.LOOP_SINGULAR: Response(
        Action.HOLD, "", "A closed loop is near a singular pose. Keep the reference away from it."
    ),
    Fault.OBJECT_DROPPED: Response(
        Action.HOLD, "", "The object fell. Lower grasp.friction, so that the hand grips harder."
    ),
    Fault.LOST_STEPS: Response(
        Action.HOLD, "actuator", "{} lost steps. Lower its speed or load, then home again."
    ),
    Fault.HARDWARE: Response(Action.HOLD, "", "The hardware reports a fault."),
    Fault.SENSOR_MISMATCH: Response(
        Action.BACK_OFF, "tip", "The sensors behind {} disagree. Check their wiring and scales."
    ),
    Fault.MOTOR_STALLED: Response(
        Action.HOLD,
        "actuator",
        "{} does not follow its commands: it has stalled, or its position is read wrongly. Check "
        "its power, its load and its encoder.",
    ),
    Fault.TORQUE_LIMIT: Response(
        Action.BACK_OFF,
        "tip",
        "The torque on the sensor of {} passed its limit. Clear the path, or press less.",
    ),
    Fault.TURN_LIMIT: Response(
        Action.BACK_OFF,
        "tip",
        "{} turned as far as it may, and did not reach its torque. Check the signs and the zero of "
        "its sensor's torques, or raise alignment.angle.",
    ),
    Fault.RUNAWAY: Response(
        Action.HOLD, "joint", "{} is far past its speed or position limit. Check gains and wiring."
    ),
}


def describe(fault: Fault, subject: int, robot: Robot, sensors: Sequence[str]) -> tuple[int, str]:
    """Return the place of a fault's subject, or 0 if there is no such one, and its message."""
    response = RESPONSES[fault]
    kind = response.subject
    names = sensors
    if kind != "sensor":
        names = robot.names_of("dof" if kind == "joint" else kind) if kind else ()
    if not 0 <= subject < len(names):
        subject = 0
    return subject, response.message.format(names[subject] if names else "a part")
