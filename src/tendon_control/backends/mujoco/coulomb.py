"""Make MuJoCo's friction Coulomb's.

Its solver is convex, at a price: a contact that slips at the speed v also parts at mu |v|. A tip
that slides on a hard surface would lift off, and hop. De Saxce's correction takes mu |v| off each
contact's reference, and solves again until v stands still.

Contacts and the solver's rows live in an arena, where they move from step to step. So kernels read
the counts and pointers in the MjData, whose places differ between versions and are looked up here.
"""

import ctypes
import itertools
import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from tendon_control.backends.mujoco.engine import Engine, mujoco, run_stage
from tendon_control.core.compiled import Floats, Ints, lean_kernel

_FORCE_TOLERANCE = 1e-3  # [N] a smaller change of the correction is not worth another solve
_MOST_SOLVES = 20  # each leaves about mu^2 / (1 + mu^2) of the error
_FLOAT_SIZE = 8  # [bytes]
_MARK = 0x7E57C0DE  # a count that nothing else in an MjData holds
_ONE_CONTACT = """<mujoco><worldbody><geom size="1"/>
<body pos="0 0 1"><freejoint/><geom size="1"/></body></worldbody></mujoco>"""


class ContactRows(NamedTuple):
    """Views of an MjData's contacts, and of their rows in the solver. C is the most that fit."""

    contact_count: NDArray[np.int32]  # (1,) `ncon`
    first_rows: NDArray[np.int32]  # (C,) that of each contact's normal; negative if it has none
    row_counts: NDArray[np.int32]  # (C,) the normal's, and one for each direction of friction
    frictions: Floats  # (C, 5) the coefficient in each of those directions
    arena: Floats  # all of it
    arena_address: int
    jacobian_address: Ints  # (1,) of `efc_J`, which is dense
    reference_address: Ints  # (1,) of `efc_aref`
    mass_address: Ints  # (1,) of `efc_D`
    accelerations: Floats  # `qacc`
    corrections: Floats  # [m/s^2] (C,) what is taken off each normal's reference so far


def contact_rows(model: Any, data: Any) -> ContactRows:
    """Return the views of an MjModel's MjData, which must outlive them."""
    for _ in range(2):  # only then do the bindings show where contacts lie, and how far apart
        mujoco.mj_addContact(model, data, mujoco.MjContact())
    contacts = data.contact
    spacing = contacts.dist.strides[0]  # [bytes]
    most = data.narena // spacing - 1

    def field(name: str, kind: Any) -> Any:
        return np.ctypeslib.as_array((kind * 1).from_address(data._address + _offsets()[name]))

    return ContactRows(
        contact_count=field("ncon", ctypes.c_int32),
        first_rows=as_strided(contacts.efc_address, (most,)),
        row_counts=as_strided(contacts.dim, (most,)),
        frictions=as_strided(contacts.friction, (most, contacts.friction.shape[1])),
        arena=as_strided(contacts.dist, (most * spacing // _FLOAT_SIZE,), (_FLOAT_SIZE,)),
        arena_address=contacts.dist.ctypes.data,
        jacobian_address=field("efc_J", ctypes.c_int64),
        reference_address=field("efc_aref", ctypes.c_int64),
        mass_address=field("efc_D", ctypes.c_int64),
        accelerations=data.qacc,
        corrections=np.zeros(most),
    )


@cache
def _offsets() -> dict[str, int]:
    """Return where some fields lie [bytes] in an MjData: where the values of its bindings are."""
    model = mujoco.MjModel.from_xml_string(_ONE_CONTACT)
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)

    def find(value: int, kind: Any) -> int:
        offsets = itertools.count(step=ctypes.sizeof(kind))
        return next(at for at in offsets if kind.from_address(data._address + at).value == value)

    arrays = ("efc_J", "efc_aref", "efc_D")
    found = {name: find(getattr(data, name).ctypes.data, ctypes.c_int64) for name in arrays}
    data.ncon = _MARK
    return {**found, "ncon": find(_MARK, ctypes.c_int32)}


@lean_kernel
def solve_constraints(engine: Engine, rows: ContactRows) -> None:
    """Run the constraint stage, as often as the correction for slip needs."""
    rows.corrections[: rows.contact_count[0]] = 0.0
    _correct_for_slip(rows)  # the last step's accelerations are the first guess
    for _ in range(_MOST_SOLVES):
        run_stage(engine, engine.stages.constraint)
        if _correct_for_slip(rows) < _FORCE_TOLERANCE:
            return


@lean_kernel
def _correct_for_slip(rows: ContactRows) -> float:
    """Take mu |v| off each normal's reference, and return the most that this moves a force [N].

    A row of friction has J a - a_ref = v / h, with v its slip after the step h.
    """
    width = len(rows.accelerations)
    jacobian = (rows.jacobian_address[0] - rows.arena_address) // _FLOAT_SIZE
    references = (rows.reference_address[0] - rows.arena_address) // _FLOAT_SIZE
    masses = (rows.mass_address[0] - rows.arena_address) // _FLOAT_SIZE
    largest = 0.0
    for contact in range(rows.contact_count[0]):
        normal = rows.first_rows[contact]
        if normal < 0:
            continue
        squares = 0.0
        for direction in range(rows.row_counts[contact] - 1):
            row = normal + 1 + direction
            slip = -rows.arena[references + row]
            for column in range(width):
                slip += rows.arena[jacobian + row * width + column] * rows.accelerations[column]
            squares += (rows.frictions[contact, direction] * slip) ** 2
        change = math.sqrt(squares) - rows.corrections[contact]
        rows.corrections[contact] += change
        rows.arena[references + normal] -= change
        largest = max(largest, abs(change) * rows.arena[masses + normal])
    return largest
