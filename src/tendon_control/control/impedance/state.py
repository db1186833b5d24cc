"""What the force loop knows of each tip. Vectors are in the root link's frame.

A tip's target is Xr = Xd + Xf + dX: the reference, a filtered offset and an integral offset.
"""

from tendon_control.core.algebra import Triple, add3, dot3, rotate3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Matrix3, Record, Vector3

BOUNCE_TIME = 0.1  # [s]; a shorter loss of contact keeps what was learnt
_RIGID = 1e-9  # [m/N] the trace of C below which a robot has no elastic part


class ForceLoop(Record):
    """The clock and the settings that all tips and all laws share."""

    period: float  # [s] between ticks
    last_t: float  # [s] the time of the tick before
    dt: float  # [s] by which this tick advances
    approach_speed: float  # [m/s] the most, while nothing is touched
    travel: float  # [m] that a tip may go without finding half the wanted force
    least_compliance: float  # [m/N] of the stiffest surface that may be touched
    estimates_at: int  # where the estimates that are logged start in a tick
    normals_at: int  # likewise, the surfaces' normals


class TipModel(Record):
    """What the robot file says of one tip."""

    link: int  # its place in `robot.links`
    first_motor: int  # the place in `robot.actuators` of a motor that moves it, to name in a fault
    motor_lag: float  # [s] the time constant of its slowest motor
    has_joint_sensors: bool  # without them, the surface's yield cannot be told from the tendons'
    underactuated: bool  # it has too few motors to steer its force
    effort_driven: bool  # its motors take efforts, so the dynamics controller does the pressing


class LatencyFit(Record):
    """The least-squares fit of how long a tip's motors trail their commands."""

    trail_by_velocity: float  # [s^2] the fading integral of trail x velocity
    velocity_squared: float  # [s] the fading integral of velocity^2
    latency: float  # [s] their ratio, once the motors have moved enough


class ContactEstimate(Record):
    """What has been learnt since a touch. Scalar positions and forces are along n."""

    surface_compliance: float  # [m/N] b
    tendon_scale: float  # a: the tendons' true compliance, over the model's
    lag: int  # [ticks] d, from a command to its force
    first_lag: int  # [ticks] what d was taken to be at the touch
    proven_lag: float  # [s] d at the end of the last touch, which is kept; inf before the first
    age: float  # [s] of contact since the touch
    ticks: int  # the same, counted
    was_asked: bool  # whether more than zero force was wanted at the touch
    sense: float  # 1 if the force had to rise from there, and -1 if it had to fall
    position_at_touch: float  # [m]
    force_at_touch: float  # [N]
    indentation: float  # [m] how far the tip is past where it touched
    swing: float  # [N] the furthest that the force has been from its value at the touch
    reached_for: float  # [s] since the force first reached the wanted one; 0 until then
    rise_sum: float  # [N] the sum over the ticks of the force's rise since the touch
    rise_squares: float  # [N^2] the sum of its square


class SlopeEstimate(Record):
    """The surface under a tip that the reference slides over it."""

    gradient: Vector3  # g, across n: the surface lies g . ds deeper after a move ds across n
    bend: Vector3  # [1/m] the change of g for each metre slid
    normal: Vector3  # the unit vector into the surface
    force: Vector3  # [N] F, smoothed
    last_force: Vector3  # [N] F a tick ago
    slid: float  # [m] since the touch
    has_normal: bool  # whether friction has shown that; until then it is n
    normal_share: float  # 1 to control the normal force, and 0 to control F . n
    is_sliding: bool
    last_depth: float  # [m] the offset dX along n, before the law last moved it


class SlidingWatch(Record):
    """How a sliding tip's force answers it, from which the surface's compliance is followed."""

    force_power: float  # [N^2] the mean square of the force's second difference
    position_power: float  # [m^2] of the position's
    cross_power: float  # [N m] the mean of their product
    error: float  # [N] along n, a tick ago
    too_light_ago: float  # [s] since it was last large and positive
    too_hard_ago: float  # [s] likewise, negative
    error_for: float  # [s] that it has been large, and of one sign


class StictionWatch(Record):
    """Whether pushing has any effect, since the force error last became small."""

    error: Vector3  # [N] smoothed
    position: Vector3  # [m] of the tip, smoothed
    first_position: Vector3  # [m] that position then
    first_error: float  # [N] the size of that error then
    pushed: Vector3  # [N] by which the pushing since then should have changed the force
    stuck: bool


