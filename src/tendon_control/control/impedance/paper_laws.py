"""The `fixed` and `seraji` laws: the two of Chen and Han (2014). Each axis is on its own."""

from tendon_control.control.impedance.batch_law import BatchLaw
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.impedance.state import ForceLoop, TipState
from tendon_control.core.compiled import bind, lean_kernel
from tendon_control.core.records import One, Record, RecordArray, Vector3


class PaperGains(Record):
    """The gains of both laws. Vectors have one entry for each of the root link's axes."""

    mass: Vector3  # [kg] Md
    damping: Vector3  # [N s/m] Bd
    stiffness: Vector3  # [N/m] Kd
    force_weight: float  # wp
    velocity_weight: float  # wv
    alpha: float  # the adaptation gain of g
    beta: float  # that of kp
    gamma: float  # that of kv
    integral_leakage: float  # [1/s] sigma1
    kp_leakage: float  # [1/s] sigma2
    kv_leakage: float  # [1/s] sigma3


def paper_gains(settings: ImpedanceSettings) -> One[PaperGains]:
    """Return the gains that an `impedance` section gives."""
    seraji = settings.seraji
    integral_leakage, kp_leakage, kv_leakage = seraji.sigma
    return PaperGains.one(
        mass=settings.mass,
        damping=settings.damping,
        stiffness=settings.stiffness,
        force_weight=seraji.force_weight,
        velocity_weight=seraji.velocity_weight,
        alpha=seraji.alpha,
        beta=seraji.beta,
        gamma=seraji.gamma,
        integral_leakage=integral_leakage,
        kp_leakage=kp_leakage,
        kv_leakage=kv_leakage,
    )


@lean_kernel
def impedance_filter(tip: TipState, gains: PaperGains, dt: float) -> None:
    """Advance the filter Md Xf'' + Bd Xf' + Kd Xf = Fd - F.

    The step is implicit Euler, so that the filter itself is stable with any gains.

    Args:
        tip: Its `filtered_offset` Xf [m] and that offset's velocity are updated.
        gains: Md, Bd and Kd.
        dt: [s] since the last tick.
    """
    offset = tip.filtered_offset
    velocity = tip.paper.filter_velocity
    for axis in range(3):
        mass = gains.mass[axis]
        stiffness = gains.stiffness[axis]
        net_force = tip.wanted_force[axis] - tip.force[axis] - stiffness * offset[axis]
        implicit_mass = mass + dt * gains.damping[axis] + dt * dt * stiffness
        velocity[axis] = (mass * velocity[axis] + dt * net_force) / implicit_mass
        offset[axis] += dt * velocity[axis]


@lean_kernel
def adaptive_pid(tip: TipState, gains: PaperGains, dt: float) -> None:
    """Advance Seraji's adaptive compensator, with sigma-modification.

    With the force error e = Fd - F, the tip's velocity v, and q = wp e - wv v:

        g'  =  alpha q   - sigma1 g
        kp' =  beta q e  - sigma2 kp
        kv' = -gamma q v - sigma3 kv
        dX  =  g + kp e - kv v

    Args:
        tip: Its `integral_offset` dX [m], and g, kp and kv in its `paper`, are updated.
        gains: The weights, adaptation gains and leakages.
        dt: [s] since the last tick.
    """
    integral = tip.paper.integral
    kp = tip.paper.kp
    kv = tip.paper.kv
    for axis in range(3):
        error = tip.wanted_force[axis] - tip.force[axis]
        velocity = tip.velocity[axis]
        q = gains.force_weight * error - gains.velocity_weight * velocity
        integral[axis] += dt * (gains.alpha * q - gains.integral_leakage * integral[axis])
        kp[axis] += dt * (gains.beta * q * error - gains.kp_leakage * kp[axis])
        kv[axis] += dt * (-gains.gamma * q * velocity - gains.kv_leakage * kv[axis])
        tip.integral_offset[axis] = integral[axis] + kp[axis] * error - kv[axis] * velocity


@lean_kernel
def _filter_tips(tips: RecordArray[TipState], loop: One[ForceLoop], gains: One[PaperGains]) -> None:
    for tip in tips:
        if tip.needs_law:
            impedance_filter(tip, gains[0], loop[0].dt)


@lean_kernel
def _adapt_tips(tips: RecordArray[TipState], loop: One[ForceLoop], gains: One[PaperGains]) -> None:
    for tip in tips:
        if tip.needs_law:
            adaptive_pid(tip, gains[0], loop[0].dt)


class FixedAdmittance(BatchLaw):
    """The `fixed` law: a virtual mass, damper and spring, driven by the force error."""

    def __init__(self, tips: RecordArray[TipState], loop: One[ForceLoop]) -> None:
        super().__init__(tips, loop)
        self._gains = PaperGains.one()
        self._filter_tips = bind(_filter_tips, tips, loop, self._gains)

    def retune(self, settings: ImpedanceSettings) -> None:
        """Take the gains from the `impedance` section."""
        self._gains[:] = paper_gains(settings)

    def step(self) -> None:
        """Advance Xf of each tip that presses."""
        self._filter_tips()


class SerajiAdmittance(FixedAdmittance):
    """The `seraji` law: the `fixed` law, plus an adaptive PID that removes its steady error."""

    def __init__(self, tips: RecordArray[TipState], loop: One[ForceLoop]) -> None:
        super().__init__(tips, loop)
        self._adapt_tips = bind(_adapt_tips, tips, loop, self._gains)

    def step(self) -> None:
        """Advance Xf and dX of each tip that presses."""
        self._filter_tips()
        self._adapt_tips()
