"""The tips' force sensors, as kernels read them."""

import numpy as np

from tendon_control.model.robot import Records, Robot
from tendon_control.model.rotations import rotation_from_rpy

FORCE_SENSOR = np.dtype(
    [
        ("fitted", "?"),
        ("tip", "i8"),  # the tip's link
        ("link", "i8"),  # the link that carries it
        ("axes", "f8", (3, 3)),  # in that link's frame
        ("tool_mass", "f8"),  # [kg]
        ("limit", "f8"),  # [N]
        ("threshold", "f8"),  # [N] above which there is contact
        ("bias", "f8", (3,)),  # [N] along its own axes
    ],
    align=True,
)


def force_sensors(robot: Robot) -> Records:
    """Return a FORCE_SENSOR record for each tip, whether or not it has one."""
    records = np.zeros(len(robot.tips), FORCE_SENSOR)
    records["tip"] = records["link"] = robot.tip_links
    records["axes"] = np.eye(3)
    for record, tip in zip(records, robot.tips, strict=True):
        if sensor := robot.sensors.force.get(tip):
            record["fitted"], record["link"] = True, robot.link_index(sensor.link or tip)
            record["axes"], record["tool_mass"] = rotation_from_rpy(sensor.rpy), sensor.tool_mass
            record["limit"], record["threshold"] = sensor.limit, sensor.contact_threshold
    return records
