"""Notice a force sensor whose gain changes in mid-run, as when its amplifier is reset.

Its whole raw reading, with the tool's weight and the bias, then jumps by one factor. A knock can
do that too, but does not scale the noise of every axis by the same factor.
"""

import math

from tendon_control.core.algebra import add3, dot3, norm3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.safety.cross_check.state import GainWatch, Symptom

_SAMPLES = 100  # that give the noise to about a tenth
_LAST_SAMPLE = 400  # after a jump, by which the force law's answer to it has died down
_NOISE_MATCH = 1.5  # the ratio within which the noise must have changed as the reading did
_LEAST_FACTOR = 2.0  # up or down; a smaller change of the noise could be chance
_LEAST_LOAD = 4.0  # [thresholds] a smaller raw reading shows no factor
_OUTLIER = 5.0  # times the noise, at which a second difference is cut
_SIGN_MATCH = 0.05  # within which a factor counts as -1


@lean_kernel
def watch_gain(watch: GainWatch, raw: Floats, threshold: float) -> int:
    """Take a sensor's raw reading [N] (3,), and return GAIN_JUMPED or 0.

    `threshold` [N] is that of contact, which the noise does not reach.
    """
    change = add3(raw, watch.last, -1.0)
    if norm3(change) == 0.0:  # a slow sensor's sample is repeated
        return 0
    factor = _factor_of_jump(watch.last, raw, threshold)
    store3(watch.last, raw)
    if math.isnan(norm3(change)):
        return 0
    if factor != 0.0 and watch.samples >= _SAMPLES:
        watch.jump = factor
        watch.has_stayed = True
        watch.samples = 0
        store3(watch.jumped_to, raw)
        store3(watch.noise_before, watch.noise)
        store3(watch.last_change, (0.0, 0.0, 0.0))
        return 0

    watch.samples += 1
    for axis in range(3):
        size = abs(change[axis] - watch.last_change[axis])
        if watch.samples > _SAMPLES:
            size = min(size, max(_OUTLIER * watch.noise[axis], threshold))
        watch.noise[axis] += (size - watch.noise[axis]) / min(watch.samples, _SAMPLES)
    store3(watch.last_change, change)
    watch.has_stayed &= norm3(add3(raw, watch.jumped_to, -1.0)) < 2.0 * threshold
    is_due = watch.jump != 0.0 and _SAMPLES <= watch.samples <= _LAST_SAMPLE
    return Symptom.GAIN_JUMPED.value if is_due and _bears_out(watch) else 0


@lean_kernel
def _factor_of_jump(old: Floats, new: Floats, threshold: float) -> float:
    """Return the factor that turns one reading [N] (3,) into the next, if it is telling, or 0."""
    if not norm3(old) > _LEAST_LOAD * threshold:
        return 0.0
    factor = dot3(new, old) / dot3(old, old)
    is_parallel = norm3(add3(new, old, -factor)) < threshold * max(abs(factor), 1.0)
    is_scaled = factor > _LEAST_FACTOR or 0.0 < factor < 1.0 / _LEAST_FACTOR
    is_reversed = abs(factor + 1.0) < _SIGN_MATCH
    return factor if is_parallel and (is_scaled or is_reversed) else 0.0


@lean_kernel
def _bears_out(watch: GainWatch) -> bool:
    """Return whether the samples since a jump show that it was the gain's."""
    if watch.jump < 0.0 and not watch.has_stayed:  # the noise cannot show a change of sign
        return False
    for axis in range(3):
        expected = abs(watch.jump) * watch.noise_before[axis]
        if not expected / _NOISE_MATCH < watch.noise[axis] < expected * _NOISE_MATCH:
            return False
    return True
