"""From a group's wanted torque to commands for the motors that wind its tendons.

With A the motors' moment arms and D their stiffnesses, a pull p has a part that makes torque, and
an internal part N p in the null space of A, which makes none:

    N = I - D A' (A D A')^-1 A

An effort motor is told its pull. A position motor, which has no net pull at x0, is told

    x = x0(Q) + ((I - N) p_holding + N p) / D + lead A' dQ/dt + correction

The stretch that a contact force causes is left out, since the force loop finds it whatever the
true stiffness. Tension sensors move `correction` only along N, so they never fight that loop.
Joint sensors move it along A' while the tips are free: slowly at rest, and in a move by as much
as wrong moment arms could explain, so that a contact which is not yet felt is never pushed against.
"""

import math
from typing import NamedTuple

from tendon_control.control.tendons.state import SplitPull, TensionState
from tendon_control.core.algebra import cholesky, cholesky_solve, clip
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.dynamics.tensions import Winding, distribute, group_dofs, group_motors

BRACE_TIME = 0.015  # [s] the time constant with which the internal tension rises
RELAX_TIME = 0.3  # [s] the one with which it falls
_SENSED_SHARE = 0.4  # of a change in it that is fed forward, where sensors will see to the rest
_NEAR_SLACK = 0.3  # of the way from a tendon's lowest tension to its floor
_URGENCY = 2.5  # times the tension rate, while a tendon is near slack or over its highest
_MOST_TENSION_GAIN = 0.1  # the share of a tension error that one tick may correct
_LIMITED_SHARE = 0.25  # of the tension rate, while a motor is at a limit
_STILL = 0.1  # [rad/s]; any faster, and a sensor's delay would look like a pose error
_LEARNING_RATE = 40.0  # [1/s] at which a moving finger's pose error is corrected
_WORST_ARMS = 0.3  # the share of a tendon's travel that this may add to it
_MOST_CORRECTION = 0.005  # [m]
_ESTIMATE_ALLOWANCE = 1.04  # times the highest planned tension, that an estimate may reach
_LEAST_READY = 0.2  # the share of the wanted force that is allowed whatever the sensors show
_LEAST_UNLOADING = 1e-6  # [N] by which pressing must lower a pull, for it to risk going slack
_LEAST_INTERNAL = 1e-3  # [N] below which a motor has no opponent to brace against


class _CorrectionGains(NamedTuple):
    """The share of each error that one tick removes, in one group."""

    smoothing: float  # of the wanted internal pull minus the smoothed one
    tension: float  # of the smoothed internal pull minus the measured one
    trim: float  # of the pose error
    learning: float  # of the pose error that the motors' own lag does not explain
    has_sensors: bool  # whether the tensions are measured


@lean_kernel
def command_group(
    winding: Winding,
    state: TensionState,
    group: int,
    tensions: Floats,
    estimates: Floats,
    touching: bool,
) -> tuple[float, float]:
    """Fill in `planned_pull` and `command` for the motors of one group.

    Args:
        winding: At this tick's pose. Its motors' pulls are overwritten.
        state: With this tick's torques and demands. Its motors are updated.
        group: Which of the winding's groups.
        tensions: [N] (T,) measured; NaN without sensors.
        estimates: [N] (T,) the highest that safety finds credible; NaN if it does not say.
        touching: Whether a tip that the group moves is in contact.

    Returns:
        The scale, from 0 to 1, of the torque that the tendons can give; and the share of that
        which the internal tension can bear as it is now, so that the force does not rise ahead of
        it and slacken a tendon.
    """
    if is_effort_driven(winding, state, group):
        return _command_efforts(winding, state, group), 1.0
    scale = _plan_pulls(winding, state, group)
    has_sensors = math.isfinite(tensions[0])
    if has_sensors:
        _measure_pulls(winding, state, group, tensions)
    else:
        _infer_pulls(winding, state, group)
    _factor_stiffness(winding, group, state.spare_matrix)
    _find_internal_part(winding, state, group, state.holding_pulls)
    _find_internal_part(winding, state, group, state.pressing_pulls)
    _find_internal_part(winding, state, group, state.measured_pulls)
    _find_unexplained_errors(winding, state, group)
    _heed_estimates(winding, state, group, tensions, estimates)
    gains = _choose_gains(winding, state, group, tensions, touching)
    _command_positions(winding, state, group, gains, touching)
    return scale, _ready_share(winding, state, group) if has_sensors else 1.0


