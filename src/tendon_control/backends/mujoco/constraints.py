"""Give MuJoCo's soft constraints a physical meaning.

Each row of its solver pushes with f = D (a_ref - a), where a is the row's acceleration:

    D = d / ((1 - d) w)          a_ref = (solref[0] r + solref[1] v) / d

r is the row's error and v its rate, d is its impedance `solimp`, and w is the inverse inertia
that the compiler has estimated for it. A stiffness thus depends on the masses, unless w is known.
"""

from typing import Any

import numpy as np

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, lean_kernel

_LOWEST_IMPEDANCE = 1e-4  # MuJoCo's own bounds on d
_HIGHEST_IMPEDANCE = 0.9999
_PAIR_INVERSE_MASS = 10.0  # [1/kg] w between any two bodies, so that D spans 1e-5 to 1e3 kg
_ERROR_REDUCTION = 0.1  # the share of a rigid constraint's error that one physics step removes
# A constraint on a joint is as hard as if the joint had at least this inertia. Without that, the
# massless link between a rolling joint's two hinges would leave their coupling slack.
_LEAST_INERTIA = 1e-4  # [kg m^2]
_LEAST_MASS = 1.0  # [kg]

RIGID_IMPEDANCE = (_HIGHEST_IMPEDANCE, _HIGHEST_IMPEDANCE, 0.001, 0.5, 2.0)


def rigid_reference(step: float) -> tuple[float, float]:
    """Return the `solref` of a constraint that stops all relative motion in one `step` [s]."""
    return -_ERROR_REDUCTION / step**2, -1.0 / step


def set_inverse_inertias(model: Any, slides: Any) -> None:
    """Replace the compiler's estimates w. `mj_setConst` undoes this.

    Args:
        model: The MjModel.
        slides: (V,) whether each velocity is linear.
    """
    model.body_invweight0[:] = _PAIR_INVERSE_MASS / 2
    largest = 1 / np.where(slides, _LEAST_MASS, _LEAST_INERTIA)
    model.dof_invweight0[:] = np.minimum(model.dof_invweight0, largest)


@lean_kernel
def set_spring(
    stiffness: float, damping: float, step: float, reference: Floats, impedance: Floats
) -> None:
    """Make a contact a spring and a damper, integrated by implicit Euler.

    With the step h, that is f = -k (r + h v') - c v' at the next velocity v' = v + h a. So:

        D = k h^2 + c h          D a_ref = -k r - (k h + c) v

    Args:
        stiffness: [N/m] k.
        damping: [N s/m] c.
        step: [s] h.
        reference: (2,) the pair's `solref`, overwritten.
        impedance: (5,) the pair's `solimp`, of which the first two are overwritten.
    """
    total_damping = stiffness * step + damping
    wanted_mass = total_damping * step
    ratio = wanted_mass * _PAIR_INVERSE_MASS
    share = clip(ratio / (1.0 + ratio), _LOWEST_IMPEDANCE, _HIGHEST_IMPEDANCE)
    # Past the highest impedance the contact gets softer than asked, which keeps it stable.
    mass = max(share / ((1.0 - share) * _PAIR_INVERSE_MASS), wanted_mass)
    impedance[0] = share
    impedance[1] = share
    reference[0] = -share * stiffness / mass
    reference[1] = -share * total_damping / mass
