"""One sample of a robot's sensors, and the names of what a simulator truly knows."""

import numpy as np

from tendon_control.core.faults import Fault
from tendon_control.model.robot import Robot


class Reading:
    """One sample of every sensor. NaN stands for a sensor that is absent or silent.

    The arrays are views of `values`: write into them, and never replace them.

    Attributes:
        motors: [m or rad] (A,) each actuator's position.
        joints: [rad or m] (d,). Ignored if the robot has no joint sensors.
        velocities: [rad/s or m/s] (d,). Where NaN, they are taken from the positions.
        tensions: [N] (T,) at the motors.
        forces: [N] (tips, 3) what each tip applies, along its sensor's axes, before zeroing and
            with the tool's weight still in it.
        age: [s] since the sensors were read, as far as the hardware knows.
        fault: What the hardware itself has latched, and the cause in a sentence.
    """

    def __init__(self, robot: Robot) -> None:
        dofs = len(robot.dofs)
        sizes = [len(robot.actuators), dofs, dofs, len(robot.tendons.names), 3 * len(robot.tips)]
        self.values = np.full(sum(sizes), np.nan)
        parts = np.split(self.values, np.cumsum(sizes)[:-1])
        self.motors, self.joints, self.velocities, self.tensions = parts[:4]
        self.forces = parts[4].reshape(-1, 3)
        self.age = 0.0
        self.fault: tuple[Fault, str] | None = None


def true_columns(robot: Robot) -> list[str]:
    """Return the log's columns for what the robot really did."""
    return [
        *(f"{joint}/position" for joint in robot.joints),
        *(f"{tip}/{axis}" for tip in robot.tips for axis in "xyz"),
        *(f"{tip}/f{axis}" for tip in robot.tips for axis in "xyz"),
        *(f"{tendon}/tension" for tendon in robot.tendons.names),
    ]
