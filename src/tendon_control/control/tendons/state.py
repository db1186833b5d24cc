"""What the tension optimizer reads from a tick, and what it keeps between ticks."""

from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.records import One, Record, RecordArray
from tendon_control.model.robot import Robot


class TensionLoop(Record):
    """The clock and the rates that all motors share."""

    period: float  # [s] between ticks
    last_t: float  # [s] the time of the tick before; NaN after a restart
    dt: float  # [s] by which this tick advances
    taking_over: bool  # after a restart and during a fault, commands start from the applied ones
    link_delay: float  # [s] by which the motors trail a command, past one tick
    tension_rate: float  # [1/s] at which tension sensors correct the internal tension
    trim_rate: float  # [1/s] at which joint sensors correct the pose


class DofDemand(Record):
    """What the earlier stages ask of one degree of freedom."""

    velocity: float  # [rad/s] wanted
    position_error: float  # [rad] wanted minus measured
    unexplained_error: float  # [rad] that, less what the motors' trail explains
    measured_velocity: float  # [rad/s]
    torque: float  # [N m] from the dynamics controller; NaN in a run without one


class TendonMotor(Record):
    """One motor's command, and the corrections that go into it."""

    effort_driven: bool  # it is told a pull, not a position
    lag: float  # [s] its time constant
    limited: bool  # a limit altered its last command
    applied: float  # [m or N] that last command
    position: float  # [m] as measured
    planned_pull: float  # [N] that it should have now
    internal_pull: float  # [N] its part of N p, smoothed
    forgone_pull: float  # [N] of that, since the tendons may be tauter than their sensors say
    correction: float  # [m] that the sensors have added to its position
    command: float  # [m or N]; NaN for a motor that winds no tendon


class SplitPull(Record):
    """One motor's pull. Its total less its internal part is what makes torque."""

    total: float  # [N] p
    internal: float  # [N] N p


class TensionState(NamedTuple):
    """All that the optimizer's kernels read and write, beside the robot's model."""

    loop: One[TensionLoop]
    motors: RecordArray[TendonMotor]  # (A,)
    demands: RecordArray[DofDemand]  # (d,)
    holding_torque: Floats  # [N m] (d,) against gravity and the joint springs
    contact_torque: Floats  # [N m] (d,) that gives the tips' wanted forces
    holding_pulls: RecordArray[SplitPull]  # (A,) that only hold the pose
    pressing_pulls: RecordArray[SplitPull]  # (A,) that also give the contact torque
    measured_pulls: RecordArray[SplitPull]  # (A,)
    spare_vector: Floats  # (d,) room for one group's work
    spare_matrix: Floats  # (d, d) likewise


def new_tension_state(robot: Robot, period: float) -> TensionState:
    """Return a state for ticks that are `period` [s] apart. Its rates are yet to be set."""
    dofs = len(robot.dofs)
    motor_count = len(robot.actuators)
    return TensionState(
        loop=TensionLoop.one(period=period),
        motors=TendonMotor.array(
            motor_count,
            effort_driven=[actuator.effort_driven for actuator in robot.actuators],
            lag=[actuator.lag for actuator in robot.actuators],
        ),
        demands=DofDemand.array(dofs),
        holding_torque=np.zeros(dofs),
        contact_torque=np.zeros(dofs),
        holding_pulls=SplitPull.array(motor_count),
        pressing_pulls=SplitPull.array(motor_count),
        measured_pulls=SplitPull.array(motor_count),
        spare_vector=np.zeros(dofs),
        spare_matrix=np.zeros((dofs, dofs)),
    )
