"""The tips' force sensors, as kernels read them."""

import numpy as np

from tendon_control.core.records import Matrix3, Record, RecordArray, Vector3
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import rotation_from_rpy


class ForceSensor(Record):
    """The force sensor of one tip."""

    fitted: bool  # whether the tip has a sensor at all
    tip: int  # the index of the tip's link
    link: int  # the index of the link that carries the sensor
    axes: Matrix3  # the sensor's axes as columns, in that link's frame
    sensed: Vector3  # 1 for each of those axes that it measures, else 0; all 0 if none is fitted
    tool_mass: float  # [kg] beyond the sensor, whose weight is in its reading
    limit: float  # [N] above which the robot backs off and stops
    threshold: float  # [N] above which the tip is in contact
    bias: Vector3  # [N] what it reads without a load, along its own axes


def force_sensors(robot: Robot) -> RecordArray[ForceSensor]:
    """Return a new record for each tip, whether or not it has a sensor. Every bias is zero."""
    tips = robot.tip_links
    records = ForceSensor.array(len(tips), tip=tips, link=tips, axes=np.eye(3))
    for record, tip in zip(records, robot.tips, strict=True):
        if sensor := robot.sensors.force.get(tip):
            record.fitted = True
            record.link = robot.link_index(sensor.link or tip)
            record.axes = rotation_from_rpy(sensor.rpy)
            record.sensed = np.array([float(axis in sensor.axes) for axis in "xyz"])
            record.tool_mass = sensor.tool_mass
            record.limit = sensor.limit
            record.threshold = sensor.contact_threshold
    return records