@lean_kernel
def is_effort_driven(winding: Winding, state: TensionState, group: int) -> bool:
    """Return whether a group's motors are told pulls. They are all of one kind."""
    first_motor: int = group_motors(winding, group)[0]
    return state.motors[first_motor].effort_driven


@lean_kernel
def _command_efforts(winding: Winding, state: TensionState, group: int) -> float:
    """Command the pulls for the dynamics controller's torque, and return its scale."""
    moving_torque = state.spare_vector
    for dof in group_dofs(winding, group):
        moving_torque[dof] = state.demands[dof].torque - state.holding_torque[dof]
    scale = distribute(winding, group, state.holding_torque, moving_torque)
    for i in group_motors(winding, group):
        state.motors[i].planned_pull = winding.motors[i].pull
        state.motors[i].command = winding.motors[i].pull
    return scale


@lean_kernel
def _is_pressing(winding: Winding, state: TensionState, group: int) -> bool:
    """Return whether a wanted force loads any of the group's joints."""
    is_pressing = False
    for dof in group_dofs(winding, group):
        is_pressing |= state.contact_torque[dof] != 0.0
    return is_pressing


@lean_kernel
def _plan_pulls(winding: Winding, state: TensionState, group: int) -> float:
    """Fill in the totals of the holding and the pressing pulls, and return the torque's scale."""
    no_torque = state.spare_vector
    for dof in group_dofs(winding, group):
        no_torque[dof] = 0.0
    scale = distribute(winding, group, state.holding_torque, no_torque)
    for i in group_motors(winding, group):
        state.holding_pulls[i].total = winding.motors[i].pull
    if _is_pressing(winding, state, group):
        scale = distribute(winding, group, state.holding_torque, state.contact_torque)
    for i in group_motors(winding, group):
        state.pressing_pulls[i].total = winding.motors[i].pull
    return scale


@lean_kernel
def _measure_pulls(winding: Winding, state: TensionState, group: int, tensions: Floats) -> None:
    """Fill in the totals of the measured pulls, p = W' f, from the tensions f [N] (T,)."""
    for i in group_motors(winding, group):
        pull = 0.0
        for t in range(len(tensions)):
            if winding.tendons[t].motor == i:
                pull += winding.tendons[t].ratio * tensions[t]
        state.measured_pulls[i].total = pull


@lean_kernel
def _infer_pulls(winding: Winding, state: TensionState, group: int) -> None:
    """Without sensors, take the pulls that the model expects, so a correction along N fades."""
    for i in group_motors(winding, group):
        motor = state.motors[i]
        corrected = winding.motors[i].stiffness * motor.correction
        state.measured_pulls[i].total = motor.internal_pull + corrected


@lean_kernel
def _factor_stiffness(winding: Winding, group: int, factor: Floats) -> None:
    """Fill the leading block of `factor` with the Cholesky factor of the group's A D A'."""
    arms = winding.arms
    dofs = group_dofs(winding, group)
    for row in range(len(dofs)):
        for column in range(row + 1):
            total = 0.0
            for i in group_motors(winding, group):
                total += arms[dofs[row], i] * winding.motors[i].stiffness * arms[dofs[column], i]
            factor[row, column] = total
        # There may be fewer motors than joints, and the matrix is then singular.
        factor[row, row] = factor[row, row] * (1.0 + 1e-10) + 1e-20
    cholesky(factor, len(dofs))


@lean_kernel
def _find_internal_part(
    winding: Winding, state: TensionState, group: int, pulls: RecordArray[SplitPull]
) -> None:
    """Fill in N p from p, with the factor that `_factor_stiffness` left in `spare_matrix`."""
    arms = winding.arms
    dofs = group_dofs(winding, group)
    deflection = state.spare_vector  # first the torque A p, and then (A D A')^-1 A p
    for row in range(len(dofs)):
        deflection[row] = 0.0
        for i in group_motors(winding, group):
            deflection[row] += arms[dofs[row], i] * pulls[i].total
    cholesky_solve(state.spare_matrix, len(dofs), deflection)
    for i in group_motors(winding, group):
        internal = pulls[i].total
        for row in range(len(dofs)):
            internal -= winding.motors[i].stiffness * arms[dofs[row], i] * deflection[row]
        pulls[i].internal = internal


