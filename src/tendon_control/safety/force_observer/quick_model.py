"""A quick estimate of how a tip's force changes, which friction in the tendons does not fool.

A tension sensor at the motor feels the guides' friction, and the joints do not. A tendon's stretch
gives its mean tension, which lies halfway between its two ends. So with Mt the force by the
tension sensors, Ms that by the stretch, and k their ratio while the tendons slide,

    dM = 2 k dMs - dMt

Only changes are summed, each through this tick's Jacobian: a steady error in the joints' torque
would otherwise look like a force that turns as the finger does.
"""

import math

from tendon_control.core.algebra import (
    Triple,
    add3,
    cholesky,
    cholesky_solve,
    clip,
    dot3,
    norm3,
    scale3,
    store3,
)
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import Matrix3, Record, RecordArray, Vector3
from tendon_control.safety.cross_check.estimate import tells_of
from tendon_control.safety.cross_check.state import Checks

_DAMPING = 1e-3  # of the least squares for a force, as a share of the trace of J J'
_AVERAGING_TIME = 0.05  # [s] of the tension sensors' rate, and of the stretch's noise
_SLOW_SHARE = 0.3  # of the ticks, in fewer of which a slow tension sensor has a new value
_NOISY = 0.15  # [N] of noise in Ms, at which it gets half its weight
_RATIO_PRIOR = 0.1  # [N^2] the weight that draws k towards what it was before the touch
_RATIO_RANGE = (0.2, 4.0)
_ZERO = (0.0, 0.0, 0.0)


class QuickModel(Record):
    """The estimate M of one tip. Vectors are in the root link's frame."""

    force: Vector3  # [N] M, from an arbitrary zero
    by_stretch: bool  # whether it rests on the stretch alone, or on slow sensors
    fresh_share: float  # of the ticks in which the tension sensors had a new value
    stretch_variance: float  # [N^2] of the noise in Ms
    ratio: float  # k
    tension_rise: Vector3  # [N] of Mt since the touch
    stretch_rise: Vector3  # [N] of Ms
    gap: Vector3  # [N] k times the one, less the other
    highest_rise: float  # [N] that Mt has reached
    tension_squares: float  # [N^2] the sum of its rise squared, at each new height
    products: float  # [N^2] likewise, of the two rises' product
    normal: Matrix3  # room for J J'
    step: Vector3  # room for a force


class JointSteps(Record):
    """The torques [N m] that one degree of freedom gives the tips, and their change in a tick."""

    by_tensions: float
    tension_step: float
    stretch_step: float
    sensors_changed: bool  # whether a tension sensor that bears on it has a new value


class TendonSteps(Record):
    """One tendon's tensions [N] in the last tick."""

    witness: float
    by_stretch: float
    forgiven: float


@lean_kernel
def find_steps(
    checks: Checks, arms: Floats, joints: RecordArray[JointSteps], tendons: RecordArray[TendonSteps]
) -> None:
    """Fill in this tick's changes of the joints' torques. `arms` [m] (d, T) is the tendons' map."""
    for dof, joint in enumerate(joints):
        joint.tension_step = _finite_or_zero(checks.joints[dof].by_model - joint.by_tensions)
        joint.by_tensions = checks.joints[dof].by_model
        joint.stretch_step = joint.tension_step
        joint.sensors_changed = False
    for index, last in enumerate(tendons):
        tendon = checks.tendons[index]
        sensed_step = _finite_or_zero(tendon.witness - last.witness)
        stretch_step = _finite_or_zero(tendon.by_stretch - last.by_stretch)
        if not _is_touching(checks, tendon.group):  # as it moves, wrong moment arms add to it
            stretch_step += tendon.forgiven - last.forgiven
        if not tendon.witness > tendon.slack_below:
            stretch_step = sensed_step
        last.witness = tendon.witness
        last.by_stretch = tendon.by_stretch
        last.forgiven = tendon.forgiven
        for dof, joint in enumerate(joints):
            joint.stretch_step += arms[dof, index] * (stretch_step - sensed_step)
            joint.sensors_changed |= arms[dof, index] != 0.0 and sensed_step != 0.0


@lean_kernel
def _is_touching(checks: Checks, group: int) -> bool:
    """Return whether a tip that a group of tendons moves was in contact in the last tick."""
    for index, tip in enumerate(checks.tips):
        if tip.group == group and checks.state[checks.places[0].tip_contact + index] == 1.0:
            return True
    return False


