"""Turn a digit's fit into values for the robot file, and say what its sensors could not show.

There are N samples, and the digit has d degrees of freedom and T tendons.
"""

import numpy as np
from scipy.linalg import null_space

from tendon_control.analysis.identification import advice
from tendon_control.analysis.identification.digit_fit import (
    DigitFit,
    ForceScale,
    digit_prior,
    mean_stiffness_log,
)
from tendon_control.analysis.identification.digit_model import DigitParameters
from tendon_control.analysis.identification.findings import (
    UNMODELLED_LAG,
    FitCurves,
    Identified,
    MeasuredValue,
    widened,
)
from tendon_control.analysis.identification.joint_fit import add_joint_friction
from tendon_control.core.compiled import Floats

# The largest standard deviations at which a value still counts as shown.
_ARM_SHARE = 0.03  # of the tendon's longest moment arm
_STIFFNESS_SHARE = 0.08
_SPRING_SHARE = 0.08
_LENGTH_ANGLE = 0.02  # [rad] times that moment arm, for slack and backlash
_LENGTH_SHARE = 0.02  # of the stretch at the tendon's bound, on top of that
_FRICTION = 0.04
_LAG = 0.01  # [s]
_CREEP = 0.04

# What effects outside the model may add to a deviation, as shares of the same.
_UNMODELLED_ARM = 0.001
_UNMODELLED_STIFFNESS = 0.015  # twice that without tension sensors, as creep is then not fitted
_UNMODELLED_SHARE = 0.05  # of each of the other bounds above
_UNMODELLED_TORQUE = 0.005  # of the torque that the guides' friction takes, for a joint's friction

_TRAILING_SHARE = 0.2  # of a sprung joint's time constant, for a sensor's lag

_SENSITIVE = 2.0  # % of the stiffness for 1% in the springs, from which the user is told
_SIGNIFICANT = 3.0  # standard deviations
_SLACK_SAMPLES = 0.03  # the share of the samples that must be slack, to show where slack begins
_POOR_FIT = 0.02  # [rad] of the joints that is left unexplained, from which the user is warned


def add_digit(findings: Identified, fit: DigitFit, has_weight: bool) -> None:
    """Add all that a digit's fit has shown. `has_weight` says whether one hung on any tip."""
    report = _DigitReport(findings, fit)
    added_travel = report.add_arms()
    stiffness = report.add_stiffness(has_weight)
    report.add_slack(added_travel, stiffness)
    report.add_springs()
    report.add_losses()
    report.add_joint_friction()
    report.add_lags()
    report.add_curves()


