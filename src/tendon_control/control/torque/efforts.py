"""Which degrees of freedom are driven by effort, and not by position."""

import numpy as np

from tendon_control.core.compiled import Bools
from tendon_control.core.errors import InputError
from tendon_control.dynamics.tensions import group_dofs, group_motors, new_winding
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot


def effort_dofs(robot: Robot) -> Bools:
    """Return (d,) booleans: whether effort motors drive each dof, directly or through tendons.

    Raises:
        InputError: If effort and position motors pull on the same joints, or if the effort motors
            cannot give each of their joints a torque of its own.
    """
    driven = np.zeros(len(robot.dofs), dtype=bool)
    driven[[a.joint for a in robot.actuators if a.effort_driven and a.joint >= 0]] = True
    winding = new_winding(robot, 0.0)
    for group in range(len(winding.groups)):
        dofs = group_dofs(winding, group)
        motors = group_motors(winding, group)
        actuators = [robot.actuators[motor] for motor in motors]
        if not any(actuator.effort_driven for actuator in actuators):
            continue
        where = f"{robot.path}: actuators {', '.join(actuator.name for actuator in actuators)}"
        if not all(actuator.effort_driven for actuator in actuators):
            raise InputError(f"{where}: they pull on the same joints. Give all the same `control`.")
        _, tendon_arms = Kinematics(robot).tendon_map()
        motor_arms = tendon_arms @ robot.tendons.winding
        if np.linalg.matrix_rank(motor_arms[np.ix_(dofs, motors)]) < len(dofs):
            raise InputError(
                f"{where}: they cannot give each of {', '.join(robot.dofs[dof] for dof in dofs)} a "
                "torque of its own. Use `control: position`, or couple the joints."
            )
        driven[dofs] = True
    return driven
