"""The fingertip forces that bear a load with least effort, within friction and the tendons' bounds.

The unknowns are the motors' pulls, a block for each digit, and the cost is the force analysis's:

    V = barrier(limits) + sum |f_i|^2 / 2 + rigidity^2 |sum share_i G_i f_i - load|^2 / 2

G_i turns contact i's force f_i into a wrench: the force, then its moment about the contacts' middle
divided by their spread. So all of a wrench is in N. It is in the root link's frame.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.analysis.barrier import Barrier, empty_barrier
from tendon_control.analysis.force_limits import (
    limit_friction,
    limit_max_force,
    limit_max_tension,
    limit_min_force,
    limit_min_tension,
)
from tendon_control.analysis.newton import NewtonOptions, NewtonScratch, minimise, new_scratch
from tendon_control.control.grasp.contacts import GraspContact
from tendon_control.control.grasp.digits import Digits
from tendon_control.control.grasp.wrenches import add_wrench
from tendon_control.core.algebra import AnyVector, add3, cross3, dot3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import RecordArray

_LIMITS_PER_TIP = 3  # its friction cone, its least force and its greatest
_LIMITS_PER_DRIVE = 2  # its least tension and its greatest
# A limit of weight w that holds back a force of 1 N is left a margin of w^(1/3) newtons.
# Where limits conflict, those that guard the hand win over those that keep the object.
_HOLDING_WEIGHT = 0.03**3
_GUARD_WEIGHT = 0.1
_PULL_EFFORT = 1e-5  # against the contact forces' 1: it settles what they leave open
# The balance is rigid, but less so than the guards beyond kappa, so that the load gives way first.
# Where a tip cannot steer its force, the object must shift on the digits' springs to find balance.
_RIGID_BALANCE = 100.0
_YIELDING_BALANCE = 1.0
# The most of a contact's greatest force that the reserve may take, and that its least force may.
_MAX_RESERVE_SHARE = 0.5
_MAX_MIN_FORCE_SHARE = 0.9
# The tolerance is on the pulls [N]. A solve that runs out of steps goes on in the next tick.
_NEWTON = NewtonOptions(kappa=0.015, smoothing=1e-3, tolerance=0.1, max_steps=30)

_RISE_TIME = 0.125  # [s] the least in which a force may go from nothing to its greatest
_LEAST_LAG = 0.01  # [s] the force loops are taken to be no faster than this


class Plan(NamedTuple):
    """The cost, and its minimum, from which the next solve starts."""

    cost: Barrier
    pulls: Floats  # [N] in the order of `Digits.motors`
    levers: Floats  # (tips, 3) from the contacts' middle to each, divided by their spread
    scratch: NewtonScratch
    cone_map: Floats  # [N] (3, W + 1) room for one contact's force map, shifted for its reserve


def new_plan(digits: Digits) -> Plan:
    """Return a Plan with room for the digits' limits, and with no pull on any motor."""
    limits = []
    unknowns = []
    for digit in digits.spans:
        tips = digit.tips.stop - digit.tips.start
        drives = digit.drives.stop - digit.drives.start
        limits.append(_LIMITS_PER_TIP * tips + _LIMITS_PER_DRIVE * drives)
        unknowns.append(digit.motors.stop - digit.motors.start)
    cost = empty_barrier(limits, unknowns, couplings=6)
    cost.limits["weight"] = _GUARD_WEIGHT
    return Plan(
        cost=cost,
        pulls=np.zeros(len(digits.motors)),
        levers=np.zeros((len(digits.tips), 3)),
        scratch=new_scratch(cost),
        cone_map=np.zeros(digits.force_maps.shape[1:]),
    )


