"""Refuse loops that a robot file describes wrongly, and see a singular pose coming."""

import numpy as np

from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.errors import InputError
from tendon_control.kinematics.frames import Frames, new_frames
from tendon_control.kinematics.loops import close_loops, factor_loops, loop_gaps
from tendon_control.model.robot import Robot, Tree

_NEAR = 0.2  # of the margin at home
_LOOK_AHEAD = 0.05  # [s] about the time that a robot takes to stop
_INSTANT = 1e-6  # [s]


def assemble(robot: Robot, frames: Frames) -> None:
    """Close the loops at home, from the passive joints' guess. Raises InputError with the cause."""
    dofs, where = len(robot.dofs), f"{robot.path}: loops"
    closed = close_loops(robot.tree, frames, robot.home[:dofs].copy())
    gaps, apart = np.split(loop_gaps(robot.tree, frames), [-1], axis=1)
    by_dofs, by_passive = np.split(gaps / np.maximum(np.linalg.norm(gaps, axis=0), 1e-9), [dofs], 1)
    spans, sizes, motions = np.linalg.svd(by_passive)
    rank = np.count_nonzero(sizes > 0.01)
    if not closed and rank < len(motions):
        loose = [robot.joints[dofs + i] for i in np.flatnonzero(abs(motions[-1]) > 0.1)]
        raise InputError(
            f"{where}: nothing decides the position of {', '.join(loose)} at home. Give `home` a "
            "pose that is not singular, passive joints included, or list fewer joints as passive."
        )
    if not closed:
        name = list(robot.settings.loops)[np.argmax(abs(apart)) // 6]
        raise InputError(
            f"{where}.{name}: cannot close at home; {1e3 * abs(apart).max():.3g} mm remain. Check "
            "its frames, axis and passive joints, and give their rough positions under `home`."
        )
    blocked = np.linalg.norm(spans[:, len(motions) :].T @ by_dofs, axis=0) > 0.05
    if blocked.any():
        raise InputError(
            f"{where}: they lock {', '.join(np.array(robot.dofs)[blocked])}. List one more joint "
            "as passive, or check the cut joint's type and axis."
        )


class LoopWatch:
    """Tells when a mechanism is near a singular pose, or about to be.

    The measure is each pivot of N (see `loops`) as a share of its value at home, so it does not
    depend on the mechanism's size or proportions.
    """

    def __init__(self, robot: Robot) -> None:
        self._tree, self._scratch, self._least = robot.tree, new_frames(robot), _NEAR
        assemble(robot, self._scratch)
        passive = len(robot.joints) - len(robot.dofs) - len(robot.tree.couplings)
        factor = np.empty((passive, passive))
        factor_loops(loop_gaps(robot.tree, self._scratch), len(robot.dofs), factor)
        self._at_home = np.diag(factor).copy()

    def start(self, frames: Frames) -> None:
        """Accept this pose, so that a robot that was stopped can be led away."""
        still = np.zeros(frames.coupling.shape[1])
        now = _margin_ahead(self._tree, frames, still, self._scratch, self._at_home)
        self._least = min(_NEAR, 0.7 * now)

    def is_near(self, frames: Frames, velocities: Floats) -> bool:
        """Return whether a robot in this pose, with the velocities (d,), must stop."""
        ahead = _margin_ahead(self._tree, frames, velocities, self._scratch, self._at_home)
        return ahead < self._least


@kernel
def _margin_ahead(
    tree: Tree, frames: Frames, velocities: Floats, scratch: Frames, at_home: Floats
) -> float:
    """Return the least share, less what it will lose in `_LOOK_AHEAD` once it is under a half."""
    dofs, factor = len(velocities), np.empty((len(at_home), len(at_home)))
    now = soon = 0.0
    for time in (0.0, _INSTANT):
        for j in range(len(frames.q)):
            scratch.q[j] = frames.q[j]
            for c in range(dofs):
                scratch.q[j] += time * frames.coupling[j, c] * velocities[c]
        if not factor_loops(loop_gaps(tree, scratch), dofs, factor):
            return 0.0
        now, soon = soon, 1.0
        for i in range(len(at_home)):
            soon = min(soon, factor[i, i] / at_home[i])
    return now + min(soon - now, 0.0) * _LOOK_AHEAD / _INSTANT if now < 0.5 else now
