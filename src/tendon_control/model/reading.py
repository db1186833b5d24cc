"""One sample of a robot's sensors, and the names of what a simulator truly knows."""

import numpy as np

from tendon_control.core.faults import Fault
from tendon_control.model.robot import Robot


class Reading:
    """One sample of every sensor, as `Hardware.read` returns it.

    It starts out all NaN, which stands for a sensor that is absent or silent. The arrays are views
    of `values`: write into them, as in `reading.motors[:] = positions`, and never replace them.

    Args:
        robot: Gives the arrays their sizes: A actuators, d degrees of freedom and T tendons.

    Attributes:
        motors: [m or rad] (A,) The position of each of `robot.actuators`: the length of tendon
            that it has reeled in, or its joint's position.
        joints: [rad or m] (d,) The positions of `robot.dofs`. They are ignored if the robot has no
            joint sensors.
        velocities: [rad/s or m/s] (d,) The velocities of `robot.dofs`. Where they are NaN, they
            are taken from the positions.
        tensions: [N] (T,) The tension of each of `robot.tendons.names`, at its motor.
        forces: [N] (tips, 3) The force that each of `robot.tips` applies, along its sensor's own
            axes, before zeroing and with the tool's weight still in it. An axis that the sensor's
            `axes` leaves out is ignored.
        values: The five arrays above, in that order, as one flat array.
        efforts: [N or N m] (A,) What each position motor bears: its tendons' net pull, or its
            joint's torque. It is read only if the robot file has `sensors.efforts`, and is no part
            of `values`.
        torques: [N m] (tips, 3) The torque that each tip applies, about its sensor's origin and
            otherwise like `forces`. It is read only for a sensor with `torques: true`, and is no
            part of `values`.
        age: [s] Since the sensors were read, as far as the hardware knows. It starts at 0.
        fault: None, or the fault that the hardware itself has latched, with its cause in a
            sentence.
    """

    def __init__(self, robot: Robot) -> None:
        dofs = len(robot.dofs)
        sizes = [len(robot.actuators), dofs, dofs, len(robot.tendons.names), 3 * len(robot.tips)]
        self.values = np.full(sum(sizes), np.nan)
        parts = np.split(self.values, np.cumsum(sizes)[:-1])
        self.motors, self.joints, self.velocities, self.tensions, flat_forces = parts
        self.forces = flat_forces.reshape(-1, 3)
        self.efforts = np.full(len(robot.actuators), np.nan)
        self.torques = np.full((len(robot.tips), 3), np.nan)
        self.age = 0.0
        self.fault: tuple[Fault, str] | None = None


def true_columns(robot: Robot) -> list[str]:
    """Return the names of the log's columns for what the robot really did.

    A simulator's `Hardware.truth` gives a value for each, in this order:

    - `JOINT/position` [rad or m] for each of `robot.joints`, coupled and passive ones included.
    - `TIP/x`, `TIP/y` and `TIP/z` [m] for each of `robot.tips`, in the root link's frame.
    - `TIP/fx`, `TIP/fy` and `TIP/fz` [N] for each tip: the force that it applies, in that frame.
    - `TENDON/tension` [N] for each of `robot.tendons.names`.
    """
    positions = [f"{joint}/position" for joint in robot.joints]
    tip_positions = [f"{tip}/{axis}" for tip in robot.tips for axis in "xyz"]
    tip_forces = [f"{tip}/f{axis}" for tip in robot.tips for axis in "xyz"]
    tensions = [f"{tendon}/tension" for tendon in robot.tendons.names]
    return positions + tip_positions + tip_forces + tensions
