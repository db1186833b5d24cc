"""Predict a digit's joints and tensions from its motors alone, for a guess at its parameters.

With x the motors, W the winding, k the stiffness, R the moment arms and w the wrap angle:

    stretch = W (x - backlash s_motor / 2) - travel(q) - length - creep
    grip    = tanh(mu w s_tendon / 2)                           the capstan equation
    f_motor = k stretch (1 + grip)          f_joints = k stretch (1 - grip)
    R f_joints = weight + inertia + springs + friction s_joint + damping dq/dt

Each s is the direction in which that part last moved. The last equation is solved for q by one
Newton step from the measured pose. With constant moment arms that step is exact, so the joint
sensors' noise does not bias the fit.

There are N samples, and the digit has d degrees of freedom, T tendons and A motors. C sensors
measure its loads: tensions, or else the motors' pulls.
"""

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import binary_erosion
from scipy.signal import lfilter

from tendon_control.analysis.identification.motion import SampledMotion
from tendon_control.analysis.identification.response import TendonSet, joint_motors, radian_of
from tendon_control.analysis.identification.trace import SAMPLE_TIME, Trace, directions
from tendon_control.core.compiled import Bools, Floats
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.model.transmission import crossed_joints

Result = TypeVar("Result")

CREEP_TIMES = np.array([1.5, 8.0])  # [s] two time constants, which stand for any between them
_RIGID = 1e9  # [N m/rad] stands for a joint that a motor holds directly
_LEAST_PLAY = 3e-5  # [m] by which a motor must move back before its tendon is taken to slide
_PLAY_MARGIN = 1.5  # times the play that the parameters give
_MOSTLY = 0.3  # of the samples; a part that moves in fewer is not waited for
_SLACK_READING = 0.01  # of its bound, under which a tendon's sensor says that it may be slack
_SLACK_STIFFNESS = 1e-6  # of its own, that a slack tendon keeps so that the joints stay defined
_OPPOSED_COSINE = -0.9  # between two tendons' moment arms, under which they are a pair
_JOINT_FLOOR = 2e-6  # [rad] the least noise that a joint sensor is taken to have
_LOAD_FLOOR = 1e-5  # of a tendon's bound, likewise


class DigitParameters(NamedTuple):
    """What may differ from the robot file. A `_log` is the logarithm of a ratio to the file's."""

    arm_scale: Floats  # (T,) the share by which all of a tendon's constant moment arms are longer
    added_arms: Floats  # [m] (d, T) on top of that
    stiffness_log: Floats  # () of all the tendons
    own_stiffness_log: Floats  # (T,) of each, on top of that
    length: Floats  # [m] (T,) beyond that which gives the planned tension in the first sample
    creep: Floats  # (2,) shares of the change of stretch, for the `CREEP_TIMES`
    settling: Floats  # (2,) likewise of the first stretch, which may be new or old
    guide_friction: Floats  # () the capstan coefficient mu
    backlash: Floats  # [m] (A,)
    joint_friction: Floats  # [N m] (d,)
    joint_damping: Floats  # [N m s/rad] (d,)
    mass_log: Floats  # ()
    spring_log: Floats  # ()
    spring_preload: Floats  # [N m] (d,) added to the springs' torque
    joint_lag: Floats  # [s] (d,) behind the motors' positions
    joint_drift: Floats  # [rad/s] (d,)
    load_delay: Floats  # [s] (C,)
    load_filter: Floats  # [s] (C,) a time constant, on top of that
    load_drift: Floats  # [N/s] (C,)
    load_bias: Floats  # [N] (C,)
    load_gain: Floats  # (C,) the share by which each reads more than the mean of them
    load_friction: Floats  # [N] (C,) in the gears, which a motor's effort includes


_OF_MECHANISM = DigitParameters._fields.index(
    "joint_lag"
)  # the fields after these are the sensors'


class _LastResult(Generic[Result]):
    """Keeps one result, as each finite difference leaves half of the model's work unchanged."""

    def __init__(self) -> None:
        self._kept: tuple[bytes, Result] | None = None

    def __call__(self, inputs: Iterable[Floats], compute: Callable[[], Result]) -> Result:
        key = b"".join(part.tobytes() for part in inputs)
        if self._kept is None or self._kept[0] != key:
            self._kept = key, compute()
        return self._kept[1]


