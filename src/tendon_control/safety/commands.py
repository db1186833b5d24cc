"""Take each motor's command out of a finished tick."""

import math

from tendon_control.control.stage import Setup
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.records import Record, RecordArray


class CommandSource(Record):
    """Where one motor's command lies in a tick."""

    value_at: int  # the channel of its position or its effort
    velocity_at: int  # the channel of its joint's wanted velocity, or -1 if it needs none
    lead: float  # [s] by which it trails a command, and so by which it is commanded ahead


def command_sources(setup: Setup) -> RecordArray[CommandSource]:
    """Return the source (A,) of each actuator's command. Every lead is still zero."""
    robot = setup.robot
    layout = setup.layout
    sources = CommandSource.array(len(robot.actuators), velocity_at=-1)
    for source, actuator in zip(sources, robot.actuators, strict=True):
        winds_tendons = actuator.joint < 0
        if winds_tendons:
            source.value_at = layout.index(f"{actuator.name}/command")
        elif actuator.effort_driven:
            source.value_at = layout.index(f"{robot.dofs[actuator.joint]}/torque_cmd")
        else:
            source.value_at = layout.index(f"{robot.dofs[actuator.joint]}/position_cmd")
            source.velocity_at = layout.index(f"{robot.dofs[actuator.joint]}/velocity_cmd")
    return sources


@kernel
def gather_commands(tick: Floats, sources: RecordArray[CommandSource], wanted: Floats) -> int:
    """Fill in `wanted` (A,) from a tick. Returns a motor whose command is no number, or -1."""
    bad = -1
    for motor, source in enumerate(sources):
        wanted[motor] = tick[source.value_at]
        if source.velocity_at >= 0 and math.isfinite(tick[source.velocity_at]):
            wanted[motor] += source.lead * tick[source.velocity_at]
        if not math.isfinite(wanted[motor]):
            bad = motor
    return bad