class OscillationWatch(Record):
    """The sign changes of the force error, which reveal a loop whose gain is too high."""

    gain_scale: float  # 1, or less after an oscillation
    error_sign: float  # of the last large error; 0 before the first
    since_reversal: float  # [s] since that sign changed
    reversals: int  # how many times in a row it changed at the loop's own pace


class SlipAnchor(Record):
    """Where the `adaptive` law holds a tip sideways. Points are relative to the reference Xd."""

    point: Vector3  # [m] where the tip belongs
    point_at_touch: Vector3  # [m]
    slip: Vector3  # [m] s: how far the tip is from `point`, smoothed
    is_placed: bool  # whether `point` has been put where the tip came to rest


class PaperLawState(Record):
    """The states of the `fixed` and `seraji` laws, axis by axis."""

    filter_velocity: Vector3  # [m/s] the rate of Xf
    integral: Vector3  # [m] g
    kp: Vector3  # [m/N] the adaptive gain on the force error
    kv: Vector3  # [s] the adaptive gain on the tip's velocity


class TipState(Record):
    """One tip of the force loop."""

    model: TipModel

    # Measured or given in each tick.
    wanted_force: Vector3  # [N] Fd; NaN if no force is asked for
    force: Vector3  # [N] F, which the tip applies
    position: Vector3  # [m] X
    velocity: Vector3  # [m/s]
    threshold: float  # [N] the least force that counts as contact, by its noise
    is_blended: bool  # F draws on the model's estimate, so it is likely to be quick
    sensor_lag: float  # [s] by which its sensor trails the model's estimate; 0 if unknown
    smoothing: float  # [s] by which F is known to be late, if not
    reference: Vector3  # [m] Xd
    reference_step: Vector3  # [m] its change since the last tick
    shortfall: Vector3  # [m] the last target, minus where the joints' command put the tip
    compliance: Matrix3  # [m/N] C: how the tip yields with its motors held, by the robot file
    touching: bool  # its sensor feels a contact
    gripping: bool  # the grasp optimizer has it hold an object
    waits: bool  # safety doubts its force sensor, so its offset stays where it is
    limited_for: float  # [s] that one of its motors has been at a limit
    link_lag: float  # [s] that the link to the motors and back adds

    # The output.
    filtered_offset: Vector3  # [m] Xf
    integral_offset: Vector3  # [m] dX

    # What all laws share.
    direction: Vector3  # n: the unit vector along which it presses
    travelled: float  # [m] along n without finding half the wanted force
    free_for: float  # [s] since it last pressed; 0 while it does
    last_force: float  # [N] |F| a tick ago
    last_offset: Vector3  # [m] Xf + dX as this tick began
    complying: bool  # in this tick it approaches, presses or returns: it is neither held nor grips
    needs_law: bool  # in this tick it presses, so the law moves its offset
    bandwidth: float  # [rad/s] of its force loop; 0 if the law does not say, which learns no slope
    law_is_new: bool  # the law has yet to move it since a touch, a reset or a change of law

    newest_sample: int  # its place in the tip's history
    latency_fit: LatencyFit
    estimate: ContactEstimate
    oscillation: OscillationWatch
    anchor: SlipAnchor
    stiction: StictionWatch
    slope: SlopeEstimate
    sliding_watch: SlidingWatch
    paper: PaperLawState


@lean_kernel
def total_offset(tip: TipState) -> Triple:
    """Return Xf + dX [m], in the root link's frame."""
    return add3(tip.filtered_offset, tip.integral_offset, 1.0)


@lean_kernel
def force_error(tip: TipState) -> Triple:
    """Return Fd - F [N], in the root link's frame."""
    return add3(tip.wanted_force, tip.force, -1.0)


@lean_kernel
def is_rigid(tip: TipState) -> bool:
    """Return whether the tip does not yield at all with its motors held, as on a geared arm."""
    return bool(tip.compliance[0, 0] + tip.compliance[1, 1] + tip.compliance[2, 2] < _RIGID)


@lean_kernel
def compliance_along(tip: TipState) -> float:
    """Return n' C n [m/N]: the model's compliance along the pressing direction."""
    return dot3(tip.direction, rotate3(tip.compliance, tip.direction))
