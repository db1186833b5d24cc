"""The commands on their way from the stages, through the limits, to the motors."""

import numpy as np

from tendon_control.control.stage import Setup
from tendon_control.core import channels
from tendon_control.core.compiled import Floats, pin_types
from tendon_control.safety.command_limits import limit_commands, motor_limits
from tendon_control.safety.commands import command_sources, gather_commands

_FOLLOWING_TIME = 0.02  # [s] at top speed by which a motor at rest may trail its command
_AT_REST = 1e-5  # [m/s or rad/s]


class MotorOutput:
    """Keeps each of A motors' commands, in m, rad, N or N m.

    Args:
        setup: The run.
        state: The tick of which each new one is a copy.

    Attributes:
        limits: (A,) on the commands, with the state of their filter.
        wanted: (A,) the stages' newest commands; NaN before the first of an epoch.
        applied: (A,) the last that passed the limits; a view of `state`.
        limited: (A,) 1 where a limit altered it; a view of `state`.
        by_effort: (A,) which motors take efforts, and not positions.
    """

    def __init__(self, setup: Setup, state: Floats) -> None:
        self._setup = setup
        self.limits = motor_limits(setup.robot)
        self.wanted = np.full(len(setup.robot.actuators), np.nan)
        self.applied = state[setup.layout[channels.APPLIED]]
        self.limited = state[setup.layout[channels.LIMITED]]
        self.by_effort = self.limits["effort_driven"]
        self._sources = command_sources(setup)
        self._limit_commands = pin_types(limit_commands)
        self._gather_commands = pin_types(gather_commands)

    @property
    def leads(self) -> Floats:
        """[s] (A,) by which each motor is known to trail a command."""
        return np.asarray(self._sources["lead"])

    @property
    def is_moving(self) -> bool:
        """Whether any position command is."""
        return bool(np.abs(self.limits["velocity"]).max() >= _AT_REST)

    def lead_by(self, link_delay: float) -> None:
        """Send commands ahead by a tick, the link's delay [s] and each motor's own lag."""
        lags = np.array([motor.lag for motor in self._setup.robot.actuators])
        self._sources["lead"] = self._setup.period + link_delay + lags

    def gather(self, tick: Floats) -> int:
        """Fill in `wanted` from an answer. Returns a motor whose command is no number, or -1."""
        return self._gather_commands(tick, self._sources, self.wanted)

    def apply(self, commands: Floats) -> None:
        """Pass one tick's `commands` (A,) through the limits, into `applied`."""
        self._limit_commands(self.limits, commands, self._setup.period, self.applied, self.limited)

    def restart(self, positions: Floats, efforts: Floats) -> None:
        """Forget the stages' commands, and go on from the motors' `positions` and `efforts` (A,).

        A motor that is where it was sent keeps its command, so that it does not jump.
        """
        self.applied[self.by_effort] = efforts[self.by_effort]
        actuators = self._setup.robot.actuators
        near = np.array([motor.step + _FOLLOWING_TIME * motor.speed for motor in actuators])
        astray = ~self.by_effort & ~(np.abs(self.applied - positions) <= near)
        self.applied[astray] = positions[astray]
        self.limits["velocity"][astray] = 0.0
        self.limits["last_target"] = np.nan
        self.limits["target_velocity"] = 0.0
        self.wanted[:] = np.nan

    def rest_at(self, positions: Floats) -> None:
        """Take up the `positions` (A,) at which the motors have braked by themselves."""
        self.applied[~self.by_effort] = positions[~self.by_effort]
        self.limits["velocity"] = 0.0
