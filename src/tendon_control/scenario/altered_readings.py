"""Stand between some hardware and its supervisor, to change what the sensors say."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot
from tendon_control.safety.device import Device


class AlteredReadings(ABC):
    """Stands for a device in all but `read`, which passes each sample through `alter`."""

    def __init__(self, device: Device, robot: Robot) -> None:
        self._device = device
        self._reading = Reading(robot)  # the device's own may be read twice, so it must not change

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)

    def read(self) -> Reading:
        """Return an altered copy of the device's newest sample."""
        reading = self._reading
        for name, value in vars(self._device.read()).items():
            if isinstance(value, np.ndarray):
                getattr(reading, name)[:] = value
            else:
                setattr(reading, name, value)
        self.alter(reading)
        return reading

    @abstractmethod
    def alter(self, reading: Reading) -> None:
        """Change a sample in place."""
