"""The force with which an effort-driven tip presses.

Its feedback holds a fingertip with some tens of N/m, so the impedance controller's offset brings
it to the surface but cannot give newtons. The torque J' p does that, with

    dp/dt = gamma / 4 (Fd - F)

That holds along the wanted force. Across it, it holds while the tip sticks; once the tip slides,
that part of p fades and leaves the position to the feedback.
"""

from typing import Any

import numpy as np

from tendon_control.core.algebra import AnyVector, add3, dot3, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel

PRESS = np.dtype(
    [
        ("link", "i8"),
        ("push", "f8", (3,)),  # p [N], in the root link's frame
        ("position", "f8", (3,)),  # [m] a tick ago, likewise
    ],
    align=True,
)
_RATE = 0.25  # of gamma, which is all that damps the tip's bouncing on a contact
_CREEP = 1e-3  # [m/s] the sideways speed from which it counts as sliding
_SIDEWAYS = 0.3  # the most of p across the wanted force, as a share of p along it


@lean_kernel
def press(
    tip: Any, position: AnyVector, wanted: AnyVector, felt: AnyVector, feedback: float, dt: float
) -> None:
    """Advance a PRESS record by `dt` [s] of contact. With no force wanted or felt, p is zero."""
    size, moved = norm3(wanted), add3(position, tip.position, -1.0)
    store3(tip.position, position)
    if not (size > 0.0 and dot3(wanted, felt) > 0.0):
        tip.push[:] = 0.0
    elif dt > 0.0:
        n, error, step = scale3(wanted, 1.0 / size), add3(wanted, felt, -1.0), _RATE * feedback * dt
        along = dot3(n, tip.push) + step * max(dot3(n, error), -size)
        slid = norm3(add3(moved, n, -dot3(n, moved))) / (_CREEP * dt)
        across = add3(tip.push, add3(error, tip.push, -(slid**2)), step / (1.0 + slid**2))
        across = add3(across, n, -dot3(n, across))
        share = min(_SIDEWAYS * max(along, 0.0) / (norm3(across) + 1e-12), 1.0)
        store3(tip.push, add3(scale3(n, along), across, share))
