"""Spatial six-vectors for kernels, as pairs of tuples, which cost no allocation.

A motion is (angular [rad/s], linear [m/s]), and a force is (moment [N m], force [N]). The operands
of one function are in the same frame, unless it says otherwise.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from tendon_control.core.algebra import Triple, add3, cross3, dot3, rotate3, scale3, unrotate3
from tendon_control.core.compiled import Floats, lean_kernel

Spatial = tuple[Triple, Triple]
Vector6 = Annotated[NDArray[np.float64], (6,)]  # a six-vector as a record's field
ZERO = (0.0, 0.0, 0.0)


@lean_kernel
def load6(values: Floats) -> Spatial:
    """Return the six-vector that an array (6,) holds."""
    return (values[0], values[1], values[2]), (values[3], values[4], values[5])


@lean_kernel
def store6(values: Floats, a: Spatial) -> None:
    """Copy a into an array (6,)."""
    values[0], values[1], values[2] = a[0]
    values[3], values[4], values[5] = a[1]


@lean_kernel
def add6(a: Spatial, b: Spatial, scale: float) -> Spatial:
    """Return a + scale b."""
    return add3(a[0], b[0], scale), add3(a[1], b[1], scale)


@lean_kernel
def dot6(motion: Spatial, force: Spatial) -> float:
    """Return the power [W] of a force on a motion."""
    return dot3(motion[0], force[0]) + dot3(motion[1], force[1])


@lean_kernel
def cross_motion(v: Spatial, u: Spatial) -> Spatial:
    """Return v x u: the rate of a motion u that is fixed in a frame that moves with v."""
    return cross3(v[0], u[0]), add3(cross3(v[0], u[1]), cross3(v[1], u[0]), 1.0)


@lean_kernel
def cross_force(v: Spatial, f: Spatial) -> Spatial:
    """Return v x* f: the rate of a force f that is fixed in a frame that moves with v."""
    return add3(cross3(v[0], f[0]), cross3(v[1], f[1]), 1.0), cross3(v[0], f[1])


@lean_kernel
def motion_in_child(axes: Floats, origin: Triple, v: Spatial) -> Spatial:
    """Return X v: a motion that is given in a parent's frame, in its child's.

    The child's `axes` (3, 3) and `origin` [m] are in the parent's frame.
    """
    return unrotate3(axes, v[0]), unrotate3(axes, add3(v[1], cross3(v[0], origin), 1.0))


@lean_kernel
def force_in_parent(axes: Floats, origin: Triple, f: Spatial) -> Spatial:
    """Return X' f: a force that is given in a child's frame, in its parent's.

    The child's `axes` (3, 3) and `origin` [m] are in the parent's frame.
    """
    force = rotate3(axes, f[1])
    return add3(rotate3(axes, f[0]), cross3(origin, force), 1.0), force


@lean_kernel
def inertia_times(theta: Floats, v: Spatial) -> Spatial:
    """Return the momentum I(theta) v = (J w + h x u, m u + w x h) of the motion v = (w, u).

    `theta` (10,) holds the inertia J, the first moment h and the mass m; see `parameters`.
    """
    angular, linear = v
    x, y, z = angular
    first_moment = (theta[6], theta[7], theta[8])
    mass = theta[9]
    spin = (
        theta[0] * x + theta[3] * y + theta[5] * z,
        theta[3] * x + theta[1] * y + theta[4] * z,
        theta[5] * x + theta[4] * y + theta[2] * z,
    )
    angular_momentum = add3(spin, cross3(first_moment, linear), 1.0)
    linear_momentum = add3(scale3(linear, mass), cross3(angular, first_moment), 1.0)
    return angular_momentum, linear_momentum


@lean_kernel
def add_gradient(gradient: Floats, u: Spatial, v: Spatial) -> None:
    """Add the gradient of u' I(theta) v by theta to `gradient` (10,), for two motions u and v."""
    u_angular, u_linear = u
    v_angular, v_linear = v
    by_first_moment = add3(cross3(v_linear, u_angular), cross3(u_linear, v_angular), 1.0)
    for i in range(3):
        j = (i + 1) % 3
        gradient[i] += u_angular[i] * v_angular[i]  # Jxx, Jyy, Jzz
        gradient[3 + i] += u_angular[i] * v_angular[j] + u_angular[j] * v_angular[i]  # Jxy ...
        gradient[6 + i] += by_first_moment[i]  # h
    gradient[9] += dot3(u_linear, v_linear)  # m
