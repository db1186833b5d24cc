"""The force with which an effort-driven tip presses.

Such a robot is soft: its feedback holds a fingertip with some tens of N/m, so the impedance
controller's offset brings it to the surface but cannot give newtons. The torque J' n p does that,
with n the wanted direction and p the integral of the force error along it.
"""

from typing import Any

import numpy as np

from tendon_control.algebra import clip, dot3, norm3
from tendon_control.compiled import Floats, lean_kernel

PRESS = np.dtype(
    [("link", "i8"), ("push", "f8"), ("force", "f8", (3,))],  # p [N], and n p in the root's frame
    align=True,
)
_RATE = 0.25  # of gamma, which is all that damps the tip's bouncing on a contact
_LEAD = 0.5  # of the wanted force: how far p may be ahead of what is felt


@lean_kernel
def press(tip: Any, wanted: Floats, felt: Floats, touching: bool, step: float) -> None:
    """Advance a PRESS record by `step` = gamma dt. The push ends with the contact, at once."""
    size = norm3(wanted)
    if touching and size > 0.0:
        along = dot3(felt, wanted) / size
        most = min(along + _LEAD * size, (1.0 + _LEAD) * size)
        tip.push = clip(tip.push + _RATE * step * (size - along), -_LEAD * size, most)
    else:
        tip.push = 0.0
    for axis in range(3):
        tip.force[axis] = tip.push * wanted[axis] / size if size > 0.0 else 0.0