@lean_kernel
def _heed_estimates(
    winding: Winding, state: TensionState, group: int, tensions: Floats, estimates: Floats
) -> None:
    """Give up as much internal pull as keeps the tendons in bounds if their sensors read too low.

    Otherwise a sensor that reads too little would have its tendon reeled in without end.
    """
    excess = 0.0  # [N] of the tautest tendon, by the estimate, once it bears the wanted force
    strongest = _LEAST_INTERNAL
    for i in group_motors(winding, group):
        pressing = state.pressing_pulls[i]
        strongest = max(strongest, abs(pressing.internal))
        for t, tendon in enumerate(winding.tendons):
            unsensed = estimates[t] - tensions[t]
            if tendon.motor == i and unsensed > 0.0:
                planned = tendon.unpulled + tendon.share * pressing.total
                excess = max(excess, planned + unsensed - _ESTIMATE_ALLOWANCE * tendon.highest)
    for i in group_motors(winding, group):
        state.motors[i].forgone_pull = excess * state.pressing_pulls[i].internal / strongest


@lean_kernel
def _is_near_a_bound(winding: Winding, group: int, tensions: Floats) -> bool:
    """Return whether a measured tension [N] of the group is nearly slack, or over its highest."""
    is_near = False
    for i in group_motors(winding, group):
        for t in range(len(tensions)):
            tendon = winding.tendons[t]
            if tendon.motor == i:
                nearly_slack = tendon.lowest + _NEAR_SLACK * (tendon.floor - tendon.lowest)
                is_near |= not nearly_slack < tensions[t] < tendon.highest
    return is_near


@lean_kernel
def _choose_gains(
    winding: Winding, state: TensionState, group: int, tensions: Floats, touching: bool
) -> _CorrectionGains:
    """Return how much of each correction this tick makes in a group."""
    loop = state.loop[0]
    dt = loop.dt
    growth = 0.0  # positive if the internal tension is to rise
    for i in group_motors(winding, group):
        wanted = state.pressing_pulls[i].internal
        growth += wanted * (wanted - state.motors[i].internal_pull)
    smoothing = dt / (dt + (BRACE_TIME if growth > 0.0 else RELAX_TIME))

    has_sensors = math.isfinite(tensions[0])
    is_urgent = has_sensors and _is_near_a_bound(winding, group, tensions)
    tension_rate = loop.tension_rate * (_URGENCY if is_urgent else 1.0)
    tension_gain = min(tension_rate * dt, _MOST_TENSION_GAIN)

    speed = 0.0
    for dof in group_dofs(winding, group):
        speed = max(speed, abs(state.demands[dof].velocity))
    is_free = not (touching or is_urgent or _is_pressing(winding, state, group))
    trim_gain = loop.trim_rate * dt if is_free else 0.0
    trim_gain /= 1.0 + (speed / _STILL) ** 2

    learning_gain = 0.0 if touching or loop.trim_rate == 0.0 else min(_LEARNING_RATE * dt, 0.2)

    for i in group_motors(winding, group):
        if state.motors[i].limited:  # anti-windup
            trim_gain = 0.0
            tension_gain *= _LIMITED_SHARE
    return _CorrectionGains(smoothing, tension_gain, trim_gain, learning_gain, has_sensors)


