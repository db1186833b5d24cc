"""The fingertip forces that bear a load with least effort, within friction and the tendons' bounds.

The unknowns are the motors' pulls, a block for each digit, and the cost is the analysis's:

    V = barrier(limits) + sum |f_i|^2 / 2 + rigidity^2 |sum share_i G_i f_i - load|^2 / 2

A wrench is a force, then a moment about the contacts' middle divided by their spread: all in N.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.analysis.barrier import Barrier, empty_barrier, minimise
from tendon_control.analysis.force_limits import (
    limit_friction,
    limit_greatest_force,
    limit_least_force,
    limit_scalar,
)
from tendon_control.control.grasp.digits import DRIVES, MOTORS, TIPS, Digits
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
from tendon_control.model.robot import Records

# A limit of weight w that holds back a force of 1 N is left a margin of w^(1/3) newtons.
# Where limits conflict, those that guard the hand win over those that keep the object.
_HOLDING_WEIGHT, _GUARD_WEIGHT = 0.03**3, 0.1
_PULL_EFFORT = 1e-5  # against the contact forces' 1: it settles what they leave open
# The balance is rigid, but less so than the guards beyond kappa, so that the load gives way first.
# Where a tip cannot steer its force, the object must shift on the digits' springs to find balance.
_RIGID, _YIELDING = 100.0, 1.0
_KAPPA, _SMOOTHING, _TOLERANCE = 0.015, 1e-3, 0.1  # [N]; the last is of the pulls
_RISE_TIME, _LEAST_LAG = 0.125, 0.01  # [s]; the first is from no force to the greatest
_LEAST_GIVE = 3e-4  # [m/N]
_MAX_STEPS = 30  # in one tick; the next one goes on from there


class Plan(NamedTuple):
    """The cost, and its minimum, from which the next solve starts."""

    cost: Barrier
    pulls: Floats  # [N] in the order of `Digits.motors`
    levers: Floats  # (tips, 3): from the contacts' middle to each, divided by their spread


def new_plan(digits: Digits) -> Plan:
    """Return a Plan with three limits for each tip and two for each drive."""
    sizes = np.diff(digits.first, axis=0)
    limits = 3 * sizes[:, TIPS] + 2 * sizes[:, DRIVES]
    cost = empty_barrier(limits.tolist(), sizes[:, MOTORS].tolist(), 6)
    cost.weights[:] = _GUARD_WEIGHT
    for first, tips in zip(cost.first_limit, sizes[:, TIPS], strict=False):
        cost.weights[first : first + 3 * tips] = [*[_HOLDING_WEIGHT] * 2, _GUARD_WEIGHT] * tips
    return Plan(cost, np.zeros(len(digits.motors)), np.zeros((len(digits.tips), 3)))


@lean_kernel
def measure_load(contacts: Records, levers: Floats, load: Floats) -> None:
    """Fill in the levers, and the wrench (6,) that the contacts are measured to apply together."""
    middle, spread, total = (0.0, 0.0, 0.0), 1e-12, 1e-12
    for contact in contacts:
        middle, total = add3(middle, contact.point, contact.share), total + contact.share
    for i in range(len(contacts)):
        store3(levers[i], add3(contacts[i].point, middle, -1.0 / total))
        spread += contacts[i].share * dot3(levers[i], levers[i]) / total
    load[:] = 0.0
    for i in range(len(contacts)):
        store3(levers[i], scale3(levers[i], 1.0 / math.sqrt(spread)))
        _add_wrench(load, levers[i], contacts[i].measured, contacts[i].share)


@kernel
def plan_forces(
    digits: Digits, contacts: Records, plan: Plan, load: Floats, friction: float, reserve: float
) -> None:
    """Fill in each contact's `force`.

    A load that the limits do not allow is borne as far as they do.

    Args:
        digits: With their maps filled in.
        contacts: A CONTACT for each tip. One with no share is left out.
        plan: With its levers filled in.
        load: The wrench (6,) that the contacts are to apply.
        friction: Coulomb's coefficient.
        reserve: How much more load [N] friction should be able to bear. The contacts share it in
            the ratio of their least forces, each by moving its cone's apex along its normal.
    """
    cost, rigidity, total, largest, most = plan.cost, _RIGID, 0.0, 1e-12, math.inf
    for contact in contacts:
        total += contact.share * contact.least
        if contact.share > 0.0:  # the reserve may take half of any contact's range
            most = min(most, 0.5 * contact.greatest / contact.least)
            largest = max(largest, contact.least)
            rigidity = rigidity if contact.steers else _YIELDING
    apex_per_least = min(reserve / friction / max(total, largest), most)
    for row in range(6):
        cost.target[row] = rigidity * load[row]
    cost.coupling[:], cost.effort[:], cost.pull[:], cost.used[:] = 0.0, 0.0, 0.0, 0
    shifted = np.empty(digits.forces.shape[1:])
    for digit in range(len(cost.effort)):
        start, end = digits.first[digit], digits.first[digit + 1]
        index, touching = cost.first_limit[digit], False
        for tip in digits.tips[start[TIPS] : end[TIPS]]:
            contact, force = contacts[tip], digits.forces[tip]
            if contact.share > 0.0:
                touching = True
                _add_contact(cost, digit, force, plan.levers[tip], rigidity * contact.share)
                apex = apex_per_least * contact.least
                _shift_cone(force, contact.normal, apex, friction, shifted)
                limit_friction(cost, index, shifted, contact.normal, friction)
                least = min(contact.least, 0.9 * contact.greatest)
                limit_least_force(cost, index + 1, force, contact.normal, least)
                limit_greatest_force(cost, index + 2, force, contact.greatest)
            index += 3
        for k in range(start[DRIVES], end[DRIVES]):
            if touching and digits.drives[k].motor >= 0:
                limit_scalar(cost, index, digits.tensions[k], digits.drives[k].lowest, -1.0)
                limit_scalar(cost, index + 1, digits.tensions[k], digits.drives[k].highest, 1.0)
            index += 2
        for i in range(end[MOTORS] - start[MOTORS]):
            cost.effort[digit, i, i] += _PULL_EFFORT
    solve_plan(plan)
    for digit in range(len(cost.effort)):
        start, end = digits.first[digit], digits.first[digit + 1]
        for tip in digits.tips[start[TIPS] : end[TIPS]]:
            for axis in range(3):
                value = digits.forces[tip, axis, -1]
                for i in range(end[MOTORS] - start[MOTORS]):
                    value += digits.forces[tip, axis, i] * plan.pulls[start[MOTORS] + i]
                contacts[tip].force[axis] = value


@kernel
def solve_plan(plan: Plan) -> None:
    """Move the pulls from the last minimum to this cost's."""
    minimise(plan.cost, plan.pulls, _KAPPA, _SMOOTHING, _TOLERANCE, _MAX_STEPS)