@lean_kernel
def advance_model(
    model: QuickModel,
    checks: Checks,
    joints: RecordArray[JointSteps],
    tip: int,
    touching: bool,
    dt: float,
) -> None:
    """Add this tick's change to the estimate of the tip with the index `tip`.

    Wrong moment arms falsify the stretch as the finger moves, so a free tip goes by Mt alone.
    """
    tolerances = checks.tolerances[0]
    tension_step, stretch_step, has_new_sample = _force_steps(model, checks, joints, tip)
    weight = dt / (dt + _AVERAGING_TIME)
    if norm3(stretch_step) > 0.0:
        model.fresh_share += weight * (has_new_sample - model.fresh_share)
    if not touching:
        model.stretch_variance += weight * (
            dot3(stretch_step, stretch_step) / 6.0 - model.stretch_variance
        )
        store3(model.tension_rise, _ZERO)
        store3(model.stretch_rise, _ZERO)
        store3(model.gap, _ZERO)
        model.highest_rise = 0.0
        model.tension_squares = _RATIO_PRIOR
        model.products = _RATIO_PRIOR / model.ratio
    trust = 1.0 / (1.0 + (model.stretch_variance / _NOISY**2) ** 2)
    if not tolerances.has_joint_sensors:
        trust = 0.0
    has_quick_sensors = model.fresh_share > _SLOW_SHARE
    model.by_stretch = math.isnan(checks.state[checks.places[0].tension]) or not has_quick_sensors

    step = tension_step
    if model.by_stretch:
        step = stretch_step if trust > 0.5 else step
    elif touching:
        _learn_ratio(model, tension_step, stretch_step)
        gap = add3(scale3(model.stretch_rise, model.ratio), model.tension_rise, -1.0)
        step = add3(step, add3(gap, model.gap, -1.0), 2.0 * trust)
        store3(model.gap, gap)
    store3(model.force, add3(model.force, step, 1.0))


@lean_kernel
def _learn_ratio(model: QuickModel, tension_step: Triple, stretch_step: Triple) -> None:
    """Fit k to the rise since the touch, for as long as the force climbs and the tendons slide."""
    store3(model.tension_rise, add3(model.tension_rise, tension_step, 1.0))
    store3(model.stretch_rise, add3(model.stretch_rise, stretch_step, 1.0))
    rise = norm3(model.tension_rise)
    if rise > model.highest_rise:
        model.highest_rise = rise
        model.tension_squares += rise**2
        model.products += dot3(model.tension_rise, model.stretch_rise)
        ratio = model.tension_squares / max(model.products, 1e-9)  # Ms is the noisier
        model.ratio = clip(ratio, _RATIO_RANGE[0], _RATIO_RANGE[1])


@lean_kernel
def _force_steps(
    model: QuickModel, checks: Checks, joints: RecordArray[JointSteps], tip: int
) -> tuple[Triple, Triple, bool]:
    """Return dMt and dMs [N] by damped least squares, and whether a tension sensor has changed."""
    jacobian = checks.jacobians[tip]
    by_tensions = _ZERO
    by_stretch = _ZERO
    has_new_sample = False
    for row in range(3):
        store3(model.normal[row], _ZERO)
    for dof, joint in enumerate(joints):
        if tells_of(checks, tip, dof):
            lever = (jacobian[0, dof], jacobian[1, dof], jacobian[2, dof])
            by_tensions = add3(by_tensions, lever, joint.tension_step)
            by_stretch = add3(by_stretch, lever, joint.stretch_step)
            has_new_sample |= joint.sensors_changed
            for row in range(3):
                store3(model.normal[row], add3(model.normal[row], lever, lever[row]))
    trace = model.normal[0, 0] + model.normal[1, 1] + model.normal[2, 2]
    for row in range(3):
        model.normal[row, row] += _DAMPING * trace + 1e-18
    cholesky(model.normal, 3)
    return _solve(model, by_tensions), _solve(model, by_stretch), has_new_sample


@lean_kernel
def _solve(model: QuickModel, right_side: Triple) -> Triple:
    store3(model.step, right_side)
    cholesky_solve(model.normal, 3, model.step)
    return scale3(model.step, 1.0)


@lean_kernel
def _finite_or_zero(value: float) -> float:
    return value if math.isfinite(value) else 0.0
