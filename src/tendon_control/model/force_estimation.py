"""Whether a tip's force can be had without a force sensor, and from what."""

from enum import Enum

import numpy as np

from tendon_control.model.dependence import dofs_of_links, motors_of_dofs
from tendon_control.model.robot import Robot


class EstimateSource(Enum):
    """What the model's estimate of a force rests on."""

    TENSIONS = "the tension sensors"
    EFFORTS = "the motors' efforts"
    STRETCH = "the tendons' stretch between the motors and the joint sensors"


def estimate_source(robot: Robot, tip: str) -> EstimateSource | None:
    """Return what the force of a position-driven tip is estimated from, or None if nothing serves.

    Only the joints that move no other tip can tell of its force.
    """
    moves_tips = dofs_of_links(robot)[robot.tip_links]
    own_dofs = moves_tips[robot.tips.index(tip)] & (moves_tips.sum(axis=0) == 1)
    places = np.flatnonzero(motors_of_dofs(robot)[own_dofs].any(axis=0))
    motors = [robot.actuators[place] for place in places]
    if not motors or any(motor.effort_driven for motor in motors):
        return None
    winds_tendons = any(motor.joint < 0 for motor in motors)
    if winds_tendons and robot.sensors.tensions:
        return EstimateSource.TENSIONS
    if robot.sensors.efforts:
        return EstimateSource.EFFORTS
    return EstimateSource.STRETCH if winds_tendons and robot.sensors.joints else None


def feeling_tips(robot: Robot) -> list[str]:
    """Return the tips that can press with a set force: by their sensors, or by the estimate."""
    return [tip for tip in robot.tips if tip in robot.sensors.force or estimate_source(robot, tip)]
