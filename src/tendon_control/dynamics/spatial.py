"""Six-vectors for kernels: a motion is (angular, linear), and a force is (moment, force)."""

from tendon_control.core.algebra import Triple, add3, cross3, dot3, rotate3, scale3, unrotate3
from tendon_control.core.compiled import Floats, lean_kernel

Spatial = tuple[Triple, Triple]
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
    """Return their product, a power."""
    return dot3(motion[0], force[0]) + dot3(motion[1], force[1])


@lean_kernel
def cross_motion(v: Spatial, u: Spatial) -> Spatial:
    """Return v x u."""
    return cross3(v[0], u[0]), add3(cross3(v[0], u[1]), cross3(v[1], u[0]), 1.0)


@lean_kernel
def cross_force(v: Spatial, f: Spatial) -> Spatial:
    """Return v x* f."""
    return add3(cross3(v[0], f[0]), cross3(v[1], f[1]), 1.0), cross3(v[0], f[1])


@lean_kernel
def motion_in_child(axes: Floats, origin: Triple, v: Spatial) -> Spatial:
    """Return X v, for a child frame with these axes (3, 3) and origin in its parent's."""
    return unrotate3(axes, v[0]), unrotate3(axes, add3(v[1], cross3(v[0], origin), 1.0))


@lean_kernel
def force_in_parent(axes: Floats, origin: Triple, f: Spatial) -> Spatial:
    """Return X' f, likewise."""
    force = rotate3(axes, f[1])
    return add3(rotate3(axes, f[0]), cross3(origin, force), 1.0), force


@lean_kernel
def inertia_times(theta: Floats, v: Spatial) -> Spatial:
    """Return I(theta) v = (J w + h x u, m u + w x h), for v = (w, u)."""
    (x, y, z), h = v[0], (theta[6], theta[7], theta[8])
    spin = (
        theta[0] * x + theta[3] * y + theta[5] * z,
        theta[3] * x + theta[1] * y + theta[4] * z,
        theta[5] * x + theta[4] * y + theta[2] * z,
    )
    return add3(spin, cross3(h, v[1]), 1.0), add3(scale3(v[1], theta[9]), cross3(v[0], h), 1.0)


@lean_kernel
def add_gradient(gradient: Floats, u: Spatial, v: Spatial) -> None:
    """Add the gradient of u' I(theta) v by theta to `gradient` (10,)."""
    by_moment = add3(cross3(v[1], u[0]), cross3(u[1], v[0]), 1.0)
    for i in range(3):
        j = (i + 1) % 3
        gradient[i] += u[0][i] * v[0][i]
        gradient[3 + i] += u[0][i] * v[0][j] + u[0][j] * v[0][i]
        gradient[6 + i] += by_moment[i]
    gradient[9] += dot3(u[1], v[1])
