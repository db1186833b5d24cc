"""The space that tips can reach within the joints' limits."""

from collections.abc import Sequence

import numpy as np

from tendon_control.core.compiled import Floats, Ints, kernel
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_inputs import joint_ranges, tip_links
from tendon_control.model.robot import Robot, Tree

_BETA_SHAPE = 0.7  # below 1, a beta distribution favours the ends of its range


def sample_workspace(
    robot: Robot, tips: str | Sequence[str] | None = None, count: int = 100_000
) -> Floats:
    """Return where the tips are in random poses. The same arguments give the same points.

    Poses are drawn more densely near the joints' limits, where the workspace's edge lies.
    Collisions are not considered.

    Args:
        robot: From `load_robot`.
        tips: The name of a link, or of several. By default, the robot's tips.
        count: How many poses to draw.

    Returns:
        [m] (n, tips, 3) in the root link's frame. n is less than `count` if the loops cannot close
        in some of the poses.
    """
    lower, upper = joint_ranges(robot)
    shares = np.random.default_rng(0).beta(_BETA_SHAPE, _BETA_SHAPE, (count, len(lower)))
    poses = lower + shares * (upper - lower)
    links = np.array(tip_links(robot, tips))
    points = _place_tips(robot.tree, Kinematics(robot).frames, links, poses)
    return points[np.isfinite(points).all(axis=(1, 2))]


@kernel
def _place_tips(tree: Tree, frames: Frames, links: Ints, poses: Floats) -> Floats:
    """Return the links' positions [m] (poses, links, 3); NaN where the loops cannot close."""
    points = np.full((len(poses), len(links), 3), np.nan)
    home = frames.q.copy()
    for n in range(len(poses)):
        for joint in range(len(home)):  # start from home, so that each loop keeps its branch
            frames.q[joint] = home[joint]
        if update_frames(tree, frames, poses[n]):
            for tip in range(len(links)):
                for axis in range(3):
                    points[n, tip, axis] = frames.position[links[tip], axis]
    return points