class _DigitReport:
    """Each method adds one kind of value to the findings, or says why it is left alone."""

    def __init__(self, findings: Identified, fit: DigitFit) -> None:
        model = fit.model
        robot = model.robot
        self._findings = findings
        self._fit = fit
        self._model = model
        self._robot = robot
        self._best = fit.posterior.best
        self._deviation = fit.posterior.deviation
        self._tendons = [robot.tendons.names[tendon] for tendon in model.digit.tendons]
        self._joints = [robot.dofs[dof] for dof in model.digit.dofs]
        self._given = [robot.settings.tendons[name] for name in self._tendons]
        self._longest_arms = np.abs(model.arms).max(axis=(0, 1))  # [m] (T,)
        self._mean_arms = model.arms.mean(axis=0)  # [m] (d, T) by the file
        self._mean_constant_arms = model.constant_arms.mean(axis=0)
        stretch_at_bound = robot.tendons.highest[model.digit.tendons] / model.stiffness
        self._length_tolerance = (
            _LENGTH_ANGLE * self._longest_arms + _LENGTH_SHARE * stretch_at_bound
        )

    def add_arms(self) -> Floats:
        """Add the moment arms. Returns what the new ones add to the first travel [m] (T,)."""
        robot = self._robot
        model = self._model
        motion = model.motion
        dofs = model.digit.dofs
        changes = self._arm_changes(self._best)
        deviations = widened(
            self._deviation(self._arm_changes), _UNMODELLED_ARM * self._longest_arms
        )
        # A rough value is still better than one that is clearly wrong.
        allowed = np.maximum(_ARM_SHARE * self._longest_arms, np.abs(changes) / _SIGNIFICANT)
        shown = (deviations < allowed) & robot.sensors.joints
        coupling = motion.coupling[:, :, dofs].mean(axis=0)
        in_file = robot.tendons.routing.arms[:, model.digit.tendons]
        scales, _ = model.arms_for(self._best)
        added = np.zeros_like(in_file)  # [m] (n, T) by joint
        for place, (name, given) in enumerate(zip(self._tendons, self._given, strict=True)):
            crossed = model.crossed[:, place]
            if shown[crossed, place].all():  # a follower's arm shows only with its leader's
                followers = slice(len(robot.dofs), None)
                added[followers, place] = scales[place] * in_file[followers, place]
            by_followers = added[:, place] @ coupling
            for row in np.flatnonzero(crossed):
                if not shown[row, place]:
                    why = advice.HARDLY_SHOWN if robot.sensors.joints else advice.NO_JOINT_SENSORS
                    self._findings.leave_alone("moment arms", [name], why)
                    continue
                change = changes[row, place]
                deviation = deviations[row, place]
                is_new = (
                    not (given.path or given.branches) or abs(change) > _SIGNIFICANT * deviation
                )
                added[dofs[row], place] = is_new * (change - by_followers[row])
                before = self._mean_arms[row, place]
                quantity = f"moment arm at {self._joints[row]}"
                value = MeasuredValue(
                    name, quantity, "m", before + change, deviation, before, is_new
                )
                self._findings.add(value)
            for joint in np.flatnonzero(added[:, place]):
                key = ("tendons", name, "moment_arms", robot.joints[joint])
                self._findings.changes[key] = float(in_file[joint, place] + added[joint, place])
        if shown.any():
            self._say_what_arms_rest_on()
        return np.array(motion.all_joints[0] @ added)

    def add_stiffness(self, has_weight: bool) -> Floats:
        """Add the tendons' stiffness, and return it [N/m] (T,) as the new file has it."""
        fit = self._fit
        model = self._model
        stiffness = model.stiffness_for(self._best)
        unmodelled = _UNMODELLED_STIFFNESS * (1 if model.has_tensions else 2) * stiffness
        deviations = widened(self._deviation(model.stiffness_for), unmodelled)
        shown = (deviations < _STIFFNESS_SHARE * stiffness) & (stiffness >= 1) & (stiffness <= 1e8)
        why = advice.NO_KNOWN_FORCE if fit.force_scale is ForceScale.FILE else advice.STEADY_TENSION
        for place, name in enumerate(self._tendons):
            if shown[place]:
                numbers = (stiffness[place], deviations[place], model.stiffness[place])
                value = MeasuredValue(name, "stiffness", "N/m", *numbers)
                self._findings.add(value, ("tendons", name, "stiffness"))
            else:
                self._findings.leave_alone(
                    "stiffness", [name], advice.USELESS_WEIGHT if has_weight else why
                )
        if shown.any():
            self._say_what_stiffness_rests_on()
        return np.where(shown, stiffness, model.stiffness)

    def add_slack(self, added_travel: Floats, stiffness: Floats) -> None:
        """Add the lengths with which the new moment arms and `stiffness` (T,) fit the motion."""
        model = self._model
        shown = self._shown_part_of_lengths()
        if shown is None:
            self._findings.leave_alone("slack", self._tendons, advice.HARDLY_SHOWN)
            return
        # Measured tensions must come out right even where the file's stiffness is kept.
        share = model.stiffness_for(self._best) / stiffness if model.load_names else 1.0
        preloads = np.array([given.preload for given in self._given])
        stretch = model.stretch_by_file[0] + preloads * (1 / stiffness - 1 / model.stiffness)
        excess = stretch - added_travel - model.planned_tensions / stiffness  # [m] if none is added

        def added(guess: DigitParameters) -> Floats:
            return np.array(shown @ (excess + share * guess.length))

        # What has not shown stays right either with the joints at zero, or in the start pose, where
        # it may have been calibrated. The one that gives the likelier first tension is taken.
        unshown = np.eye(len(shown)) - shown
        choices = (np.zeros_like(excess), -unshown @ added_travel)
        kept = min(choices, key=lambda choice: float(np.linalg.norm(unshown @ excess - choice)))
        changes = added(self._best) + kept
        deviations = widened(self._deviation(added), _UNMODELLED_SHARE * self._length_tolerance)
        for place, (name, given) in enumerate(zip(self._tendons, self._given, strict=True)):
            numbers = (given.slack + changes[place], deviations[place], given.slack)
            self._findings.add(
                MeasuredValue(name, "slack", "m", *numbers), ("tendons", name, "slack")
            )

    def add_springs(self) -> None:
        """Add the return springs' stiffness, if it was fitted and has shown."""
        robot = self._robot
        deviation = widened(self._deviation(lambda guess: guess.spring_log), _UNMODELLED_STIFFNESS)
        moved = self._model.motion.coupling[:, :, self._model.digit.dofs].any(axis=(0, 2))
        if not self._fit.springs_are_free or deviation > _SPRING_SHARE:
            return
        for name in np.array(robot.joints)[moved].tolist():
            if name in robot.settings.joints and (spring := robot.settings.joints[name].spring):
                rate = spring.stiffness * float(np.exp(self._best.spring_log))
                value = MeasuredValue(
                    name, "spring", "N m/rad", rate, rate * deviation, spring.stiffness
                )
                self._findings.add(value, ("joints", name, "spring", "stiffness"))

    def add_losses(self) -> None:
        """Add the guides' friction, the creep and the backlash, for which the file has no keys."""
        best = self._best
        deviation = self._deviation
        first, *others = self._tendons
        digit = f"{first} to {others[-1]}" if others else first
        friction = MeasuredValue(
            digit,
            "guide friction",
            "",
            float(best.guide_friction),
            float(deviation(lambda guess: guess.guide_friction)),
        )
        self._add_if_shown(friction, _FRICTION)
        if self._model.has_tensions:
            spread = float(deviation(lambda guess: guess.creep.sum()))
            self._add_if_shown(MeasuredValue(digit, "creep", "", best.creep.sum(), spread), _CREEP)
        spreads = deviation(lambda guess: guess.backlash)
        for motor, value, spread in zip(
            self._model.digit.motors, best.backlash, spreads, strict=True
        ):
            backlash = MeasuredValue(
                self._robot.actuators[motor].name, "backlash", "m", value, spread
            )
            self._add_if_shown(backlash, _LENGTH_ANGLE * self._longest_arms.max())

    def add_joint_friction(self) -> None:
        """Add the friction of the joints that only tendons and springs move."""
        model = self._model
        best = self._best
        if not self._robot.sensors.joints:
            self._findings.leave_alone("friction", self._joints, "Only joint sensors can show it.")
            return
        by_guides = best.guide_friction * model.wrap * model.predict(best).tensions
        unmodelled = _UNMODELLED_TORQUE * np.abs(self._mean_arms) @ np.abs(by_guides).mean(axis=0)
        unmodelled += _UNMODELLED_SHARE * np.abs(best.joint_friction)
        deviations = widened(self._deviation(lambda guess: guess.joint_friction), unmodelled)
        for place in np.flatnonzero(~model.has_motor):
            numbers = (best.joint_friction[place], deviations[place])
            add_joint_friction(self._findings, self._robot, model.digit.dofs[place], *numbers)

    def add_lags(self) -> None:
        """Add how far each sensor trails the motors' positions."""
        sensed = self._model.sensed_joints

        def lags(guess: DigitParameters) -> Floats:
            return np.concatenate([guess.joint_lag[sensed], guess.load_delay + guess.load_filter])

        names = [*np.array(self._joints)[sensed].tolist(), *self._model.load_names]
        # A joint that only a spring holds trails by itself, which is hard to tell from its sensor.
        model = self._model
        springs = np.diagonal(model.motion.spring_stiffness[0])[model.digit.dofs]
        is_underactuated = len(model.stiffness) < len(springs)
        trailing = np.abs(self._best.joint_damping[springs > 0]) / springs[springs > 0]
        unmodelled = UNMODELLED_LAG + is_underactuated * _TRAILING_SHARE * trailing.max(initial=0.0)
        deviations = widened(self._deviation(lags), unmodelled)
        for name, lag, deviation in zip(names, lags(self._best), deviations, strict=True):
            self._add_if_shown(MeasuredValue(name, "sensor lag", "s", lag, deviation), _LAG)

    def add_curves(self) -> None:
        """Add the picture's curves, and warn of a fit that leaves much unexplained."""
        model = self._model
        file = digit_prior(model, ForceScale.FILE, springs_are_free=False).mean
        file = file._replace(
            length=model.planned_tensions / model.stiffness - model.stretch_by_file[0]
        )
        by_file, _ = model.readings(file)
        fitted, measured = model.readings(self._best)
        joints = np.array(self._joints)[model.sensed_joints].tolist()
        for title, unit, names, columns in (
            ("Joints", "rad", joints, slice(len(joints))),
            (
                "Tensions" if model.has_tensions else "Pulls",
                "N",
                model.load_names,
                slice(len(joints), None),
            ),
        ):
            if names:
                curves = (measured[:, columns], by_file[:, columns], fitted[:, columns])
                self._findings.curves.append(
                    FitCurves(title, unit, names, model.motion.t, *curves, model.used)
                )
        errors = np.sqrt(np.mean((fitted - measured)[model.used, : len(joints)] ** 2, axis=0))
        if errors.max(initial=0.0) > _POOR_FIT:
            self._findings.note(
                f"The fit leaves {errors.max():.2g} rad of {joints[errors.argmax()]} unexplained, "
                "so trust its digit's values little. Check which joints its tendons cross, that "
                "its sensors are not swapped, and that nothing touched it."
            )

    def _arm_changes(self, guess: DigitParameters) -> Floats:
        """Return what a guess adds to the mean moment arms [m] (d, T)."""
        scale, added = self._model.arms_for(guess)
        return np.array(self._mean_constant_arms * scale + added)

    def _shown_part_of_lengths(self) -> Floats | None:
        """Return the projection (T, T) onto what has shown of the tendons' lengths, if any has.

        They have a part that only changes the internal tension, and a rest that moves the joints.
        Without a load sensor the first shows only if a tendon went slack, and the second needs
        joint sensors.
        """
        model = self._model
        tensions = null_space(self._mean_arms + self._arm_changes(self._best))
        stretches = tensions / model.stiffness_for(self._best)[:, None]
        internal = stretches @ np.linalg.inv(tensions.T @ stretches) @ tensions.T
        whole = np.eye(len(internal))

        def has_shown(part: Floats) -> bool:
            deviations = self._deviation(lambda guess: part @ guess.length)
            return bool(part.any() and (deviations < self._length_tolerance).all())

        is_slack = (model.predict(self._best).tensions[model.used] <= 0).any(axis=1)
        feels_tension = model.load_names or is_slack.mean() > _SLACK_SAMPLES or not tensions.size
        if feels_tension and has_shown(whole):
            return whole
        if self._robot.sensors.joints and has_shown(whole - internal):
            self._findings.leave_alone("pretension", self._tendons, advice.ALWAYS_TAUT)
            return np.array(whole - internal)
        if feels_tension and has_shown(internal):
            self._findings.leave_alone("joints' zero", self._tendons, advice.ONLY_INTERNAL)
            return np.array(internal)
        return None

    def _say_what_arms_rest_on(self) -> None:
        has_path = any(given.path or given.branches for given in self._given)
        for applies, note in (
            (len(self._tendons) < len(self._joints), advice.BY_SPRINGS),
            (self._model.has_tied_pairs, advice.AS_PAIRS),
            (has_path, advice.AS_MEANS),
        ):
            if applies:
                self._findings.note(note)

    def _say_what_stiffness_rests_on(self) -> None:
        fit = self._fit
        names = ", ".join(self._tendons)
        if not self._model.load_names and len(self._tendons) > 1:
            self._findings.note(
                "Without tension sensors, a digit's tendons are taken to keep the ratios that "
                "their stiffnesses have in the file."
            )
        if fit.force_scale is ForceScale.FILE:
            self._findings.note(
                "No sensor measures a force, so the stiffness is only as right as the file's "
                "masses and springs. --weight KG measures it against a known mass."
            )
        if fit.springs_are_free:
            return
        sensitivity = fit.posterior.sensitivity(
            mean_stiffness_log,
            by=lambda guess: float(guess.spring_log),
        )
        if abs(sensitivity) > _SENSITIVE:
            self._findings.note(
                f"The values of {names} rest on the file's springs: 1% in those changes the "
                f"stiffness by {abs(sensitivity):.0f}%. --weight KG measures both, if the robot is "
                "turned so that it bends the joints."
            )

    def _add_if_shown(self, value: MeasuredValue, tolerance: float) -> None:
        """Add a value that the file has no key for, unless its deviation is over the tolerance."""
        if value.deviation < tolerance:
            deviation = widened(value.deviation, _UNMODELLED_SHARE * tolerance)
            self._findings.add(value._replace(deviation=deviation))
        else:
            self._findings.leave_alone(
                value.quantity, [value.part], "These sensors hardly show it."
            )