@lean_kernel
def plan_forces(
    digits: Digits,
    contacts: RecordArray[GraspContact],
    plan: Plan,
    load: Floats,
    friction: float,
    reserve: float,
) -> None:
    """Fill in each contact's `force`, at the minimum of the cost.

    A load that the limits do not allow is borne as far as they do.

    Args:
        digits: With their maps filled in.
        contacts: One for each tip. One with no `share` is left out of the cost.
        plan: With its levers filled in. Its cost is rebuilt, and its pulls move to the minimum.
        load: [N] (6,) the wrench that the contacts are to apply.
        friction: Coulomb's coefficient.
        reserve: [N] how much more load friction should be able to bear. The contacts share it in
            the ratio of their least forces, each by moving its cone's apex along its normal.
    """
    cost = plan.cost
    rigidity = _balance_rigidity(contacts)
    apex_per_min_force = _apex_per_min_force(contacts, reserve / friction)
    _clear_cost(cost)
    for row in range(6):
        cost.target[row] = rigidity * load[row]
    for block in range(len(digits.spans)):
        digit = digits.spans[block]
        limit = cost.first_limit[block]
        in_grasp = False
        for tip in digits.tips[digit.tips.start : digit.tips.stop]:
            contact = contacts[tip]
            if contact.share > 0.0:
                in_grasp = True
                force_map = digits.force_maps[tip]
                _add_contact(cost, block, force_map, plan.levers[tip], rigidity * contact.share)
                apex = apex_per_min_force * contact.min_force
                _shift_cone(force_map, contact.normal, apex, friction, plan.cone_map)
                _limit_contact(cost, limit, contact, force_map, plan.cone_map, friction)
            limit += _LIMITS_PER_TIP
        for k in range(digit.drives.start, digit.drives.stop):
            drive = digits.drives[k]
            if in_grasp and drive.motor >= 0:
                limit_min_tension(cost, limit, digits.tension_maps[k], drive.lowest)
                limit_max_tension(cost, limit + 1, digits.tension_maps[k], drive.highest)
            limit += _LIMITS_PER_DRIVE
        for motor in range(digit.motors.stop - digit.motors.start):
            cost.effort_quadratic[block, motor, motor] += _PULL_EFFORT
    solve_plan(plan)
    _store_forces(digits, plan.pulls, contacts)


@lean_kernel
def solve_plan(plan: Plan) -> None:
    """Move the plan's pulls from the last minimum to that of its present cost."""
    minimise(plan.cost, plan.pulls, _NEWTON, plan.scratch)


@lean_kernel
def limit_force_steps(contacts: RecordArray[GraspContact], lag: float) -> None:
    """Shorten the step from the measured forces to the planned ones, alike for all contacts.

    No force may pass its greatest, nor change so fast that the antagonists go slack before their
    tension is raised.

    Args:
        contacts: Each one's `force` is changed in place.
        lag: [s] the time in which the force loops make up a step.
    """
    scale = 1.0
    for contact in contacts:
        step = add3(contact.force, contact.measured, -1.0)
        step_squared = dot3(step, step)
        if contact.share > 0.0 and step_squared > 0.0:
            # The positive root of |measured + scale step| = max_force.
            along = dot3(step, contact.measured)
            room = max(contact.max_force**2 - dot3(contact.measured, contact.measured), 0.0)
            scale = min(scale, (math.sqrt(along**2 + step_squared * room) - along) / step_squared)
            longest_step = contact.max_force * max(lag, _LEAST_LAG) / _RISE_TIME
            scale = min(scale, longest_step / (contact.share * math.sqrt(step_squared)))
    for contact in contacts:
        step = add3(contact.force, contact.measured, -1.0)
        store3(contact.force, add3(contact.measured, step, scale))


@lean_kernel
def _balance_rigidity(contacts: RecordArray[GraspContact]) -> float:
    """Return the weight on the balance, which is low if any tip cannot steer its force."""
    for contact in contacts:
        if contact.share > 0.0 and not contact.fully_actuated:
            return _YIELDING_BALANCE
    return _RIGID_BALANCE


