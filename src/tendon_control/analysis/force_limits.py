"""Write the limits on contact forces and tensions into a barrier cost (the paper's eq. 9 to 13).

A quantity is passed as an affine map of its block's unknowns: the last column is its value at
y = 0, and the others are its slopes. Every sigma is in newtons.
"""

import math

from tendon_control.analysis.barrier import Barrier
from tendon_control.core.algebra import AnyVector
from tendon_control.core.compiled import Floats, lean_kernel


@lean_kernel
def limit_scalar(cost: Barrier, index: int, quantity: Floats, bound: float, sign: float) -> None:
    """Set sigma = sign (quantity - bound): +1 for an upper bound, -1 for a lower one."""
    for i in range(len(quantity) - 1):
        cost.rows[index, 0, i] = sign * quantity[i]
    cost.offsets[index, 0] = sign * (quantity[-1] - bound)
    cost.used[index] = 1


@lean_kernel
def limit_least_force(
    cost: Barrier, index: int, force: Floats, normal: AnyVector, least: float
) -> None:
    """Set sigma = least - p . n, for a force map of shape (3, W + 1) and a unit normal."""
    width = force.shape[1] - 1
    for i in range(width + 1):
        pressing = normal[0] * force[0, i] + normal[1] * force[1, i] + normal[2] * force[2, i]
        if i < width:
            cost.rows[index, 0, i] = -pressing
        else:
            cost.offsets[index, 0] = least - pressing
    cost.used[index] = 1


@lean_kernel
def limit_greatest_force(cost: Barrier, index: int, force: Floats, greatest: float) -> None:
    """Set sigma = |p| - greatest."""
    for i in range(force.shape[1] - 1):
        cost.rows[index, 0, i] = 0.0
    cost.offsets[index, 0] = -greatest
    _set_norm(cost, index, force, 1.0)


@lean_kernel
def limit_friction(
    cost: Barrier, index: int, force: Floats, normal: AnyVector, friction: float
) -> None:
    """Set sigma = |p| / sqrt(1 + friction^2) - p . n, which is Coulomb's cone."""
    limit_least_force(cost, index, force, normal, 0.0)
    _set_norm(cost, index, force, 1.0 / math.sqrt(1.0 + friction * friction))


def add_spin(cost: Barrier, index: int, torque: Floats, spin_friction: float) -> None:
    """Add |m| / spin_friction to a friction limit: a soft finger's torque about its normal."""
    cost.rows[index, 4, : len(torque) - 1] = torque[:-1] / spin_friction
    cost.offsets[index, 4] = torque[-1] / spin_friction
    cost.used[index] = 5


@lean_kernel
def _set_norm(cost: Barrier, index: int, force: Floats, scale: float) -> None:
    width = force.shape[1] - 1
    for axis in range(3):
        for i in range(width):
            cost.rows[index, 1 + axis, i] = scale * force[axis, i]
        cost.offsets[index, 1 + axis] = scale * force[axis, width]
    cost.used[index] = 4
