"""Apply the robot file's `sensors.reversed`, to the readings and to the simulated sensors."""

from typing import cast

import numpy as np

from tendon_control.backends.interface import Hardware
from tendon_control.backends.world.settings import EventSettings
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot
from tendon_control.safety.device import Device
from tendon_control.scenario.altered_readings import AlteredReadings
from tendon_control.scenario.schema import ScenarioFile


class _SignCorrector(AlteredReadings):
    """Negates the reversed sensors."""

    def __init__(self, hardware: Hardware, robot: Robot) -> None:
        super().__init__(hardware, robot)
        listed = robot.settings.sensors.reversed
        signs = Reading(robot)
        signs.values[:] = 1.0
        signs.joints[np.isin(robot.dofs, listed.joints)] = -1.0
        signs.velocities[:] = signs.joints
        signs.tensions[np.isin(robot.tendons.names, listed.tensions)] = -1.0
        signs.forces[np.isin(robot.tips, listed.force)] = -1.0
        self._signs = signs.values
        self._torque_signs = signs.forces

    def alter(self, reading: Reading) -> None:
        """Turn every sensor the right way round."""
        reading.values *= self._signs
        reading.torques *= self._torque_signs


def with_signs_corrected(hardware: Hardware, robot: Robot) -> Device:
    """Return the hardware as the supervisor should see it: itself, if no sensor is reversed."""
    if not any(robot.settings.sensors.reversed.model_dump().values()):
        return hardware
    return cast(Device, _SignCorrector(hardware, robot))


def with_reversals_simulated(settings: ScenarioFile, robot: Robot) -> ScenarioFile:
    """Return the settings with an event that reverses each sensor which the robot file lists.

    The simulated robot is then wired as the real one. A sensor that `sim.events` reverses from the
    start already stays as it is.
    """
    sim = settings.sim
    given = {(e.sensor, e.name) for e in sim.events if e.kind == "reverse" and e.at == 0}
    added = [
        EventSettings.model_validate({"at": 0, "kind": "reverse", "sensor": kind, "name": name})
        for kind, names in robot.settings.sensors.reversed.model_dump().items()
        for name in dict.fromkeys(names)
        if not given & {(kind, name), (kind, None)}
    ]
    if not added:
        return settings
    sim = sim.model_copy(update={"events": [*sim.events, *added]})
    return settings.model_copy(update={"sim": sim})
