"""Follow a sloped or curved surface while the reference slides a tip over it.

With n the wanted force's direction, the surface lies g . ds deeper after a step ds across n. That
much is added to the offset at once. What the force law still has to add shows the error in g, and
the steady part of that shows how g bends along the path.

Friction acts along the sliding direction t, so F less its part along t is the normal force. The law
is shown that in place of F . n, so it gets the size that the user asked for whatever the friction.
"""

import math

from tendon_control.control.impedance.state import BOUNCE_TIME, ForceLoop, TipState, is_rigid
from tendon_control.core.algebra import Triple, add3, clip, dot3, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel

_LEAST_SPEED = 5e-4  # [m/s] across n, from which a tip slides
_SETTLING_TIME = 0.1  # [s] after a touch, in which the offset moves to build up the force
_SLOPE_SHARE = 0.4  # of the force loop's bandwidth, at which g is learnt
_BEND_SHARE = 0.1  # likewise its bend
# [m/s] under which each is learnt more slowly, or noise would be taken for a slope.
_SLOPE_SPEED = 0.008
_BEND_SPEED = 0.03
_LARGE_ERROR = 0.05  # of the wanted force
_UNLEARNING = 20.0  # times the loop's bandwidth, for each further share of it
_STEEPEST = 1.5  # the largest |g|
_TIGHTEST_BEND = 100.0  # [1/m]
_SMOOTHING_TIME = 0.02  # [s] of the force from which the normal and the scale are taken
_SLIDING_DISTANCE = 5e-4  # [m] over which the normal turns to a new estimate
_FRICTION_ANGLES = (0.38, 0.85)  # [rad] the most that is believed at first, and after some way
_BELIEVING_DISTANCE = 0.05  # [m]
_LEAST_COSINE = 0.5  # between the normal and n
_CLEAR_TURN = 4.0  # times the contact threshold, by which friction must change to show a tangent
_FLATTER_THAN = 1.5  # times its change along n, likewise
_LEVEL_SINE = 0.12  # of a slope that such a change cannot tell from a level surface
_TURNING_TIME = 0.001  # [s] in which the normal then follows
# Within these cosines of F, about 3 and 6 degrees, a wanted force has the friction in it already.
_MATCHING = (0.9986, 0.9945)
_ZERO = (0.0, 0.0, 0.0)


@lean_kernel
def forget_slope(tip: TipState) -> None:
    """Take a newly touched surface to be square to the pressing direction."""
    slope = tip.slope
    store3(slope.gradient, _ZERO)
    store3(slope.bend, _ZERO)
    store3(slope.normal, tip.direction)
    store3(slope.force, tip.force)
    store3(slope.last_force, tip.force)
    slope.normal_share = 1.0
    slope.has_normal = False
    slope.slid = 0.0
    slope.is_sliding = False


@lean_kernel
def follow_slope(tip: TipState, loop: ForceLoop) -> None:
    """Move a pressing tip's offset along the slope, and put the normal force in its `force`."""
    slope = tip.slope
    n = tip.direction
    was_sliding = slope.is_sliding
    slope.is_sliding = False
    wanted = norm3(tip.wanted_force)
    if not slope.has_normal:
        store3(slope.normal, n)
    if not (tip.free_for <= BOUNCE_TIME and wanted > 0.0 and tip.estimate.was_asked):
        return
    step = add3(tip.reference_step, n, -dot3(n, tip.reference_step))
    if tip.free_for > 0.0:  # to find the surface again, it goes on downhill, but not uphill
        store3(slope.bend, _ZERO)
        store3(
            tip.integral_offset, add3(tip.integral_offset, n, max(dot3(slope.gradient, step), 0.0))
        )
        return
    change = add3(tip.force, slope.last_force, -1.0)
    store3(slope.last_force, tip.force)
    unsmoothed = add3(tip.force, slope.force, -1.0)
    store3(slope.force, add3(slope.force, unsmoothed, loop.dt / (loop.dt + _SMOOTHING_TIME)))
    length = norm3(step)
    if length > _LEAST_SPEED * loop.dt and tip.estimate.age > _SETTLING_TIME:
        slope.is_sliding = True
        if was_sliding:
            _learn_gradient(tip, loop, step)
        _doubt_gradient(tip, loop, step)
        _bound_descent(tip, scale3(step, 1.0 / length))
        rise = dot3(slope.gradient, step)
        store3(tip.integral_offset, add3(tip.integral_offset, n, rise))
        slope.last_depth = dot3(n, tip.integral_offset)
        move = add3(tip.reference_step, n, rise)
        slope.slid += length
        _turn_normal(tip, move, length / _SLIDING_DISTANCE)
        _heed_wanted_friction(tip, length / _SLIDING_DISTANCE)
    elif is_rigid(tip) and _is_friction_turning(tip, change):
        _learn_from_turn(tip, change, loop.dt)

    lean = add3(slope.normal, n, -1.0)
    correction = dot3(tip.force, lean) - (1.0 - slope.normal_share) * dot3(slope.force, lean)
    store3(tip.force, add3(tip.force, n, correction))


