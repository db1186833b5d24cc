"""Refuse loops that a robot file describes wrongly, and see a singular pose coming.

The symbols are those of `loops`: g is the loops' gap, GQ and Gp are its Jacobians by the degrees
of freedom and by the passive joints, and N = Gp' Gp.
"""

import numpy as np

from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.errors import InputError
from tendon_control.kinematics.frames import Frames, new_frames
from tendon_control.kinematics.loops import ROWS_PER_LOOP, close_loops, factor_loops, loop_gaps
from tendon_control.model.robot import Robot, Tree

# For the checks at home, in which each column of the Jacobian is scaled to a length of 1.
_SHORTEST_COLUMN = 1e-9  # [m/rad] so that a column of zeros stays one
_RANK_TOLERANCE = 0.01  # a smaller singular value of Gp counts as zero
_LOOSE_SHARE = 0.1  # a joint with a larger part in Gp's null space is named as undecided
_LOCKED_SHARE = 0.05  # a column of GQ with a larger part outside Gp's range is locked

# For the watch, whose margin is 1 at home and 0 at a singular pose.
_STOP_MARGIN = 0.2  # below which the robot stops
_RESTART_SHARE = 0.7  # a robot that starts nearer stops at this share of its margin then
_LOOK_AHEAD_MARGIN = 0.5  # below which the margin's trend counts too
_LOOK_AHEAD = 0.05  # [s] about the time that a robot takes to stop
_DIFFERENCE_STEP = 1e-6  # [s] of the finite difference that gives that trend


def assemble(robot: Robot, frames: Frames) -> None:
    """Close the loops at home, starting from the passive joints' guess in `frames`, which moves.

    Raises:
        InputError: If a passive joint is undecided, a loop cannot close, or the loops lock a
            degree of freedom.
    """
    dofs = len(robot.dofs)
    where = f"{robot.path}: loops"
    closed = close_loops(robot.tree, frames, robot.home[:dofs].copy())
    jacobian, gap = np.split(loop_gaps(robot.tree, frames), [-1], axis=1)
    jacobian = jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), _SHORTEST_COLUMN)
    by_dofs, by_passive = np.split(jacobian, [dofs], axis=1)
    gap_directions, singular_values, joint_directions = np.linalg.svd(by_passive)
    passive = len(joint_directions)
    rank = np.count_nonzero(singular_values > _RANK_TOLERANCE)
    if not closed and rank < passive:
        null_motion = joint_directions[-1]
        loose = [robot.joints[dofs + i] for i in np.flatnonzero(abs(null_motion) > _LOOSE_SHARE)]
        raise InputError(
            f"{where}: nothing decides the position of {', '.join(loose)} at home. Give `home` a "
            "pose that is not singular, passive joints included, or list fewer joints as passive."
        )
    if not closed:
        name = list(robot.settings.loops)[np.argmax(abs(gap)) // ROWS_PER_LOOP]
        raise InputError(
            f"{where}.{name}: cannot close at home; {1e3 * abs(gap).max():.3g} mm remain. Check "
            "its frames, axis and passive joints, and give their rough positions under `home`."
        )
    beyond_passive_joints = gap_directions[:, passive:].T @ by_dofs
    locked = np.linalg.norm(beyond_passive_joints, axis=0) > _LOCKED_SHARE
    if locked.any():
        raise InputError(
            f"{where}: they lock {', '.join(np.array(robot.dofs)[locked])}. List one more joint "
            "as passive, or check the cut joint's type and axis."
        )


class LoopWatch:
    """Tells when a mechanism with closed loops is near a singular pose, or about to be.

    Its margin is the least Cholesky pivot of N, each as a share of its value at home. So it does
    not depend on the mechanism's size or proportions.
    """

    def __init__(self, robot: Robot) -> None:
        self._tree = robot.tree
        self._scratch = new_frames(robot)
        self._stop_margin = _STOP_MARGIN
        assemble(robot, self._scratch)
        passive = len(robot.joints) - len(robot.dofs) - len(robot.tree.couplings)
        factor = np.empty((passive, passive))
        factor_loops(loop_gaps(robot.tree, self._scratch), len(robot.dofs), factor)
        self._home_pivots = np.diag(factor).copy()

    def start(self, frames: Frames) -> None:
        """Accept this pose however near it is, so that a robot that was stopped can be led away."""
        at_rest = np.zeros(frames.coupling.shape[1])
        margin = _margin_ahead(self._tree, frames, at_rest, self._scratch, self._home_pivots)
        self._stop_margin = min(_STOP_MARGIN, _RESTART_SHARE * margin)

    def is_near(self, frames: Frames, velocities: Floats) -> bool:
        """Return whether a robot in this pose must stop, at `velocities` [rad/s or m/s] (d,)."""
        margin = _margin_ahead(self._tree, frames, velocities, self._scratch, self._home_pivots)
        return margin < self._stop_margin


@kernel
def _margin_ahead(
    tree: Tree, frames: Frames, velocities: Floats, scratch: Frames, home_pivots: Floats
) -> float:
    """Return the margin. Once it is low, what it will lose while the robot stops is taken off."""
    dofs = len(velocities)
    factor = np.empty((len(home_pivots), len(home_pivots)))
    _extrapolate(frames, velocities, 0.0, scratch)
    if not factor_loops(loop_gaps(tree, scratch), dofs, factor):
        return 0.0
    now = _least_pivot_share(factor, home_pivots)
    _extrapolate(frames, velocities, _DIFFERENCE_STEP, scratch)
    if not factor_loops(loop_gaps(tree, scratch), dofs, factor):
        return 0.0
    soon = _least_pivot_share(factor, home_pivots)
    if now < _LOOK_AHEAD_MARGIN:
        return now + min(soon - now, 0.0) * _LOOK_AHEAD / _DIFFERENCE_STEP
    return now


@kernel
def _extrapolate(frames: Frames, velocities: Floats, time: float, later: Frames) -> None:
    """Set `later.q` to the joints' positions after `time` [s] at these velocities (d,)."""
    for joint in range(len(frames.q)):
        later.q[joint] = frames.q[joint]
        for dof in range(len(velocities)):
            later.q[joint] += time * frames.coupling[joint, dof] * velocities[dof]


@kernel
def _least_pivot_share(factor: Floats, home_pivots: Floats) -> float:
    """Return the least ratio of a Cholesky pivot to its value at home, and at most 1."""
    least = 1.0
    for i in range(len(home_pivots)):
        least = min(least, factor[i, i] / home_pivots[i])
    return least
