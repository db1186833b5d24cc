"""Read a model's actuators: what each drives, how it is commanded, and within which limits."""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.model.mjcf.compiled import CompiledModel, kind_of

Bounds = tuple[float, float]
_UNBOUNDED = (-math.inf, math.inf)
_LONGEST_LAG = 1.0  # [s] that a robot file allows


class ModelMotor(NamedTuple):
    """An actuator, seen through its gear from the joint or the tendon that it drives."""

    actuator: int  # its id
    stiffness: float  # [N m/rad or N/m] of a position servo; 0 if its command is an effort
    positions: (
        Bounds  # [rad or m] the joint's positions or tendon's lengths that a servo may aim at
    )
    efforts: Bounds  # [N m or N] on the joint, or along the tendon, where a pull is negative
    lag: float | None  # [s] of its activation, if it has one


class ModelMotors(NamedTuple):
    """The actuators that can be used, by the id of what each drives."""

    of_joint: dict[int, ModelMotor]
    of_tendon: dict[int, ModelMotor]


def read_motors(compiled: CompiledModel) -> ModelMotors:
    """Return the first actuator of each of the robot's joints and tendons, and note the rest."""
    model = compiled.model
    motors = ModelMotors({}, {})
    for actuator, transmission in enumerate(model.actuator_trntype):
        kind = kind_of("mjtTrn", transmission)
        target = int(model.actuator_trnid[actuator, 0])
        on_joint = kind in ("joint", "jointinparent") and target in compiled.joints
        if not (on_joint or kind == "tendon"):
            compiled.note("left out, as it drives no hinge, slide or tendon", "actuator", actuator)
            continue
        known = motors.of_joint if on_joint else motors.of_tendon
        if target in known:
            compiled.note("left out, as another drives the same thing", "actuator", actuator)
        elif motor := _motor(compiled, actuator):
            known[target] = motor
    return motors


def overlap(first: Bounds, second: Bounds) -> Bounds:
    """Return the range that two have in common."""
    return float(max(first[0], second[0])), float(min(first[1], second[1]))


def _motor(compiled: CompiledModel, actuator: int) -> ModelMotor | None:
    """Return an actuator, or None if it has no effect.

    Its force is gain x control + bias[0] + bias[1] x length + bias[2] x velocity, where its length
    is its gear times the joint's position or the tendon's length.
    """
    model = compiled.model
    # Before MuJoCo 4, each actuator had one control and one output.
    control = model.actuator_ctrladr[actuator] if hasattr(model, "actuator_ctrladr") else actuator
    output = model.actuator_outadr[actuator] if hasattr(model, "actuator_outadr") else actuator
    gear = float(model.actuator_gear[output, 0])
    gain = float(model.actuator_gainprm[actuator, 0])
    gain_kind = kind_of("mjtGain", model.actuator_gaintype[actuator])
    bias_kind = kind_of("mjtBias", model.actuator_biastype[actuator])
    dynamics = kind_of("mjtDyn", model.actuator_dyntype[actuator])
    offset, per_length, per_speed = model.actuator_biasprm[actuator, :3] * (bias_kind == "affine")
    if gear == 0 or (gain_kind == "fixed" and gain == 0):
        compiled.note("left out, as its gear or gain is zero", "actuator", actuator)
        return None

    is_limited = model.actuator_ctrllimited[control]
    controls = tuple(model.actuator_ctrlrange[control]) if is_limited else _UNBOUNDED
    is_limited = model.actuator_forcelimited[actuator]
    forces = tuple(model.actuator_forcerange[actuator]) if is_limited else _UNBOUNDED
    lag = None
    if dynamics in ("filter", "filterexact", "muscle"):
        lag = min(float(model.actuator_dynprm[actuator, 0]), _LONGEST_LAG)
    is_plain = gain_kind == "fixed" and bias_kind in ("none", "affine")
    is_plain &= dynamics in ("none", "filter", "filterexact")

    if gain_kind == "muscle":
        compiled.note("taken as a motor that pulls with its peak force", "actuator", actuator)
        peak, scale = model.actuator_gainprm[actuator, 2:4]
        peak = peak if peak >= 0 else scale / max(model.actuator_acc0[output], 1e-15)
        efforts = _scaled(overlap((-peak, 0.0), forces), gear)
        return ModelMotor(actuator, 0.0, _UNBOUNDED, efforts, lag)
    if is_plain and per_length < 0:
        positions = _scaled(_scaled(controls, gain, offset), -1 / (per_length * gear))
        stiffness = float(-per_length * gear**2)
        return ModelMotor(actuator, stiffness, positions, _scaled(forces, gear), lag)
    if is_plain and per_length == per_speed == 0:
        efforts = _scaled(overlap(_scaled(controls, gain, offset), forces), gear)
        return ModelMotor(actuator, 0.0, _UNBOUNDED, efforts, lag)
    compiled.note("taken as a position servo, as its law is not supported", "actuator", actuator)
    return ModelMotor(actuator, math.inf, _UNBOUNDED, _scaled(forces, gear), lag)


def _scaled(bounds: tuple[float, ...], factor: float, offset: float = 0.0) -> Bounds:
    """Return the range of factor x + offset."""
    lower, upper = np.sort(np.multiply(bounds, factor) + offset).tolist()
    return lower, upper
