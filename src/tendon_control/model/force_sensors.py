"""The tips' force sensors, as kernels read them."""

import numpy as np

from tendon_control.core.compiled import Floats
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


class TorqueSensor(Record):
    """What a six-axis sensor has besides its `ForceSensor`."""

    tip: int  # the tip's place in `robot.tips`
    origin: Vector3  # [m] about which it measures, in its link's frame
    tool_moment: Vector3  # [kg m] the tool's mass times its centre from that origin, in that frame
    limit: float  # [N m] above which the robot backs off and stops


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


def torque_tips(robot: Robot) -> list[str]:
    """Return the tips whose sensors measure torques too, in the order of `robot.tips`."""
    sensors = robot.sensors.force
    return [tip for tip in robot.tips if tip in sensors and sensors[tip].torques]


def torque_sensors(robot: Robot) -> RecordArray[TorqueSensor]:
    """Return a new record for each of `torque_tips`."""
    tips = torque_tips(robot)
    records = TorqueSensor.array(len(tips))
    for record, tip in zip(records, tips, strict=True):
        sensor = robot.sensors.force[tip]
        center = sensor.tool_center or _tool_center(robot, robot.link_index(sensor.link or tip))
        record.tip = robot.tips.index(tip)
        record.origin = np.array(sensor.xyz)
        record.tool_moment = sensor.tool_mass * np.subtract(center, sensor.xyz)
        record.limit = sensor.torque_limit
    return records


def _tool_center(robot: Robot, carrier: int) -> Floats:
    """Return the centre of mass [m] (3,) of the links fixed beyond a link, in that link's frame.

    If they have no mass, it is that link's own.
    """
    links = robot.tree.links
    poses = {carrier: (np.eye(3), np.zeros(3))}
    mass = 0.0
    moment = np.zeros(3)
    for index, link in enumerate(links):
        if link.parent in poses and link.joint < 0:
            rotation, position = poses[link.parent]
            position = position + rotation @ link.position
            rotation = rotation @ link.rotation
            poses[index] = rotation, position
            mass += link.mass
            moment += link.mass * (position + rotation @ link.center)
    return moment / mass if mass else links[carrier].center
