"""Fit one digit's parameters: say what is believed beforehand, and search in a safe order."""

import copy
import enum
from typing import NamedTuple

import numpy as np

from tendon_control.analysis.identification.digit_model import DigitModel, DigitParameters
from tendon_control.analysis.identification.estimator import Posterior, Prior, estimate
from tendon_control.analysis.identification.response import radian_of

LEAST_SAMPLES = 12  # of steady motion, without which nothing is fitted
_TRUSTED = 1e-4  # the prior deviation of a logarithm that is taken from the file
_TOLD_APART = 0.05  # the deviation of that of the stiffness, at which springs are not needed
_AS_WELL = 1.2  # times another fit's residuals, that count as no worse
_BELIEVABLE_LOG = 0.7  # by which a doubted stiffness may differ from the file's: a factor of two
_LEAST_LEVER = 0.002  # [m] that a hung weight needs about some joint, to be of any use
_SHORTENING = 1e-4  # [m] of every tendon, by which the internal tension is found
_SLACK_SHARES = (
    0.0,
    0.15,
    0.6,
)  # of the samples that are slack, in the guesses that look for slack


class ForceScale(enum.Enum):
    """What tells the fit how large a newton is. The stiffness can be no better than that."""

    SENSORS = enum.auto()  # of tension, effort or contact force
    WEIGHT = enum.auto()
    FILE = enum.auto()  # its masses and springs


class DigitFit(NamedTuple):
    """A digit's fitted parameters."""

    model: DigitModel
    posterior: Posterior[DigitParameters]
    force_scale: ForceScale
    springs_are_free: bool  # whether they were fitted, and not taken from the file


def fit_digit(model: DigitModel, hung_mass: float) -> DigitFit | None:
    """Return the fit, or None if no sensor watches the digit or it has hardly moved.

    Args:
        model: Its `used` samples are chosen anew.
        hung_mass: [kg] of the weight, if one was hung on any tip.
    """
    if not len(model.floors) or model.used.sum() < LEAST_SAMPLES:
        return None
    motion = model.motion
    dofs = model.digit.dofs
    least_torque = _LEAST_LEVER * hung_mass * np.linalg.norm(model.robot.gravity)
    force_scale = ForceScale.FILE
    if np.abs(motion.hung_torque[:, dofs]).max() > least_torque:
        force_scale = ForceScale.WEIGHT
    elif model.load_names or motion.contact_torque[:, dofs].any():
        force_scale = ForceScale.SENSORS
    has_springs = bool(motion.spring_torque[:, dofs].any())
    springs_are_free = has_springs and force_scale is not ForceScale.FILE
    posterior = _search(model, digit_prior(model, force_scale, springs_are_free))
    if posterior is None:
        return None
    fit = DigitFit(model, posterior, force_scale, springs_are_free)
    if not springs_are_free or posterior.deviation(mean_stiffness_log) < _TOLD_APART:
        return fit

    # Against springs, a tendon's stretch is a small part of its motor's travel. The file's springs
    # can decide it, unless they fit worse, or give a stiffness that a small error in them explains.
    other = copy.copy(model)
    by_file = _search(other, digit_prior(other, force_scale, springs_are_free=False))
    if by_file is None or abs(mean_stiffness_log(by_file.best)) > _BELIEVABLE_LOG:
        return fit
    errors = other.residuals(by_file.best).std(axis=0)
    fits_as_well = errors < _AS_WELL * model.residuals(posterior.best).std(axis=0) + model.floors
    return DigitFit(other, by_file, force_scale, False) if fits_as_well.all() else fit


def mean_stiffness_log(guess: DigitParameters) -> float:
    """Return the logarithm of a digit's typical stiffness over the file's."""
    return float(guess.stiffness_log + guess.own_stiffness_log.mean())


