"""How far a force that is estimated without a force sensor can be off, at one pose."""

import numpy as np

from tendon_control.analysis.capability import Capability
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.force_estimation import EstimateSource

_TENSION_ERROR = 0.1  # [N] of each tension sensor
_JOINT_ERROR = 0.001  # [rad] of each joint sensor
_EFFORT_ERROR = 0.01  # of each motor's greatest effort
_GUIDE_FRICTION = 0.05  # about that of a line in a PTFE tube
_WEAKEST = 0.1  # of the longest lever; a force along a shorter one turns no joint, and is left out


def estimate_errors(pose: Kinematics, tip: str, source: EstimateSource) -> list[tuple[str, float]]:
    """Return causes of error, each in words, with the error [N] that it makes in a tip's force.

    The errors of several sensors, tendons or joints add up as independent ones do.
    """
    robot = pose.robot
    capability = Capability(pose)
    force_per_torque = np.linalg.pinv(pose.jacobian(tip)[:3].T, rcond=_WEAKEST)  # (3, d)
    arms = pose.tendon_map()[1]  # (d, T)

    def size(torques: Floats) -> float:
        """Return the force for torques [N m] (d, causes)."""
        return float(np.linalg.norm(force_per_torque @ torques))

    errors = []
    if source is EstimateSource.TENSIONS:
        errors.append((f"{_TENSION_ERROR:g} N in each sensor", size(_TENSION_ERROR * arms)))
    elif source is EstimateSource.STRETCH:
        torques = _JOINT_ERROR * capability.joint_stiffness()
        errors.append((f"{_JOINT_ERROR:g} rad in each joint sensor", size(torques)))
    else:
        efforts = np.array([actuator.effort for actuator in robot.actuators])
        torques = _EFFORT_ERROR * capability.torque_map * np.where(np.isfinite(efforts), efforts, 0)
        errors.append((f"{_EFFORT_ERROR:.0%} of each motor's greatest effort", size(torques)))
    if robot.tendons.names:
        tensions = np.maximum(robot.tendons.lowest, robot.settings.co_contraction)
        wraps = robot.tendons.wrap + np.abs(pose.frames.q[: len(arms)]) @ (arms != 0)
        lost = tensions * np.expm1(_GUIDE_FRICTION * wraps)
        errors.append(
            (f"a friction of {_GUIDE_FRICTION:g} in the tendons' guides", size(arms * lost))
        )
    if (friction := robot.friction[: len(robot.dofs)]).any():
        errors.append(("the joints' friction", size(np.diag(friction))))
    return errors
