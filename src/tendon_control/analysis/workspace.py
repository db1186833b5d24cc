"""The space that tips can reach within the joints' limits."""

from collections.abc import Sequence

import numpy as np

from tendon_control.core.compiled import Floats, Ints, kernel
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_inputs import joint_ranges, tip_links
from tendon_control.model.robot import Robot, Tree


def sample_workspace(
    robot: Robot, tips: str | Sequence[str] | None = None, count: int = 100_000
) -> Floats:
    """Return the tips' positions [m] in the root frame at random poses, shape (n, tips, 3).

    Poses are drawn more densely near the joints' limits, where the workspace's edge lies. n is
    less than `count` if the loops cannot close in some of them. Collisions are not considered.
    """
    lower, upper = joint_ranges(robot)
    shares = np.random.default_rng(0).beta(0.7, 0.7, (count, len(lower)))
    links, frames = np.array(tip_links(robot, tips)), Kinematics(robot).frames
    points = _place_tips(robot.tree, frames, links, lower + shares * (upper - lower))
    return points[np.isfinite(points).all(axis=(1, 2))]


@kernel
def _place_tips(tree: Tree, frames: Frames, links: Ints, samples: Floats) -> Floats:
    points = np.full((len(samples), len(links), 3), np.nan)
    home = frames.q.copy()
    for n in range(len(samples)):
        for joint in range(len(home)):
            frames.q[joint] = home[joint]
        if update_frames(tree, frames, samples[n]):
            for tip in range(len(links)):
                for axis in range(3):
                    points[n, tip, axis] = frames.position[links[tip], axis]
    return points
