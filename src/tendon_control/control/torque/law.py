"""The adaptive law as one object, for the stage and for use from Python."""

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
from tendon_control.control.torque.state import AdaptiveState, TorqueGains, new_adaptive_state
from tendon_control.control.torque.torques import compute_torques, is_finite
from tendon_control.core.compiled import Floats, bind, lean_kernel
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.files.paths import resolve
from tendon_control.model.robot import Robot, Tree

# How a step ends. They are plain numbers, as a kernel takes microseconds to return an enum.
_DONE = 0
_NOT_FINITE = 1
_LOOP_LOCKED = 2

_NOISE_LEAKAGE = 0.15  # noise can add at most about the nominal value over this to an estimate
_USUAL_GRAVITIES = 1.2  # a body's usual acceleration, over that of gravity
_LEAST_ACCELERATION = 3.0  # [m/s^2] the usual acceleration of a robot without gravity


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
        self.robot = robot
        self._period = period
        self._source = source
        state = new_adaptive_state(robot)
        self.state = state  # for the stage's kernel; no part of the public API
        settings = settings or DynamicsSettings()
        self.retune(settings)
        state.friction["inertia"] = friction_inertias(robot, state)
        if settings.initial == "zero":
            state.adaptation["first_estimate"] = 0.0
            state.friction["first_estimate"] = 0.0
        if settings.load:
            load_estimates(resolve(settings.load, folder), robot, state)
        state.bodies["estimate"] = state.adaptation["first_estimate"]
        state.friction["estimate"] = state.friction["first_estimate"]

    def retune(self, settings: DynamicsSettings, link_delay: float = 0.0) -> None:
        """Change the gains, and keep the estimates.

        Args:
            settings: Its `initial`, `load` and `save` are not read.
            link_delay: [s] that the hardware adds to `settings.delay`.

        Raises:
            InputError: If the gains are past the sampling limit. The old ones then stay.
        """
        robot = self.robot
        lag = max((a.lag for a in robot.actuators if a.effort_driven), default=0.0)
        feedback, convergence, adaptation = choose_gains(
            settings, self._period, lag, link_delay, self._source
        )
        gravity = float(np.linalg.norm(robot.gravity))
        self.state.gains[:] = TorqueGains.one(
            feedback=feedback,
            convergence=convergence,
            adaptation=adaptation,
            leakage=settings.leakage,
            noise_leakage=_NOISE_LEAKAGE if settings.leakage else 0.0,
            usual_acceleration=max(_USUAL_GRAVITIES * gravity, _LEAST_ACCELERATION),
            gravity=robot.gravity,
        )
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
        """Return the torques [N m or N] (d,) for `robot.dofs`, and then adapt by one period.

        Each argument has one entry for each of `robot.dofs`, or is one number for all.

        Args:
            positions: [rad or m] measured.
            velocities: [rad/s or m/s] measured.
            wanted_positions: [rad or m].
            wanted_velocities: [rad/s or m/s].
            wanted_accelerations: [rad/s^2 or m/s^2].
            pause: Leaves the estimates as they are. Pass it while a motor saturates or the robot
                touches something, as the error then says nothing of the model.

        Raises:
            InputError: If an argument is not finite or has the wrong length.
            RunError: If a closed loop is at a singular pose.
        """
        motion = self.state.motion
        try:
            motion.positions[...] = positions
            motion.velocities[...] = velocities
            motion.wanted_positions[...] = wanted_positions
            motion.wanted_velocities[...] = wanted_velocities
            motion.wanted_accelerations[...] = wanted_accelerations
        except (TypeError, ValueError):
            outcome = _NOT_FINITE
        else:
            outcome = self._kernel(self._period if self._adapts and not pause else 0.0)
        if outcome == _NOT_FINITE:
            raise InputError(f"give one finite number each for {', '.join(self.robot.dofs)}.")
        if outcome == _LOOP_LOCKED:
            raise RunError("A closed loop is at a singular pose. Keep the robot away from it.")
        return self.state.torques.copy()

    @cached_property
    def _kernel(self) -> Callable[[float], int]:
        """`_step` on this law's arrays. It compiles on first use, as the stage never needs it."""
        compiled: Any = bind(_step, self.robot.tree, self.state, 0.0)
        return partial(compiled.func, self.robot.tree, self.state)

    def save(self, path: str | Path) -> None:
        """Write the estimates, as a file that `dynamics.load` reads."""
        save_estimates(Path(path), self.robot, self.state)


@lean_kernel
def _step(tree: Tree, state: AdaptiveState, dt: float) -> int:
    """Compute the torques, adapt by `dt` [s] unless that is 0, and return how the step ended."""
    if not is_finite(state.motion):
        return _NOT_FINITE
    if not compute_torques(tree, state):
        return _LOOP_LOCKED
    if dt > 0.0:
        adapt(state, dt)
    return _DONE
