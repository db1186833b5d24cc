"""Default gains from the model and the tick, and the limit that sampling sets on any gains."""

import numpy as np

from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.dynamics.closure import find_sliding
from tendon_control.dynamics.state import Law
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.kinematics.loop_checks import LoopWatch
from tendon_control.model.robot import Robot

_PHASE = 0.3  # [rad] that the loop's lag costs at gamma
_UNKNOWN_LAG = 0.00075  # [s] allowed for besides, which matters at high rates
_CONVERGENCE, _ADAPTATION = 0.25, 1.2  # of gamma
_POSES = 16


def choose_gains(
    settings: DynamicsSettings, period: float, lag: float, link_delay: float, source: str
) -> tuple[float, float, float]:
    """Return gamma, Lambda and omega [1/s].

    Args:
        settings: Those that it gives are kept.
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
    gains = feedback, convergence, adaptation * settings.adapt
    if phase_margin(*gains, period, delay, lag) <= 0.0:
        raise InputError(
            f"{source}: dynamics: feedback {feedback:.4g}, convergence {convergence:.4g} and "
            f"adaptation {gains[2]:.4g} are past the sampling limit. With {1 / period:g} Hz and "
            f"{1e3 * (delay + lag):.3g} ms of delay and lag, each correction would come too late "
            f"and the robot would shake. Lower them towards {usual:.3g}, "
            f"{_CONVERGENCE * usual:.3g} and {_ADAPTATION * usual:.3g}, or raise the rate."
        )
    return feedback, convergence, adaptation


def phase_margin(
    feedback: float, convergence: float, adaptation: float, period: float, delay: float, lag: float
) -> float:
    """Return the phase margin [rad] of the law on one inertia; negative if it is unstable.

    The feedback goes through the mass matrix, so this one loop stands for every direction:

        L = (Lambda + (gamma + omega^2 / s)(1 + Lambda / s)) exp(-s delay) / (s (1 + s lag))

    with the first integrals and the last taken as the sampled system takes them.
    """
    s = 1j * np.geomspace(1e-3 * min(feedback, 1 / period), np.pi / period, 4000)
    summed = period / np.expm1(s * period)
    law = convergence + (feedback + adaptation**2 * summed) * (1 + convergence / s)
    motor = 1 / (1 + s * lag)
    at = np.flatnonzero(abs(law * summed * motor) >= 1.0)[-1]  # where |L| falls through 1
    phase = np.angle(1j * law[at]) - np.pi / 2 + np.angle(motor[at])
    return float(np.pi / 2 + phase - s[at].imag * (period / 2 + delay))


def friction_inertias(robot: Robot, law: Law) -> Floats:
    """Return an m for each of `law.joints`, for which the sum of m dq^2 stays under dQ' M dQ.

    Each is the inertia that its joint feels while the others are free, 1 / (E M^-1 E'), all cut by
    one factor. Raises InputError if some motion has no inertia, as no gain can then be derived.
    """
    pose, dofs, samples = Kinematics(robot), len(robot.dofs), []
    _require_inertia(robot, mass_matrix(pose))
    watch = LoopWatch(robot) if len(robot.tree.loops) else None
    home, reach, law = robot.home[:dofs], 0.3 if watch else 1.0, law._replace(frames=pose.frames)
    low = np.clip(home - reach, robot.limits.lower[:dofs], robot.limits.upper[:dofs])
    high = np.clip(home + reach, robot.limits.lower[:dofs], robot.limits.upper[:dofs])
    for positions in (home, *np.random.default_rng(0).uniform(low, high, (_POSES, dofs))):
        closed = update_frames(robot.tree, pose.frames, positions.copy())
        if closed and not (watch and watch.is_near(pose.frames, np.zeros(dofs))):
            find_sliding(robot.tree, law)
            rates = np.vstack([pose.frames.coupling, law.sliding @ pose.frames.coupling])
            samples.append(rates @ np.linalg.pinv(mass_matrix(pose), 1e-14) @ rates.T)
    mobility = np.max([np.diag(sample) for sample in samples], axis=0)
    squares = law.joints["usual_speed"] ** 2  # what barely moves in these poses may do so in others
    mobility = np.maximum(mobility, 0.1 * squares * (mobility / squares)[:dofs].min())
    scale = np.outer(mobility, mobility) ** -0.5
    return np.array(1 / mobility / max(np.linalg.eigvalsh(s * scale)[-1] for s in samples))


def _require_inertia(robot: Robot, inertia: Floats) -> None:
    sizes = np.sqrt(np.maximum(np.diag(inertia), 1e-300))
    values, motions = np.linalg.eigh(inertia / np.outer(sizes, sizes))
    if values[0] < 1e-9:
        joint = robot.dofs[np.argmax(abs(motions[:, 0]))]
        raise InputError(
            f"{robot.urdf_path}: the links that '{joint}' moves have no inertia, and the law "
            "takes its gains from it. Give each a rough <inertial>, and err on the light side."
        )
