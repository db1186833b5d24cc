"""The net wrench of the contacts: measure it, and keep the planned forces from changing it.

A wrench (6,) is a force, then a moment about the contacts' middle divided by their spread, so all
of it is in N. A contact's lever is its place from that middle, divided by the same spread. Its
grasp matrix G turns its force f into the wrench (f, lever x f). All is in the root link's frame.
"""

import math

import numpy as np

from tendon_control.control.grasp.contacts import GraspContact
from tendon_control.core.algebra import (
    AnyVector,
    Triple,
    add3,
    cholesky,
    cholesky_solve,
    cross3,
    dot3,
    rotate3,
    scale3,
    store3,
)
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.core.records import RecordArray

_LEAST_COMPLIANCE = 3e-4  # [m/N] a stiffer digit is made to yield as a spring of this would
_YIELD_GAIN = 0.5  # the share of its force beyond that spring's that a rigid digit is asked to shed
# Two contacts cannot resist a turn about the line through them, so the grasp's stiffness matrix has
# these added to its diagonal.
_LEAST_STIFFNESS = 1e-9  # [N/m]
_REGULARISER = 1e-6  # as a share of its first entry


@lean_kernel
def measure_load(contacts: RecordArray[GraspContact], levers: Floats, load: Floats) -> None:
    """Find the wrench that the contacts are measured to apply together, each by its `share`.

    Args:
        contacts: With their `point`, `measured` and `share`.
        levers: (tips, 3) filled in with each contact's lever.
        load: [N] (6,) filled in with the wrench.
    """
    weighted_points = (0.0, 0.0, 0.0)
    total_share = 1e-12  # never zero, even without a grasp
    for contact in contacts:
        weighted_points = add3(weighted_points, contact.point, contact.share)
        total_share += contact.share
    spread_squared = 1e-12
    for i in range(len(contacts)):
        store3(levers[i], add3(contacts[i].point, weighted_points, -1.0 / total_share))
        spread_squared += contacts[i].share * dot3(levers[i], levers[i]) / total_share
    load[:] = 0.0
    for i in range(len(contacts)):
        store3(levers[i], scale3(levers[i], 1.0 / math.sqrt(spread_squared)))
        add_wrench(load, levers[i], contacts[i].measured, contacts[i].share)


@kernel
def balance_forces(contacts: RecordArray[GraspContact], levers: Floats, centring: float) -> None:
    """Make the planned forces add up to the measured wrench, plus a pull towards the wanted pose.

    The difference d is shared as the digits' springs K_i would share it, which is Bicchi and
    Prattichizzo's particular solution: f_i += K_i G_i' (sum G_j K_j G_j')^-1 d. So the force loops
    see an error in the internal forces alone, and leave the object to those springs.

    Args:
        contacts: Each one's `force` is changed in place.
        levers: (tips, 3) from `measure_load`.
        centring: The pull, as a share of the wrench with which the springs would bring the tips
            back to their anchors.
    """
    difference = np.zeros(6)
    grasp_stiffness = np.zeros((6, 6))
    unit_twists = np.eye(6)
    for i, contact in enumerate(contacts):
        lacking = add3(_force_for_net_wrench(contact, centring), contact.force, -1.0)
        add_wrench(difference, levers[i], lacking, contact.share)
        for row in range(6):
            spring_force = rotate3(contact.stiffness, _contact_motion(unit_twists[row], levers[i]))
            add_wrench(grasp_stiffness[row], levers[i], spring_force, contact.share)
    for row in range(6):
        grasp_stiffness[row, row] += _LEAST_STIFFNESS + _REGULARISER * grasp_stiffness[0, 0]

    cholesky(grasp_stiffness, 6)
    twist = difference  # solved in place: the object's motion at which the springs give d
    cholesky_solve(grasp_stiffness, 6, twist)
    for i, contact in enumerate(contacts):
        spring_force = rotate3(contact.stiffness, _contact_motion(twist, levers[i]))
        store3(contact.force, add3(contact.force, spring_force, 1.0))


@lean_kernel
def add_wrench(wrench: Floats, lever: AnyVector, force: AnyVector, scale: float) -> None:
    """Add scale G f to a wrench [N] (6,), for a force f [N] (3,) at a lever (3,)."""
    moment = cross3(lever, force)
    for axis in range(3):
        wrench[axis] += scale * force[axis]
        wrench[3 + axis] += scale * moment[axis]


@lean_kernel
def _force_for_net_wrench(contact: GraspContact, centring: float) -> Triple:
    """Return the force [N] that a contact should add to the net wrench: nearly the measured one.

    A nearly rigid digit is made to yield as a spring would. Otherwise the least error in squeezing
    would press the object on its support, which would pass for a load and call for more squeeze.
    """
    strain_force = rotate3(contact.stiffness, contact.excess_displacement)
    centred = add3(contact.measured, strain_force, -centring)
    beyond_spring = add3(contact.measured, contact.displacement, 1.0 / _LEAST_COMPLIANCE)
    rigidity = max(1.0 - contact.compliance / _LEAST_COMPLIANCE, 0.0)
    return add3(centred, beyond_spring, -_YIELD_GAIN * rigidity)


@lean_kernel
def _contact_motion(twist: Floats, lever: AnyVector) -> Triple:
    """Return G' twist: how a contact moves with the object's twist (6,), linear then angular."""
    linear = (twist[0], twist[1], twist[2])
    angular = (twist[3], twist[4], twist[5])
    return add3(linear, cross3(angular, lever), 1.0)