class DigitPrediction(NamedTuple):
    """The state of a digit in each sample."""

    joints: Floats  # [rad or m] (N, d)
    tensions: Floats  # [N] (N, T) at the motors


class DigitModel:
    """One digit during one recorded motion. Arrays have the digit's own parts, in its order.

    Attributes:
        planned_tensions: [N] (T,) that the robot file gives for the first sample.
        constant_arms: [m] (N, d, T) the part of `arms` that the file's `moment_arms` give.
        arms: [m] (N, d, T) by the file.
        crossed: (d, T) whether a tendon passes over a degree of freedom, or one that follows it.
        sensed_joints: (d,) which joints are compared with a sensor.
        loads: [N] (N, C) measured.
        load_names: (C,) the tendons or the motors that those belong to.
        has_tied_pairs: Whether opposed tendons on one motor are taken to be off alike.
        floors: The least noise of each channel of the residuals.
        used: (N,) the samples that are fitted.
        may_slacken: Whether predictions let tendons go slack. It starts as False.
    """

    def __init__(self, robot: Robot, digit: TendonSet, trace: Trace, motion: SampledMotion) -> None:
        tendons, dofs, motors = digit
        given = robot.tendons
        self.robot = robot
        self.digit = digit
        self.motion = motion
        self.may_slacken = False
        self.stiffness = given.stiffness[tendons]
        self.winding = given.winding[np.ix_(tendons, motors)]
        self.arms = motion.arms[:, dofs][:, :, tendons]
        constant = given.routing.arms[:, tendons]
        self.constant_arms = np.einsum("njd,jt->ndt", motion.coupling[:, :, dofs], constant)
        over_joints = crossed_joints(robot.tree, given.routing)[:, tendons]
        self.crossed = motion.coupling[:, :, dofs].any(axis=0).T @ over_joints
        self.wrap = given.wrap[tendons] + np.abs(motion.all_joints) @ over_joints
        self.joints = motion.joints.of(dofs)
        self.has_motor: Bools = joint_motors(robot)[dofs].sum(axis=1) > 0
        self.sensed_joints = ~self.has_motor & robot.sensors.joints

        pose = Kinematics(robot).move_to(motion.joints.value[0])
        solver = TensionSolver(robot)
        solver.solve(pose, pose.holding_torque())
        self.planned_tensions = solver.tensions[tendons]
        self._motors = motion.motors.value[:, motors]
        self._turns = self.joints.value - self.joints.value[0]
        self._constant_travel = (motion.all_joints - motion.all_joints[0]) @ constant
        self.stretch_by_file = self._motors @ self.winding.T - motion.travel[:, tendons]
        self._springs = motion.spring_stiffness[:, dofs][:, :, dofs]
        self._held = np.diag(_RIGID * self.has_motor + 1e-9)
        known = motion.hung_torque + motion.contact_torque + motion.follower_torque
        self._known_torque = known[:, dofs]
        self._elapsed = (motion.t - motion.t[0])[:, None]
        self._choose_loads(trace)
        self._measure_again: _LastResult[Floats] = _LastResult()
        self._ties = np.eye(len(tendons)) if self.has_tensions else self._tie_pairs()
        self.has_tied_pairs = not self._ties.diagonal().all()
        self._prepare_creep()
        self.set_play(np.full(len(tendons), 4 * _LEAST_PLAY))

    def set_play(self, play: Floats) -> None:
        """Choose the samples in which each tendon has moved by its `play` [m] (T,) since reversing.

        Only in those do friction and backlash lean all the way to one side.
        """
        motion = self.motion
        tendons, dofs, _ = self.digit
        is_wound = self.winding.any(axis=1)
        places = np.where(is_wound, self._motors @ self.winding.T, motion.travel[:, tendons])
        self._tendons_lean = directions(places, _LEAST_PLAY + _PLAY_MARGIN * play)
        signs = np.sign(self.winding)
        self._motors_lean = self._tendons_lean @ signs / np.abs(signs).sum(axis=0)

        steady = np.abs(np.hstack([self._tendons_lean, motion.sliding[:, dofs]])) > 0.999
        is_steady = binary_erosion(steady[:, steady.mean(axis=0) > _MOSTLY].all(axis=1))
        is_free = (motion.off_stops & motion.untouched)[:, dofs].all(axis=1)
        self._predict_again: _LastResult[DigitPrediction] = _LastResult()
        self.used = is_steady & is_free & motion.usable & self._is_taut

    def play_for(self, guess: DigitParameters) -> Floats:
        """Return how far [m] (T,) each tendon moves back before it slides again, at the most."""
        stretch = self.predict(guess).tensions.max(axis=0) / self.stiffness_for(guess)
        by_friction = stretch * abs(guess.guide_friction) * self.wrap.max(axis=0)
        return np.array(np.abs(self.winding) @ np.abs(guess.backlash) + np.abs(by_friction))

    def stiffness_for(self, guess: DigitParameters) -> Floats:
        """Return the tendons' stiffness [N/m] (T,)."""
        return np.array(self.stiffness * np.exp(guess.stiffness_log + guess.own_stiffness_log))

    def arms_for(self, guess: DigitParameters) -> tuple[Floats, Floats]:
        """Return each tendon's `arm_scale` (T,) and `added_arms` [m] (d, T), with pairs tied."""
        return guess.arm_scale @ (self._ties != 0), guess.added_arms @ self._ties

    def predict(self, guess: DigitParameters) -> DigitPrediction:
        """Return the joints and the tensions that the motors' positions cause."""
        stiffness = self.stiffness_for(guess)
        arm_scale, added_arms = self.arms_for(guess)
        arms = self.arms + self.constant_arms * arm_scale + added_arms
        stretch = self.stretch_by_file - self.stretch_by_file[0] - guess.length
        stretch -= self._constant_travel * arm_scale + self._turns @ added_arms
        stretch -= self._motors_lean * guess.backlash / 2 @ self.winding.T
        unstretching = self._creeping @ guess.creep + self._settling @ guess.settling
        stretch += (self.planned_tensions - unstretching) / stiffness
        grip = np.tanh(guess.guide_friction * self.wrap * self._tendons_lean / 2)
        turns, stretch = self._balance(guess, arms, stiffness * (1.0 - grip), stretch)
        return DigitPrediction(self.joints.value + turns, stiffness * (1.0 + grip) * stretch)

    def readings(self, guess: DigitParameters) -> tuple[Floats, Floats]:
        """Return what the sensors should read, and what they did with their lag taken out.

        Both have a column for each sensed joint [rad or m], and then for each load [N].
        """
        joints, tensions = self._predict_again(
            (*guess[:_OF_MECHANISM], np.array(self.may_slacken)), lambda: self.predict(guess)
        )
        joints = joints + guess.joint_drift * self._elapsed
        gains = 1.0 + guess.load_gain - guess.load_gain.sum() / max(len(guess.load_gain), 1)
        loads = tensions @ self._to_loads * gains + guess.load_bias
        loads += guess.load_drift * self._elapsed
        if self.reports_efforts:
            loads += guess.load_friction * self._motors_lean
        lags = (guess.joint_lag, guess.load_delay, guess.load_filter)
        measured = self._measure_again(lags, lambda: self._without_lag(guess))
        return np.hstack([joints[:, self.sensed_joints], loads]), measured

    def residuals(self, guess: DigitParameters) -> Floats:
        """Return the model less the sensors, in the samples that are `used`."""
        modelled, measured = self.readings(guess)
        return np.array((modelled - measured)[self.used])

    def _without_lag(self, guess: DigitParameters) -> Floats:
        """Return what the sensors would have read if they were as quick as the motors'."""
        joints = self.joints.later(guess.joint_lag)[:, self.sensed_joints]
        unfiltering = guess.load_filter * self._load_rates.later(guess.load_delay)
        return np.hstack([joints, self.loads.later(guess.load_delay) + unfiltering])

    def _balance(
        self, guess: DigitParameters, arms: Floats, stiffness: Floats, stretch: Floats
    ) -> tuple[Floats, Floats]:
        """Return the joints' turn (N, d) from the measured pose, and the stretch [m] (N, T) then.

        Args:
            guess: Gives the loads on the joints.
            arms: [m] (N, d, T).
            stiffness: [N/m] (N, T) the tension at the joints, per stretch.
            stretch: [m] (N, T) at the measured pose.
        """
        motion = self.motion
        dofs = self.digit.dofs
        spring_scale = np.exp(guess.spring_log)
        load = self._known_torque + np.exp(guess.mass_log) * motion.mass_torque[:, dofs]
        load += spring_scale * motion.spring_torque[:, dofs] + guess.spring_preload
        load += guess.joint_friction * motion.sliding[:, dofs]
        load += guess.joint_damping * motion.rates[:, dofs]
        other_stiffness = spring_scale * self._springs + self._held

        turns = np.zeros_like(load)
        stretched = np.zeros_like(stretch)
        taut = np.ones_like(stretch)
        rows = np.arange(len(load))
        for _ in range(1 + self.may_slacken * max(len(self.stiffness) - len(dofs), 1)):
            pulling = arms[rows] * (stiffness * taut)[rows, None]
            transposed = arms[rows].swapaxes(1, 2)
            # The second column is for 1 m more stretch in every tendon.
            torques = pulling @ np.stack([stretch[rows], np.ones_like(stretch[rows])], axis=2)
            torques[:, :, 0] -= load[rows]
            solved = np.linalg.solve(pulling @ transposed + other_stiffness[rows], torques)
            taken_up = transposed @ solved
            turns[rows] = solved[:, :, 0]
            stretched[rows] = stretch[rows] - taken_up[:, :, 0]
            # Of the tendons that would push, the one that such stretch draws taut last is slack.
            reserve = stretched[rows] / np.maximum(1.0 - taken_up[:, :, 1], 1e-3)
            reserve[taut[rows] < 1.0] = np.inf
            pushes = reserve.min(axis=1) < 0.0
            rows = rows[pushes]
            if not len(rows):
                break
            taut[rows, reserve[pushes].argmin(axis=1)] = _SLACK_STIFFNESS
        return turns, np.maximum(stretched, 0.0) if self.may_slacken else stretched

    def _choose_loads(self, trace: Trace) -> None:
        """Take the tensions if they are measured, or else the motors' efforts, or else nothing."""
        robot = self.robot
        tendons, dofs, motors = self.digit
        bounds = robot.tendons.highest[tendons]
        self.has_tensions = bool(np.isfinite(trace.tensions[:, tendons]).all())
        self.reports_efforts = False
        self._is_taut = np.ones(len(self.arms), dtype=bool)
        self._to_loads = np.zeros((len(tendons), 0))
        self.load_names = []
        loads = np.zeros((len(trace.t), 0))
        if self.has_tensions:
            loads = trace.tensions[:, tendons]
            self._to_loads = np.eye(len(tendons))
            self.load_names = [robot.tendons.names[tendon] for tendon in tendons]
            self._is_taut[:] = (trace.smooth(loads).value > _SLACK_READING * bounds).all(axis=1)
        elif np.isfinite(trace.efforts[:, motors]).all():
            loads = trace.efforts[:, motors]
            self._to_loads = self.winding
            self.load_names = [robot.actuators[motor].name for motor in motors]
            self.reports_efforts = True
        self.loads = trace.smooth(loads)
        self._load_rates = self.loads.derivative()
        self.load_bounds = bounds @ np.abs(self._to_loads)
        joint_floors = _JOINT_FLOOR * radian_of(robot)[dofs][self.sensed_joints]
        self.floors = np.concatenate([joint_floors, _LOAD_FLOOR * self.load_bounds])

    def _tie_pairs(self) -> Floats:
        """Return (T, T) which makes the second tendon of each opposed pair change with the first.

        Without tension sensors, only the mean of their moment arms shows.
        """
        arms = self.arms.mean(axis=0)
        sizes = np.maximum(np.linalg.norm(arms, axis=0), 1e-12)
        are_opposed = arms.T @ arms / np.outer(sizes, sizes) < _OPPOSED_COSINE
        ties = np.eye(len(sizes))
        for first, second in np.argwhere(
            np.triu(are_opposed & (self.winding @ self.winding.T < 0))
        ):
            if ties[first, first] and ties[second, second]:
                ties[second, second] = 0.0
                ties[first, second] = -sizes[second] / sizes[first]
        return ties

    def _prepare_creep(self) -> None:
        """Work out the tensions [N] (N, T, 2) that creep follows, behind each of its lags."""
        tensions = self.planned_tensions * np.ones_like(self.stretch_by_file)
        if self.has_tensions:
            tensions = self.loads.value
        kept = np.exp(-SAMPLE_TIME / CREEP_TIMES)
        changes = [lfilter([1 - keep], [1, -keep], tensions - tensions[0], axis=0) for keep in kept]
        self._creeping = np.stack(changes, axis=2)
        self._settling = tensions[0][:, None] * -np.expm1(-self._elapsed / CREEP_TIMES)[:, None]
