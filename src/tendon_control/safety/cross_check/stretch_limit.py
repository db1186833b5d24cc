"""Bound what the commands alone can cause: no motor reels a tendon past its upper bound."""

import math

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.safety.command_limits import MotorLimits
from tendon_control.safety.cross_check.comparisons import PATIENCE, suspect
from tendon_control.safety.cross_check.state import Checks, Symptom

_USABLE_SHARE = 0.96  # of a tendon's bound; the rest is for what rings and what is on its way
_STUCK_TIME = 0.3  # [s]
_STUCK_GAP = 5e-5  # [m] by which a motor at rest stays behind its command, besides two steps


@lean_kernel
def limit_stretch(checks: Checks, limits: RecordArray[MotorLimits], arms: Floats) -> None:
    """Shorten each tendon motor's travel to where the tautest tendon of its group is at its bound.

    The filter on the commands brakes in time for the ends of the travel, and never pulls a motor
    back. Reeling in one tendon loads its antagonists too, so a group shares its headroom.

    Args:
        checks: With this tick's estimates.
        limits: (A,) whose `lower` and `upper` are set.
        arms: [m] (d, T) the tendons' moment arms.
    """
    state = checks.state
    at = checks.places[0]
    for group in checks.groups:
        group.headroom = math.inf
    for tendon in checks.tendons:
        group = checks.groups[tendon.group]
        stiffest = tendon.stiffness * (1.0 + checks.tolerances[0].model_error)
        spare = (_USABLE_SHARE * tendon.bound - tendon.estimate) / stiffest
        group.headroom = min(group.headroom, spare)
        if tendon.by_position and tendon.motor >= 0:
            limits[tendon.motor].lower = checks.motors[tendon.motor].travel_lower
            limits[tendon.motor].upper = checks.motors[tendon.motor].travel_upper

    age = state[at.t] - state[at.measured_at]
    for index, tendon in enumerate(checks.tendons):
        if not tendon.by_position or tendon.motor < 0:
            continue
        taken_up = 0.0  # [m/s] by the joints, which stretches nothing
        for dof in range(len(arms)):
            taken_up += arms[dof, index] * state[at.joint_velocity + dof]
        limit = limits[tendon.motor]
        braking_time = abs(limit.velocity) / limit.acceleration
        ahead = max(taken_up, 0.0) * (checks.motors[tendon.motor].lead + age + braking_time)
        headroom = checks.groups[tendon.group].headroom
        # Near its bound, joints that still move are being stopped by something.
        ahead *= clip(2.0 * headroom * tendon.stiffness / tendon.bound, 0.0, 1.0) ** 2
        room = (headroom + ahead) / tendon.ratio
        end = state[at.motor_position + tendon.motor] + room
        if tendon.ratio > 0.0:
            limit.upper = min(limit.upper, end)
        else:
            limit.lower = max(limit.lower, end)


@lean_kernel
def check_held_back(
    checks: Checks, limits: RecordArray[MotorLimits], wanted: Floats, dt: float
) -> tuple[int, int]:
    """Notice a motor that the bound on its stretch has held back, and that will not recover.

    Args:
        checks: The suspicions of its motors are updated.
        limits: (A,) as `limit_stretch` left them.
        wanted: [m] (A,) the stages' commands.
        dt: [s] since the last tick.

    Returns:
        A Symptom and its subject, or zeros.
    """
    state = checks.state
    at = checks.places[0]
    for index, tendon in enumerate(checks.tendons):
        if not tendon.by_position or tendon.motor < 0:
            continue
        motor = checks.motors[tendon.motor]
        limit = limits[tendon.motor]
        reeling = math.copysign(1.0, tendon.ratio)
        end = limit.upper if reeling > 0.0 else limit.lower
        by_stretch = end != (motor.travel_upper if reeling > 0.0 else motor.travel_lower)
        excess = reeling * (wanted[tendon.motor] - end) if by_stretch else 0.0
        behind = state[at.applied + tendon.motor] - state[at.motor_position + tendon.motor]

        is_still = motor.recent_speed * (motor.lead + _STUCK_TIME) < _STUCK_GAP
        stuck = excess > 0.0 and is_still and reeling * behind > _STUCK_GAP + 2.0 * motor.step
        motor.stuck_for = suspect(motor.stuck_for, stuck, dt)
        if motor.stuck_for > _STUCK_TIME:
            return Symptom.MOTOR_ASTRAY.value, tendon.motor
        is_taut = checks.groups[tendon.group].headroom * tendon.stiffness < 0.1 * tendon.bound
        far_past = is_taut and excess * abs(tendon.ratio) * tendon.stiffness > 0.5 * tendon.bound
        motor.held_back_for = suspect(motor.held_back_for, far_past, dt)
        if motor.held_back_for > 2.0 * PATIENCE:
            return Symptom.OVERSTRETCHED.value, index
    return 0, 0
