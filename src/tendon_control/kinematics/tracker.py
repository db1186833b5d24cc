"""Tracking inverse kinematics for a control loop of one's own."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats, bind, lean_kernel
from tendon_control.core.errors import InputError
from tendon_control.core.records import One
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.kinematics.ik_inputs import (
    BAD_TARGET,
    POSE_WIDTH,
    POSITION_WIDTH,
    first_bad_target,
    pinned_positions,
    tip_links,
)
from tendon_control.kinematics.ik_problem import IkProblem
from tendon_control.kinematics.ik_residual import set_targets
from tendon_control.kinematics.tracking import TrackingGains, follow_targets
from tendon_control.kinematics.tracking_state import TrackingState, new_tracking
from tendon_control.model.robot import Robot, Tree


class IkTracker:
    """Follows a moving target, one `step` per tick, within the joints' position and speed limits.

    A target is `x, y, z` [m] or `x, y, z, qx, qy, qz, qw` in the root link's frame, and with
    several tips one such row for each. A quaternion of NaN asks for the position alone.

    Args:
        robot: From `load_robot`.
        tips: The name of a link, or several. By default the robot's own tips.
        period: [s] The time between steps.
        start: [rad or m] (d,) The positions of `robot.dofs` at first, by default home. Joints
            that the targets leave free return to it.
        pinned: Joints to take to a position [rad or m] and keep there, by name.
        damping: [s] About the time constant with which a singular pose is entered or left. More
            is gentler there, and lags more. 0 is the plain pseudoinverse.
        posture_rate: [1/s] How fast joints that the targets leave free return to `start`.

    Attributes:
        robot: As given.
        tips: The names of the links, in the order in which their targets are given.

    Raises:
        InputError: If a name is unknown, or a number is out of range.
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
        self.robot = robot
        self.tips = tuple(robot.links[link] for link in links)
        self._problem, state = new_tracking(robot, links)
        if start is not None:
            state = state._replace(frames=Kinematics(robot).move_to(start).frames)
            state.positions[:] = state.frames.q[: len(robot.dofs)]
        update_frames(robot.tree, state.frames, state.positions)
        self._positions = state.positions
        joints = state.joints
        joints["pin"] = pinned_positions(robot, pinned or {})
        joints["posture"] = np.clip(state.positions, joints["lower"], joints["upper"])
        gains = TrackingGains.one(damping=damping, posture_rate=posture_rate)

        # By the shape of a target: the buffer to put it in, and the call that reads that buffer.
        self._calls: dict[tuple[int, ...], tuple[Floats, Callable[[], bool]]] = {}
        for width in (POSITION_WIDTH, POSE_WIDTH):
            row = np.empty((1, len(links) * width))
            call = bind(_step, row, robot.tree, self._problem, state, gains, float(period))
            for buffer in (row.reshape(-1), row.reshape(-1, width)):
                self._calls[buffer.shape] = buffer, call

    def step(self, target: ArrayLike) -> Floats:
        """Advance by one period, and return the positions [rad or m] (d,) of `robot.dofs`.

        Args:
            target: (3,) or (7,) for one tip, and (tips, 3) or (tips, 7) for several. If it is out
                of reach or moves too fast, the tips go as near as they can.

        Raises:
            InputError: If the target has the wrong shape or is not finite. Nothing moves then.
        """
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
        """The largest distance [m] between a tip and its target, after the last step."""
        return float(self._problem.tasks["distance"].max())

    @property
    def angle(self) -> float:
        """The largest angle [rad] from a tip's orientation to its target, after the last step."""
        return float(self._problem.tasks["angle"].max())


@lean_kernel
def _step(
    targets: Floats,
    tree: Tree,
    problem: IkProblem,
    state: TrackingState,
    gains: One[TrackingGains],
    period: float,
) -> bool:
    """Follow the one row of `targets` for a period [s]. Return False, unmoved, if it is bad."""
    if first_bad_target(targets, targets.shape[1] // len(problem.tasks)) >= 0:
        return False
    set_targets(problem, targets[0])
    follow_targets(tree, problem, state, gains[0], period)
    return True