@lean_kernel
def _is_friction_turning(tip: TipState, change: Triple) -> bool:
    """Return whether a sudden `change` [N] of the force lies mostly across n.

    A rigid tip that presses on a slope slips along it. Each time that it backs off, the friction
    turns round, which shows a tangent. Taken for a change of F . n, it would make the tip chatter.
    """
    along = dot3(change, tip.direction)
    across = norm3(add3(change, tip.direction, -along))
    return across > max(_CLEAR_TURN * tip.threshold, _FLATTER_THAN * abs(along))


@lean_kernel
def _learn_from_turn(tip: TipState, tangent: Triple, dt: float) -> None:
    """Take the normal and the slope from a `tangent` that friction shows, unless it is level."""
    slope = tip.slope
    n = tip.direction
    is_level = abs(dot3(tangent, n)) < _LEVEL_SINE * norm3(tangent)
    if is_level and not slope.has_normal:
        return
    _turn_normal(tip, tangent, dt / (dt + _TURNING_TIME))
    if slope.slid == 0.0 and dot3(slope.normal, n) > math.sqrt(1.0 - _LEVEL_SINE**2 / 4):
        store3(slope.normal, n)
        slope.has_normal = False
    store3(slope.gradient, add3(n, slope.normal, -1.0 / dot3(slope.normal, n)))


@lean_kernel
def _learn_gradient(tip: TipState, loop: ForceLoop, step: Triple) -> None:
    """Move g, along the `step` [m], towards the slope that the tip has really followed."""
    slope = tip.slope
    length = norm3(step)
    heading = scale3(step, 1.0 / length)
    added = dot3(tip.direction, tip.integral_offset) - slope.last_depth  # [m] by the force law
    error = added / length
    speed = length / loop.dt
    share = _SLOPE_SHARE * tip.bandwidth * loop.dt * min(speed / _SLOPE_SPEED, 1.0)
    bend_share = _BEND_SHARE * tip.bandwidth * loop.dt * min(speed / _BEND_SPEED, 1.0) ** 2
    store3(slope.bend, add3(slope.bend, heading, bend_share * share * error / length))
    store3(slope.bend, _no_longer(scale3(slope.bend, 1.0), _TIGHTEST_BEND))
    gradient = add3(add3(slope.gradient, heading, share * error), slope.bend, length)
    store3(slope.gradient, _no_longer(gradient, _STEEPEST))


@lean_kernel
def _doubt_gradient(tip: TipState, loop: ForceLoop, step: Triple) -> None:
    """Unlearn a slope that makes a large force error worse as the tip takes a `step` [m].

    A surface that gives way or moves looks like a slope while it does, and the tip must not go on.
    """
    slope = tip.slope
    error = 1.0 - dot3(tip.force, slope.normal) / norm3(tip.wanted_force)  # as a share
    if abs(error) > _LARGE_ERROR:
        store3(slope.bend, _ZERO)
        if error * dot3(slope.gradient, step) < 0.0:
            share = _UNLEARNING * (abs(error) - _LARGE_ERROR) * tip.bandwidth * loop.dt
            store3(slope.gradient, scale3(slope.gradient, 1.0 - min(share, 1.0)))


@lean_kernel
def _bound_descent(tip: TipState, heading: Triple) -> None:
    """Allow no steeper a descent along the unit `heading` than the force's direction bears out.

    Downhill, the force leans back by the slope's angle, less that of friction. A surface that gives
    way would pass for a slope with ever more friction, so that is believed only after a while.
    """
    slope = tip.slope
    believed = min(slope.slid / _BELIEVING_DISTANCE, 1.0)
    friction_angle = _FRICTION_ANGLES[0] + believed * (_FRICTION_ANGLES[1] - _FRICTION_ANGLES[0])
    lean = math.atan2(dot3(slope.force, heading), dot3(slope.force, tip.direction))
    steepest = math.tan(clip(friction_angle - lean, 0.0, math.atan(_STEEPEST)))
    excess = dot3(slope.gradient, heading) - steepest
    if excess > 0.0:
        store3(slope.gradient, add3(slope.gradient, heading, -excess))
        store3(slope.bend, _ZERO)


@lean_kernel
def _turn_normal(tip: TipState, tangent: Triple, share: float) -> None:
    """Turn the normal, by a `share` of the way, towards the force's part across a `tangent`."""
    slope = tip.slope
    across = add3(slope.force, tangent, -dot3(slope.force, tangent) / dot3(tangent, tangent))
    if dot3(across, tip.direction) > max(tip.threshold, _LEAST_COSINE * norm3(across)):
        slope.has_normal = True
        turn = add3(scale3(across, 1.0 / norm3(across)), slope.normal, -1.0)
        normal = add3(slope.normal, turn, min(share, 1.0))
        store3(slope.normal, scale3(normal, 1.0 / norm3(normal)))


@lean_kernel
def _heed_wanted_friction(tip: TipState, share: float) -> None:
    """Go back to F . n, by a `share` of the way, if the wanted force has the friction in it."""
    slope = tip.slope
    cosine = dot3(slope.force, tip.direction) / max(norm3(slope.force), 1e-12)
    mismatch = clip((_MATCHING[0] - cosine) / (_MATCHING[0] - _MATCHING[1]), 0.0, 1.0)
    slope.normal_share += min(share, 1.0) * (mismatch - slope.normal_share)


@lean_kernel
def _no_longer(vector: Triple, longest: float) -> Triple:
    return scale3(vector, min(longest / max(norm3(vector), 1e-12), 1.0))