@lean_kernel
def _command_positions(
    winding: Winding, state: TensionState, group: int, gains: _CorrectionGains, touching: bool
) -> None:
    """Advance the internal pull and the correction of a group's motors, and command each x.

    x [m] is the length that a motor has reeled in, by the formula at the top of this file. While a
    tip of the group is `touching`, the planned pull includes the contact force; x never does.
    """
    loop = state.loop[0]
    for i in group_motors(winding, group):
        motor = state.motors[i]
        stiffness = winding.motors[i].stiffness
        holding = state.holding_pulls[i]
        pressing = state.pressing_pulls[i]
        measured = state.measured_pulls[i]

        if loop.taking_over:
            motor.internal_pull = measured.internal if gains.has_sensors else holding.internal
        internal_change = gains.smoothing * (pressing.internal - motor.internal_pull)
        motor.internal_pull += internal_change
        free_pull = holding.total - holding.internal + motor.internal_pull
        contact_pull = pressing.total - pressing.internal + motor.internal_pull
        motor.planned_pull = contact_pull if touching else free_pull

        travel_rate = 0.0  # [m/s]
        travel_error = 0.0  # [m]
        for dof in group_dofs(winding, group):
            travel_rate += winding.arms[dof, i] * state.demands[dof].velocity
            travel_error += winding.arms[dof, i] * state.demands[dof].position_error
        lead = loop.period + loop.link_delay + motor.lag
        feedforward = winding.motors[i].unpulled + free_pull / stiffness + lead * travel_rate

        if loop.taking_over:
            motor.correction = motor.applied - feedforward
        else:
            extra_pull = gains.tension * (
                motor.internal_pull - motor.forgone_pull - measured.internal
            )
            if gains.has_sensors:
                extra_pull -= (1.0 - _SENSED_SHARE) * internal_change
            largest = max(_MOST_CORRECTION, abs(motor.correction))  # a take-over may leave more
            motor.correction += extra_pull / stiffness + gains.trim * travel_error
            motor.correction += _learn_arms(winding, state, group, i, gains.learning)
            motor.correction = clip(motor.correction, -largest, largest)
        motor.command = feedforward + motor.correction


@lean_kernel
def _learn_arms(winding: Winding, state: TensionState, group: int, i: int, gain: float) -> float:
    """Return this tick's correction [m] of motor `i` for moment arms that are not the file's.

    The joints' lag behind their command is compared with the motors' own, so a delay that both
    share is no error. `gain` is the share of the difference that is to be removed.
    """
    loop = state.loop[0]
    speed = 0.0  # [m/s] of the tendon, were every joint to move it the same way
    step = 0.0
    for dof in group_dofs(winding, group):
        demand = state.demands[dof]
        speed += abs(winding.arms[dof, i]) * min(
            abs(demand.velocity), abs(demand.measured_velocity)
        )
        step += winding.arms[dof, i] * demand.unexplained_error
    most = _WORST_ARMS * speed * loop.dt
    return clip(gain * step, -most, most)


@lean_kernel
def _find_unexplained_errors(winding: Winding, state: TensionState, group: int) -> None:
    """Fill in each joint's pose error, less the part that the motors' trail stands for.

    It uses the factor of A D A' that `_factor_stiffness` left in `spare_matrix`.
    """
    loop = state.loop[0]
    dofs = group_dofs(winding, group)
    turn = state.spare_vector  # first A D trail, and then the joints' turn (A D A')^-1 A D trail
    for row in range(len(dofs)):
        turn[row] = 0.0
    for i in group_motors(winding, group):
        motor = state.motors[i]
        travel_rate = 0.0
        for dof in dofs:
            travel_rate += winding.arms[dof, i] * state.demands[dof].velocity
        trail = motor.applied - motor.position - (loop.link_delay + motor.lag) * travel_rate
        for row in range(len(dofs)):
            turn[row] += winding.arms[dofs[row], i] * winding.motors[i].stiffness * trail
    cholesky_solve(state.spare_matrix, len(dofs), turn)
    for row in range(len(dofs)):
        demand = state.demands[dofs[row]]
        demand.unexplained_error = demand.position_error - turn[row]


@lean_kernel
def _ready_share(winding: Winding, state: TensionState, group: int) -> float:
    """Return the share of the contact torque that the measured internal tension keeps taut."""
    ready = 1.0
    for i in group_motors(winding, group):
        pressing = state.pressing_pulls[i]
        holding_part = state.holding_pulls[i].total - state.holding_pulls[i].internal
        unloading = holding_part - pressing.total + pressing.internal
        if unloading > _LEAST_UNLOADING and abs(pressing.internal) > _LEAST_INTERNAL:
            spare = holding_part + state.measured_pulls[i].internal - winding.motors[i].lowest
            ready = min(ready, max(spare / unloading, _LEAST_READY))
    return ready
