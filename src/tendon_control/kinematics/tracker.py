"""Tracking inverse kinematics for a control loop of one's own."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats, bind, lean_kernel
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_inputs import (
    BAD_TARGET,
    first_bad_target,
    pinned_positions,
    tip_links,
)
from tendon_control.kinematics.ik_problem import Problem
from tendon_control.kinematics.ik_step import set_targets
from tendon_control.kinematics.tracking import Track, follow_targets, new_track
from tendon_control.model.robot import Robot, Tree


class IkTracker:
    """Follows a moving target, one `step` per tick, within the joints' position and speed limits.

    Targets are as for `InverseKinematics`.

    Args:
        robot: From `load_robot`.
        tips: A link, or several. By default the robot's own tips.
        period: The time between steps [s].
        start: A position for each of `robot.dofs`, by default home. Spare joints return to it.
        pinned: Joints to take to a position [rad or m] and keep there, by name.
        damping: [s] More is gentler near singular poses. 0 is the plain pseudoinverse.
        posture_rate: [1/s] How fast spare joints return to `start`.
    """

    def __init__(
        self,
        robot: Robot,
        tips: str | Sequence[str] | None = None,
        *,
        period: float,
        start: ArrayLike | None = None,
        pinned: Mapping[str, float] | None = None,
        damping: float = 0.03,
        posture_rate: float = 2.0,
    ) -> None:
        if not (0 < period < math.inf and 0 <= damping < math.inf and 0 <= posture_rate < math.inf):
            raise InputError("give a period above 0, and a damping and posture_rate from 0 up.")
        links = tip_links(robot, tips)
        self.robot, self.tips = robot, tuple(robot.links[link] for link in links)
        frames, self._problem, track = new_track(robot, links)
        self._positions, joints = track.positions, track.joints
        if start is not None:
            frames = Kinematics(robot).move_to(start).frames
            track.positions[:] = frames.q[: len(robot.dofs)]
        update_frames(robot.tree, frames, track.positions)
        joints["pin"] = pinned_positions(robot, pinned or {})
        joints["posture"] = np.clip(track.positions, joints["lower"], joints["upper"])
        state = (
            robot.tree,
            frames,
            self._problem,
            track,
            *map(float, (period, damping, posture_rate)),
        )
        # By the shape of a target: where to put it, and what to call.
        self._calls: dict[tuple[int, ...], tuple[Floats, Callable[[], bool]]] = {}
        for width in (3, 7):
            row = np.empty((1, len(links) * width))
            call = bind(_step, row, *state)
            self._calls[(row.size,)] = row[0], call
            self._calls[len(links), width] = row.reshape(-1, width), call

    def step(self, target: ArrayLike) -> Floats:
        """Return the positions of `robot.dofs` for the next tick, shape (d,)."""
        try:
            target = np.asarray(target)
            buffer, call = self._calls[target.shape]
            buffer[...] = target
        except (KeyError, TypeError, ValueError):
            raise InputError(BAD_TARGET) from None
        if not call():
            raise InputError(BAD_TARGET)
        return self._positions.copy()

    @property
    def distance(self) -> float:
        """The largest that remains between a tip and its target [m]."""
        return float(self._problem.tasks["distance"].max())

    @property
    def angle(self) -> float:
        """The largest that remains between a tip's orientation and its target [rad]."""
        return float(self._problem.tasks["angle"].max())


@lean_kernel
def _step(
    targets: Floats,
    tree: Tree,
    frames: Frames,
    problem: Problem,
    track: Track,
    period: float,
    damping: float,
    posture_rate: float,
) -> bool:
    if first_bad_target(targets, targets.shape[1] // len(problem.tasks)) >= 0:
        return False
    set_targets(problem, targets[0])
    follow_targets(tree, frames, problem, track, period, damping, posture_rate)
    return True
