"""Write limits on contact forces and tensions into a barrier cost.

These are eq. 9 to 13 of Bicchi and Prattichizzo. Each function overwrites and enables the limit at
`index` in `cost`, and leaves its weight alone. A limit is met where its sigma [N] is negative.

A quantity is passed as an affine map of the W unknowns of the limit's block: its first W columns
are its slopes, and the last is its value at y = 0.
"""

import math

from tendon_control.analysis.barrier import Barrier
from tendon_control.core.algebra import AnyVector, dot3
from tendon_control.core.compiled import Floats, lean_kernel


@lean_kernel
def limit_min_tension(cost: Barrier, index: int, tension: Floats, lowest: float) -> None:
    """Set sigma = lowest - tension, for a tension map [N] (W + 1,) and a bound [N]."""
    for i in range(len(tension) - 1):
        cost.linear_slopes[index, i] = -tension[i]
    _enable_linear(cost, index, lowest - tension[-1])


@lean_kernel
def limit_max_tension(cost: Barrier, index: int, tension: Floats, highest: float) -> None:
    """Set sigma = tension - highest, for a tension map [N] (W + 1,) and a bound [N]."""
    for i in range(len(tension) - 1):
        cost.linear_slopes[index, i] = tension[i]
    _enable_linear(cost, index, tension[-1] - highest)


@lean_kernel
def limit_min_force(
    cost: Barrier, index: int, force: Floats, normal: AnyVector, least: float
) -> None:
    """Set sigma = least - p . n, which keeps a contact pressing.

    Args:
        cost: Changed in place.
        index: Which of its limits.
        force: [N] (3, W + 1) the map to the contact's force p.
        normal: (3,) the unit vector n along which the contact presses, in the frame of p.
        least: [N] the least normal force.
    """
    width = force.shape[1] - 1
    for i in range(width):
        cost.linear_slopes[index, i] = -dot3(normal, (force[0, i], force[1, i], force[2, i]))
    at_zero = (force[0, width], force[1, width], force[2, width])
    _enable_linear(cost, index, least - dot3(normal, at_zero))


@lean_kernel
def limit_max_force(cost: Barrier, index: int, force: Floats, greatest: float) -> None:
    """Set sigma = |p| - greatest, for a map [N] (3, W + 1) to the force p and a bound [N]."""
    for i in range(force.shape[1] - 1):
        cost.linear_slopes[index, i] = 0.0
    _enable_linear(cost, index, -greatest)
    _add_vector(cost, index, force, 1.0)


@lean_kernel
def limit_friction(
    cost: Barrier, index: int, force: Floats, normal: AnyVector, friction: float
) -> None:
    """Set sigma = |p| / sqrt(1 + friction^2) - p . n, which is Coulomb's friction cone.

    Args:
        cost: Changed in place.
        index: Which of its limits.
        force: [N] (3, W + 1) the map to the contact's force p.
        normal: (3,) the unit vector n along the cone's axis, in the frame of p.
        friction: Coulomb's coefficient.
    """
    limit_min_force(cost, index, force, normal, 0.0)
    _add_vector(cost, index, force, 1.0 / math.sqrt(1.0 + friction * friction))


def add_spin(cost: Barrier, index: int, torque: Floats, spin_friction: float) -> None:
    """Add |m| / spin_friction to a friction limit, which makes its contact a soft finger.

    Args:
        cost: Changed in place.
        index: A limit that `limit_friction` has set.
        torque: [N m] (W + 1,) the map to the torque m about the contact's normal.
        spin_friction: [m] the most torque that the contact bears per normal force.
    """
    cost.spin_slopes[index, : len(torque) - 1] = torque[:-1] / spin_friction
    limit = cost.limits[index]
    limit.offset.spin = torque[-1] / spin_friction
    limit.has_spin = True


@lean_kernel
def _enable_linear(cost: Barrier, index: int, offset: float) -> None:
    """Enable a limit with its linear term alone, which is `offset` [N] at y = 0."""
    limit = cost.limits[index]
    limit.enabled = True
    limit.has_vector = False
    limit.has_spin = False
    limit.offset.linear = offset


@lean_kernel
def _add_vector(cost: Barrier, index: int, force: Floats, scale: float) -> None:
    """Give a limit the term |scale p|, for a map (3, W + 1) to p."""
    limit = cost.limits[index]
    limit.has_vector = True
    width = force.shape[1] - 1
    for axis in range(3):
        for i in range(width):
            cost.vector_slopes[index, axis, i] = scale * force[axis, i]
        limit.offset.vector[axis] = scale * force[axis, width]
