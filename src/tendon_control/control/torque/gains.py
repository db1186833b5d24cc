"""Default gains from the model and the tick, and the limit that sampling sets on any gains."""

import numpy as np

from tendon_control.control.torque.closure import find_sliding
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.control.torque.state import AdaptiveState
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.kinematics.loop_checks import LoopWatch
from tendon_control.model.robot import Robot

_PHASE = 0.3  # [rad] of phase that the loop's lag costs at the default gamma
_UNKNOWN_LAG = 0.00075  # [s] allowed for besides, which matters at high rates
_CONVERGENCE = 0.25  # the default Lambda, over gamma
_ADAPTATION = 1.2  # the default omega, over gamma
_FREQUENCIES = 4000  # at which the loop's gain is evaluated

_POSES = 16  # random ones, in which the inertia that each joint feels is sampled
_REACH = 1.0  # [rad or m] from home, within which they lie
_REACH_WITH_LOOPS = 0.3  # less, to keep clear of singular poses
_LEAST_MOBILITY = 0.1  # of the least mobile dof's, for what barely moves in those poses
_NO_INERTIA = 1e-9  # an eigenvalue of the mass matrix, scaled to a unit diagonal


def choose_gains(
    settings: DynamicsSettings, period: float, lag: float, link_delay: float, source: str
) -> tuple[float, float, float]:
    """Return the gains `feedback`, `convergence` and `adaptation` [1/s].

    Args:
        settings: The gains that it gives are kept, and the others get their defaults.
        period: [s] between ticks.
        lag: [s] the slowest motor's time constant.
        link_delay: [s] that the hardware is known to add to `settings.delay`.
        source: The file, for the message.

    Raises:
        InputError: If they would be unstable, even on a robot that is just as its file says.
    """
    delay = link_delay + (period if settings.delay is None else settings.delay)
    usual = _PHASE / (period / 2 + delay + lag + _UNKNOWN_LAG)
    feedback = settings.feedback or usual
    convergence = settings.convergence or _CONVERGENCE * feedback
    adaptation = settings.adaptation or _ADAPTATION * feedback
    active_adaptation = adaptation if settings.adapt else 0.0
    if phase_margin(feedback, convergence, active_adaptation, period, delay, lag) <= 0.0:
        raise InputError(
            f"{source}: dynamics: feedback {feedback:.4g}, convergence {convergence:.4g} and "
            f"adaptation {active_adaptation:.4g} are past the sampling limit. With "
            f"{1 / period:g} Hz and {1e3 * (delay + lag):.3g} ms of delay and lag, each correction "
            f"would come too late and the robot would shake. Lower them towards {usual:.3g}, "
            f"{_CONVERGENCE * usual:.3g} and {_ADAPTATION * usual:.3g}, or raise the rate."
        )
    return feedback, convergence, adaptation


def phase_margin(
    feedback: float, convergence: float, adaptation: float, period: float, delay: float, lag: float
) -> float:
    """Return the phase margin [rad] of the law on one inertia; negative if it is unstable.

    The feedback goes through the mass matrix, so this one loop stands for every direction:

        L = (Lambda + (gamma + omega^2 / s)(1 + Lambda / s)) exp(-s delay) / (s (1 + s lag))

    The integral in omega^2 / s and the plant's 1 / s are taken as the sampled system takes them.

    Args:
        feedback: [1/s] gamma.
        convergence: [1/s] Lambda.
        adaptation: [rad/s] omega; 0 if the estimates are frozen.
        period: [s] between ticks.
        delay: [s] from a measurement to its torque.
        lag: [s] the motor's time constant.
    """
    lowest = 1e-3 * min(feedback, 1 / period)
    nyquist = np.pi / period
    s = 1j * np.geomspace(lowest, nyquist, _FREQUENCIES)
    sampled_integral = period / np.expm1(s * period)
    law = convergence + (feedback + adaptation**2 * sampled_integral) * (1 + convergence / s)
    motor = 1 / (1 + s * lag)
    crossover = np.flatnonzero(abs(law * sampled_integral * motor) >= 1.0)[-1]
    # The law lags by up to 180 degrees. Turning it by 90 keeps its angle from wrapping around.
    law_phase = np.angle(1j * law[crossover]) - np.pi / 2
    phase = law_phase + np.angle(motor[crossover])
    return float(np.pi / 2 + phase - s[crossover].imag * (period / 2 + delay))


def friction_inertias(robot: Robot, state: AdaptiveState) -> Floats:
    """Return the inertia m [kg m^2 or kg] that each of `state.friction` works against.

    Each is the inertia that its joint feels while the others are free, 1 / (E M^-1 E'), at its
    least over some poses. All are then cut by one factor, so that the sum of m dq^2 stays under
    dQ' M dQ, and the friction estimates together adapt no faster than one would.

    Raises:
        InputError: If some motion has no inertia, as no gain can then be derived.
    """
    samples = _sample_mobilities(robot, state)
    mobility = np.max([np.diag(sample) for sample in samples], axis=0)
    speeds_squared = state.friction["usual_speed"] ** 2
    least_mobile = (mobility / speeds_squared)[: len(robot.dofs)].min()
    mobility = np.maximum(mobility, _LEAST_MOBILITY * speeds_squared * least_mobile)
    scale = np.outer(mobility, mobility) ** -0.5
    overlap = max(np.linalg.eigvalsh(sample * scale)[-1] for sample in samples)
    return np.array(1 / mobility / overlap)


def _sample_mobilities(robot: Robot, state: AdaptiveState) -> list[Floats]:
    """Return E M^-1 E' at home and in random poses. E gives the rate of all that has friction."""
    pose = Kinematics(robot)
    _require_inertia(robot, mass_matrix(pose))
    state = state._replace(frames=pose.frames)
    dofs = len(robot.dofs)
    watch = LoopWatch(robot) if len(robot.tree.loops) else None
    home = robot.home[:dofs]
    reach = _REACH_WITH_LOOPS if watch else _REACH
    low = np.clip(home - reach, robot.limits.lower[:dofs], robot.limits.upper[:dofs])
    high = np.clip(home + reach, robot.limits.lower[:dofs], robot.limits.upper[:dofs])
    samples = []
    for positions in (home, *np.random.default_rng(0).uniform(low, high, (_POSES, dofs))):
        closed = update_frames(robot.tree, pose.frames, positions.copy())
        if closed and not (watch and watch.is_near(pose.frames, np.zeros(dofs))):
            find_sliding(robot.tree, state)
            rates = np.vstack([pose.frames.coupling, state.sliding @ pose.frames.coupling])
            samples.append(rates @ np.linalg.pinv(mass_matrix(pose), 1e-14) @ rates.T)
    return samples


def _require_inertia(robot: Robot, inertia: Floats) -> None:
    """Raise InputError, naming a joint, if the mass matrix (d, d) is singular."""
    sizes = np.sqrt(np.maximum(np.diag(inertia), 1e-300))
    values, motions = np.linalg.eigh(inertia / np.outer(sizes, sizes))
    if values[0] < _NO_INERTIA:
        joint = robot.dofs[np.argmax(abs(motions[:, 0]))]
        raise InputError(
            f"{robot.urdf_path}: the links that '{joint}' moves have no inertia, and the law "
            "takes its gains from it. Give each a rough <inertial>, and err on the light side."
        )
