"""Which degrees of freedom are driven by effort, and not by position."""

import numpy as np
from numpy.typing import NDArray

from tendon_control.core.errors import InputError
from tendon_control.dynamics.tensions import new_winding
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot


def effort_dofs(robot: Robot) -> NDArray[np.bool_]:
    """Return (d,) booleans. Raises InputError if effort motors cannot give those any torque."""
    driven = np.zeros(len(robot.dofs), dtype=bool)
    driven[[a.joint for a in robot.actuators if a.effort_driven and a.joint >= 0]] = True
    for row in new_winding(robot, 0.0).groups:
        dofs, own = row[2 : 2 + row[0]], row[2 + row[0] : 2 + row[0] + row[1]]
        efforts = [robot.actuators[motor].effort_driven for motor in own]
        if not any(efforts):
            continue
        where = f"{robot.path}: actuators {', '.join(robot.actuators[motor].name for motor in own)}"
        if not all(efforts):
            raise InputError(f"{where}: they pull on the same joints. Give all the same `control`.")
        arms = Kinematics(robot).tendon_map()[1] @ robot.tendons.winding
        if np.linalg.matrix_rank(arms[np.ix_(dofs, own)]) < len(dofs):
            raise InputError(
                f"{where}: they cannot give each of {', '.join(robot.dofs[dof] for dof in dofs)} a "
                "torque of its own. Use `control: position`, or couple the joints."
            )
        driven[dofs] = True
    return driven
