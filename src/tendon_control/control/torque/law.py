"""The adaptive law as one object, for the stage and for use from Python."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.control.torque.adaptation import adapt
from tendon_control.control.torque.estimates import load_estimates, save_estimates
from tendon_control.control.torque.gains import choose_gains, friction_inertias
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.core.compiled import Floats, bind, lean_kernel
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.files.paths import resolve
from tendon_control.dynamics.recursion import control
from tendon_control.dynamics.state import TORQUE, Law, new_law
from tendon_control.model.robot import Robot, Tree

_DONE, _NO_NUMBER, _LOCKED = range(3)
_DRIFT = 0.15  # noise can add at most about I0 / this to an estimate
_USUAL_GRAVITIES, _LEAST_ACCELERATION = 1.2, 3.0  # [m/s^2]


class AdaptiveLaw:
    """Gives the joint torques that track a motion, and learns masses and friction as it goes.

    Args:
        robot: Its inertias need only be rough.
        period: [s] between two calls of `step`.
        settings: A scenario's `dynamics` section. Its `save` is left to the caller.
        folder: What `settings.load` is relative to.
        source: The settings' file, for messages.

    Raises:
        InputError: If the gains are past the sampling limit, or the estimates cannot be loaded.
    """

    def __init__(
        self,
        robot: Robot,
        period: float,
        settings: DynamicsSettings | None = None,
        folder: Path = Path(),
        source: str = "settings",
    ) -> None:
        self.robot, self._period, self._source = robot, period, source
        self.state = law = new_law(robot)  # for the stage's kernel; no part of the public API
        settings = settings or DynamicsSettings()
        self.retune(settings)
        law.joints["inertia"] = friction_inertias(robot, law)
        if settings.initial == "zero":
            law.bodies["first"] = law.joints["first"] = 0.0
        if settings.load:
            load_estimates(resolve(settings.load, folder), robot, law)
        law.bodies["estimate"], law.joints["estimate"] = law.bodies["first"], law.joints["first"]

    def retune(self, settings: DynamicsSettings, link_delay: float = 0.0) -> None:
        """Change the gains, and keep the estimates. `link_delay` [s] adds to `settings.delay`."""
        lag = max((a.lag for a in self.robot.actuators if a.effort_driven), default=0.0)
        rates = choose_gains(settings, self._period, lag, link_delay, self._source)
        usual = max(_USUAL_GRAVITIES * np.linalg.norm(self.robot.gravity), _LEAST_ACCELERATION)
        drift = _DRIFT if settings.leakage else 0.0
        self.state.gains[0] = (*rates, settings.leakage, drift, usual, self.robot.gravity)
        self._adapts = settings.adapt

    def step(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        wanted_positions: ArrayLike,
        wanted_velocities: ArrayLike = 0.0,
        wanted_accelerations: ArrayLike = 0.0,
        *,
        pause: bool = False,
    ) -> Floats:
        """Return the torques [N m or N] for `robot.dofs`, and then adapt by one period.

        Every argument has shape (d,), in rad or m and seconds. Pass `pause` while a motor
        saturates or the robot touches something. Raises RunError at a loop's singular pose.
        """
        motion = self.state.motion
        try:
            motion[0], motion[1], motion[2] = positions, velocities, wanted_positions
            motion[3], motion[4] = wanted_velocities, wanted_accelerations
        except (TypeError, ValueError):
            motion[0] = np.nan
        outcome = self._kernel(self._period if self._adapts and not pause else 0.0)
        if outcome == _NO_NUMBER:
            raise InputError(f"give one finite number each for {', '.join(self.robot.dofs)}.")
        if outcome == _LOCKED:
            raise RunError("A closed loop is at a singular pose. Keep the robot away from it.")
        return motion[TORQUE].copy()

    @cached_property
    def _kernel(self) -> Callable[[float], int]:
        compiled: Any = bind(_step, self.robot.tree, self.state, 0.0)
        return partial(compiled.func, self.robot.tree, self.state)

    def save(self, path: str | Path) -> None:
        """Write the estimates, as a file that `dynamics.load` reads."""
        save_estimates(Path(path), self.robot, self.state)


@lean_kernel
def _step(tree: Tree, law: Law, dt: float) -> int:
    total = 0.0
    for row in range(TORQUE):
        for dof in range(law.motion.shape[1]):
            total += law.motion[row, dof]
    if not math.isfinite(total):
        return _NO_NUMBER
    if not control(tree, law):
        return _LOCKED
    if dt > 0.0:
        adapt(law, dt)
    return _DONE