def digit_prior(
    model: DigitModel, force_scale: ForceScale, springs_are_free: bool
) -> Prior[DigitParameters]:
    """Return the robot file's values, and how far a real robot is commonly off them."""
    robot = model.robot
    _, dofs, motors = model.digit
    tendons = np.ones(len(model.stiffness))
    loads = np.ones(len(model.load_names))
    longest_arms = np.abs(model.arms).max(axis=(0, 1))
    typical_torque = np.abs(model.arms[0]) @ robot.tendons.highest[model.digit.tendons]
    is_free = 1.0 * ~model.has_motor
    radian = radian_of(robot)[dofs]
    springs = np.diagonal(model.motion.spring_stiffness[0])[dofs]
    has_path = np.abs(model.arms - model.constant_arms).max(axis=(0, 1)) > 1e-9
    deviation = DigitParameters(
        arm_scale=0.3 * model.constant_arms.any(axis=(0, 1)),
        added_arms=np.where(has_path, 0.3, 0.1) * longest_arms * model.crossed,
        stiffness_log=np.array(1.0),
        # Without a load sensor, unequal stiffnesses look exactly like other moment arms.
        own_stiffness_log=0.3 * tendons * (len(loads) > 1),
        length=0.4 * longest_arms,
        creep=np.full(2, 0.1 * model.has_tensions),
        settling=np.full(2, 0.1 * model.has_tensions),
        guide_friction=np.array(0.2),
        backlash=np.full(len(motors), 0.04 * longest_arms.max()),
        joint_friction=is_free * (robot.friction[dofs] + 0.005 * typical_torque),
        joint_damping=is_free * (robot.damping[dofs] + 0.002 * typical_torque / radian),
        mass_log=np.array(_TRUSTED if force_scale is ForceScale.FILE else 0.3),
        spring_log=np.array(0.3 if springs_are_free else _TRUSTED),
        spring_preload=0.05 * springs * radian,
        joint_lag=np.where(model.sensed_joints, 0.03, 0.0),
        joint_drift=1e-4 * radian * model.sensed_joints,
        load_delay=0.05 * loads,
        load_filter=0.03 * loads,
        load_drift=2e-4 * model.load_bounds,
        load_bias=0.005 * model.load_bounds,
        load_gain=0.03 * loads * (len(loads) > 1),
        load_friction=0.03 * model.load_bounds * model.reports_efforts,
    )
    mean = DigitParameters(*map(np.zeros_like, deviation))
    mean = mean._replace(joint_friction=robot.friction[dofs], joint_damping=robot.damping[dofs])
    return Prior(mean, deviation)


def _search(model: DigitModel, prior: Prior[DigitParameters]) -> Posterior[DigitParameters] | None:
    """Fit with every tendon taut, choose the samples by the play that this finds, and refit."""
    model.may_slacken = False
    rough = estimate(model.residuals, prior, model.floors, rounds=2).best
    model.set_play(model.play_for(rough))
    if model.used.sum() < LEAST_SAMPLES:
        return None
    starts = [rough]
    if not model.has_tensions:  # no sensor says which samples are slack, so the model must
        has_antagonists = len(model.stiffness) > len(model.digit.dofs)
        if has_antagonists and not model.load_names:  # so their tension has not shown at all
            starts = [_slackened(model, rough, share) for share in _SLACK_SHARES]
        model.may_slacken = True
    return estimate(model.residuals, prior, model.floors, starts)


def _slackened(model: DigitModel, guess: DigitParameters, share: float) -> DigitParameters:
    """Return the guess with such lengths that a tendon is slack in a share of the samples."""
    tensions = model.predict(guess).tensions[model.used]
    shortened = guess._replace(length=guess.length - _SHORTENING)
    internal = (model.predict(shortened).tensions[model.used] - tensions).mean(axis=0)
    internal = np.maximum(internal, 1e-9)  # [N] (T,) tensions that turn no joint
    lost = np.quantile((tensions / internal).min(axis=1), share) * internal
    no_play = np.zeros_like(guess.backlash)  # which the slack may have passed for
    return guess._replace(length=guess.length + lost / model.stiffness_for(guess), backlash=no_play)