@kernel
def balance_forces(contacts: Records, levers: Floats, restoring: float) -> None:
    """Make the planned forces add up to the measured wrench, plus a pull towards the wanted pose.

    The difference d is shared as the digits' springs K_i would share it, which is the paper's
    particular solution: f_i += K_i G_i' (sum G_j K_j G_j')^-1 d. So the force loops see an error
    in the internal forces alone, and leave the object to those springs. The pull is `restoring`
    times the wrench with which the springs would bring the tips back to their places.

    A nearly rigid digit is made to yield as a spring would. Otherwise the least error in squeezing
    would press the object on its support, which would pass for a load and call for more squeeze.
    """
    missing, stiffness, unit = np.zeros(6), np.zeros((6, 6)), np.zeros(6)
    for i in range(len(contacts)):
        contact = contacts[i]
        wanted = add3(contact.measured, rotate3(contact.stiffness, contact.astray), -restoring)
        sprung = add3(contact.measured, contact.away, 1.0 / _LEAST_GIVE)
        wanted = add3(wanted, sprung, -0.5 * max(1.0 - contact.give / _LEAST_GIVE, 0.0))
        _add_wrench(missing, levers[i], add3(wanted, contact.force, -1.0), contact.share)
        for row in range(6):
            unit[row] = 1.0
            spring = rotate3(contact.stiffness, _motion(unit, levers[i]))
            _add_wrench(stiffness[row], levers[i], spring, contact.share)
            unit[row] = 0.0
    for row in range(6):  # two contacts cannot resist a turn about the line through them
        stiffness[row, row] += 1e-9 + 1e-6 * stiffness[0, 0]
    cholesky(stiffness, 6)
    cholesky_solve(stiffness, 6, missing)
    for i in range(len(contacts)):
        spring = rotate3(contacts[i].stiffness, _motion(missing, levers[i]))
        store3(contacts[i].force, add3(contacts[i].force, spring, 1.0))


