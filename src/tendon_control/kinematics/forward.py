"""Forward kinematics of a whole mechanism: couplings, loops, then links."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats, kernel, lean_kernel, pin_types
from tendon_control.core.errors import InputError
from tendon_control.kinematics.frames import (
    Frames,
    apply_couplings,
    holding_torque,
    link_jacobian,
    new_frames,
    place_links,
)
from tendon_control.kinematics.loop_checks import assemble
from tendon_control.kinematics.loops import close_loops
from tendon_control.kinematics.tendons import reduce_arms, route_tendons
from tendon_control.model.robot import Robot, Routing, Tree


@kernel
def update_frames(tree: Tree, frames: Frames, positions: Floats) -> bool:
    """Move the whole robot to new positions of its degrees of freedom.

    Args:
        tree: The mechanism.
        frames: The pose, which is changed in place. Closed loops move on from where it has them.
        positions: [rad or m] (d,)

    Returns:
        False if a loop locks on the way. `frames` then stays where it was.
    """
    if len(tree.loops) > 0:
        return close_loops(tree, frames, positions)
    for dof in range(len(positions)):
        frames.q[dof] = positions[dof]
    apply_couplings(tree, frames.q, frames.coupling)
    place_links(tree, frames)
    return True


@lean_kernel
def _map_tendons(
    tree: Tree, routing: Routing, frames: Frames, travel: Floats, arms: Floats, tendon_map: Floats
) -> None:
    """Run `route_tendons` and `reduce_arms` in one call from Python."""
    route_tendons(tree, routing, frames, travel, arms)
    reduce_arms(frames, arms, tendon_map)


# Every robot's arrays have the same types, and looking them up takes longer than the arithmetic.
_quick_update_frames = pin_types(update_frames)
_quick_map_tendons = pin_types(_map_tendons)


class Kinematics:
    """A robot in one pose, at first its home. Results are new arrays, in the root link's frame.

    Args:
        robot: From `load_robot`. It has n moving joints, d degrees of freedom and T tendons.

    Attributes:
        robot: As given.
        frames: The pose of every joint and link, which `move_to` changes in place.

    Raises:
        InputError: If the robot has loops that cannot be assembled at home.
    """

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.frames = new_frames(robot)
        self._joint_arms = np.empty((len(robot.tendons.names), len(robot.joints)))
        if len(robot.tree.loops):
            assemble(robot, self.frames)
        self.move_to(robot.home[: len(robot.dofs)])

    def move_to(self, positions: ArrayLike) -> "Kinematics":
        """Move to another pose, and return this object so that calls can be chained.

        Args:
            positions: [rad or m] (d,) Of `robot.dofs`. Their limits are not checked.

        Raises:
            InputError: If they are not d finite numbers, or a closed loop meets a singular pose
                on the straight line to them.
        """
        robot = self.robot
        wanted = np.array(positions, dtype=float)
        if wanted.shape != (len(robot.dofs),) or not all(map(math.isfinite, wanted.tolist())):
            raise InputError(
                f"{robot.path}: give one finite position each for {', '.join(robot.dofs)}."
            )
        if not _quick_update_frames(robot.tree, self.frames, wanted):
            raise InputError(
                f"{robot.path}: the loops cannot close at {wanted.round(3).tolist()}. Choose a "
                "pose with no singular one on the way to it."
            )
        return self

    @property
    def joint_positions(self) -> Floats:
        """The positions [rad or m] (n,) of `robot.joints`, coupled and passive ones included."""
        return self.frames.q.copy()

    def position(self, link: str) -> Floats:
        """Return the origin [m] (3,) of the named link, in the root link's frame."""
        return np.array(self.frames.position[self.robot.link_index(link)])

    def rotation(self, link: str) -> Floats:
        """Return the named link's axes, as the columns of a (3, 3) matrix in the root's frame."""
        return np.array(self.frames.rotation[self.robot.link_index(link)])

    def jacobian(self, link: str) -> Floats:
        """Return the (6, d) Jacobian of the named link's origin, in the root link's frame.

        Times the rates of `robot.dofs`, its first three rows give the linear velocity [m/s], and
        its last three the angular velocity [rad/s].
        """
        jacobian = np.empty((6, len(self.robot.dofs)))
        link_jacobian(self.robot.tree, self.frames, self.robot.link_index(link), jacobian)
        return jacobian

    def holding_torque(self) -> Floats:
        """Return the torque [N m or N] (d,) that holds the pose against gravity and springs."""
        torque = np.empty(len(self.robot.dofs))
        holding_torque(self.robot.tree, self.frames, self.robot.gravity, torque)
        return torque

    def tendon_map(self) -> tuple[Floats, Floats]:
        """Return how the tendons and the joints are related in this pose.

        Returns:
            The travel [m] (T,), which is how much the joints have shortened each tendon's run, and
            the moment arms R [m] (d, T), where torque = R tensions.
        """
        robot = self.robot
        count = len(robot.tendons.names)
        travel = np.empty(count)
        tendon_map = np.empty((len(robot.dofs), count))
        routing = robot.tendons.routing
        _quick_map_tendons(robot.tree, routing, self.frames, travel, self._joint_arms, tendon_map)
        return travel, tendon_map

    def tendon_lengths(self) -> Floats:
        """Return each tendon's length [m] (T,) along its path, as MuJoCo counts it.

        A branch counts over its divisor, and a constant moment arm adds -arm x position.
        """
        travel, _ = self.tendon_map()
        return np.array(self.robot.tendons.routing.length_at_zero - travel)