@lean_kernel
def _apex_per_min_force(contacts: RecordArray[GraspContact], spare_grip: float) -> float:
    """Return how far each cone's apex moves per newton of its contact's least force.

    `spare_grip` [N] is what the moves should add up to.
    """
    total = 0.0
    largest = 1e-12  # while the contacts fade in, none takes more than the whole
    highest_ratio = math.inf
    for contact in contacts:
        total += contact.share * contact.min_force
        if contact.share > 0.0:
            largest = max(largest, contact.min_force)
            ratio = _MAX_RESERVE_SHARE * contact.max_force / contact.min_force
            highest_ratio = min(highest_ratio, ratio)
    return min(spare_grip / max(total, largest), highest_ratio)


@lean_kernel
def _clear_cost(cost: Barrier) -> None:
    """Zero the terms that are built up by adding, and disable every limit."""
    cost.coupling[:] = 0.0
    cost.effort_quadratic[:] = 0.0
    cost.effort_linear[:] = 0.0
    for limit in cost.limits:
        limit.enabled = False


@lean_kernel
def _add_contact(
    cost: Barrier, block: int, force_map: Floats, lever: AnyVector, weight: float
) -> None:
    """Add a contact's effort |f|^2 / 2 to its digit's block, and weight G f to the balance."""
    first = cost.first_unknown[block]
    motors = cost.first_unknown[block + 1] - first
    at_no_pull = (force_map[0, -1], force_map[1, -1], force_map[2, -1])
    add_wrench(cost.target, lever, at_no_pull, -weight)
    for i in range(motors):
        slope = (force_map[0, i], force_map[1, i], force_map[2, i])
        moment = cross3(lever, slope)
        for axis in range(3):
            cost.coupling[axis, first + i] += weight * slope[axis]
            cost.coupling[3 + axis, first + i] += weight * moment[axis]
        cost.effort_linear[first + i] += dot3(slope, at_no_pull)
        for j in range(motors):
            other_slope = (force_map[0, j], force_map[1, j], force_map[2, j])
            cost.effort_quadratic[block, i, j] += dot3(slope, other_slope)


@lean_kernel
def _shift_cone(
    force_map: Floats, normal: AnyVector, apex: float, friction: float, cone_map: Floats
) -> None:
    """Fill in the map to f - apex n, scaled so that the cone's sigma is in N of normal force."""
    scale = 1.0 + 1.0 / friction**2
    for axis in range(3):
        for i in range(force_map.shape[1]):
            cone_map[axis, i] = scale * force_map[axis, i]
        cone_map[axis, -1] -= scale * apex * normal[axis]


@lean_kernel
def _limit_contact(
    cost: Barrier,
    first_limit: int,
    contact: GraspContact,
    force_map: Floats,
    cone_map: Floats,
    friction: float,
) -> None:
    """Write a contact's three limits: the cone on `cone_map`, and the bounds on `force_map`."""
    limit_friction(cost, first_limit, cone_map, contact.normal, friction)
    cost.limits[first_limit].weight = _HOLDING_WEIGHT
    min_force = min(contact.min_force, _MAX_MIN_FORCE_SHARE * contact.max_force)
    limit_min_force(cost, first_limit + 1, force_map, contact.normal, min_force)
    cost.limits[first_limit + 1].weight = _HOLDING_WEIGHT
    limit_max_force(cost, first_limit + 2, force_map, contact.max_force)


@lean_kernel
def _store_forces(digits: Digits, pulls: Floats, contacts: RecordArray[GraspContact]) -> None:
    """Fill in each contact's `force` at the pulls [N]."""
    for digit in digits.spans:
        own_pulls = pulls[digit.motors.start : digit.motors.stop]
        for tip in digits.tips[digit.tips.start : digit.tips.stop]:
            for axis in range(3):
                force = digits.force_maps[tip, axis, -1]
                for motor in range(len(own_pulls)):
                    force += digits.force_maps[tip, axis, motor] * own_pulls[motor]
                contacts[tip].force[axis] = force