@lean_kernel
def temper_forces(contacts: Records, lag: float) -> None:
    """Shorten the step from the measured forces to the planned ones, alike for all contacts.

    No force may pass its greatest, nor change so fast that the antagonists go slack before their
    tension is raised. `lag` [s] is that of the force loops.
    """
    scale = 1.0
    for contact in contacts:
        step = add3(contact.force, contact.measured, -1.0)
        square, along = dot3(step, step), dot3(step, contact.measured)
        if contact.share > 0.0 and square > 0.0:
            room = max(contact.greatest**2 - dot3(contact.measured, contact.measured), 0.0)
            scale = min(scale, (math.sqrt(along**2 + square * room) - along) / square)
            longest = contact.greatest * max(lag, _LEAST_LAG) / _RISE_TIME
            scale = min(scale, longest / (contact.share * math.sqrt(square)))
    for contact in contacts:
        step = add3(contact.force, contact.measured, -1.0)
        store3(contact.force, add3(contact.measured, step, scale))


@kernel
def _add_wrench(wrench: Floats, lever: AnyVector, force: AnyVector, scale: float) -> None:
    """Add scale G f."""
    moment = cross3(lever, force)
    for axis in range(3):
        wrench[axis] += scale * force[axis]
        wrench[3 + axis] += scale * moment[axis]


@kernel
def _motion(twist: Floats, lever: AnyVector) -> Triple:
    """Return G' twist."""
    return add3(twist, cross3((twist[3], twist[4], twist[5]), lever), 1.0)


@lean_kernel
def _add_contact(cost: Barrier, digit: int, force: Floats, lever: AnyVector, weight: float) -> None:
    """Add a contact's effort, and its part in the balance."""
    first = cost.first_unknown[digit]
    constant = force[0, -1], force[1, -1], force[2, -1]
    _add_wrench(cost.target, lever, constant, -weight)
    for i in range(cost.first_unknown[digit + 1] - first):
        slope = force[0, i], force[1, i], force[2, i]
        wrench = slope + cross3(lever, slope)
        for row in range(6):
            cost.coupling[row, first + i] += weight * wrench[row]
        cost.pull[first + i] += dot3(slope, constant)
        for j in range(cost.first_unknown[digit + 1] - first):
            cost.effort[digit, i, j] += dot3(slope, (force[0, j], force[1, j], force[2, j]))


@lean_kernel
def _shift_cone(
    force: Floats, normal: AnyVector, apex: float, friction: float, out: Floats
) -> None:
    """Fill in the map to f - apex n, scaled so that the cone's sigma is in N of normal force."""
    scale = 1.0 + 1.0 / friction**2
    for axis in range(3):
        for i in range(force.shape[1]):
            out[axis, i] = scale * force[axis, i]
        out[axis, -1] -= scale * apex * normal[axis]
