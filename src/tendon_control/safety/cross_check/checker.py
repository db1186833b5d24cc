"""The cross-checks as the supervisor uses them: once at the start, and then every tick."""

import math

import numpy as np

from tendon_control.control.stage import Setup
from tendon_control.core import channels
from tendon_control.core.compiled import Floats, pin_types
from tendon_control.core.faults import Fault
from tendon_control.core.records import RecordArray
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.model.reading import Reading
from tendon_control.safety.command_limits import MotorLimits
from tendon_control.safety.cross_check.diagnosis import Diagnosis, diagnose, odd_tension
from tendon_control.safety.cross_check.estimate import SOFTEST, TAUT_SHARE
from tendon_control.safety.cross_check.state import Symptom, clear_suspicions, new_checks
from tendon_control.safety.cross_check.tick import cross_check
from tendon_control.safety.device import Device
from tendon_control.safety.sensing import Sensing

_LONGEST_TICK = 3  # [periods] for which one sample counts, however long the loop has stalled
_TARED = 0.15  # of the tool's weight; a sensor that reads less was zeroed by its own electronics
_LIGHT = 0.5  # of that weight; one that reads less may have the wrong scale
_SMALL_BIAS = 0.25  # of that weight; with more across it, the bias could be anything


class CrossChecker:
    """Compares the sensors through the model, and keeps the tendons' stretch within bounds.

    Args:
        setup: The run.
        sensing: What the sensors say. The estimates are added to its state.
        limits: (A,) of the commands. The tendon motors' travel is shortened in them.
        hardware: For what it declares of its sensors.
    """

    def __init__(
        self, setup: Setup, sensing: Sensing, limits: RecordArray[MotorLimits], hardware: Device
    ) -> None:
        robot = setup.robot
        self._setup = setup
        self._sensing = sensing
        self._limits = limits
        self.checks = new_checks(
            robot, setup.layout, sensing.state, sensing.good.forces, sensing.settings
        )
        self._reads_efforts = robot.sensors.efforts
        self._cross_check = pin_types(cross_check)
        self.checks.tolerances["ideal_sensors"] = hardware.noisy is False
        is_real_and_fine = not (hardware.simulated or hardware.coarse)
        noisy = is_real_and_fine if hardware.noisy is None else hardware.noisy
        for tip, name in zip(self.checks.tips, robot.tips, strict=True):
            tip.must_show_noise = noisy and tip.has_sensor and robot.sensors.force[name].noise > 0

    def start(self, leads: Floats) -> Diagnosis | None:
        """Take the robot as it rests now for the reference of all later comparisons.

        Args:
            leads: [s] (A,) by which each motor is known to trail a command.

        Returns:
            The cause, if the sensors already disagree so much that no command would be safe.
        """
        checks = self.checks
        sensing = self._sensing
        checks.motors["lead"] = leads
        checks.motors["last_command"] = sensing.good.motors
        checks.joints["played"] = sensing.positions
        checks.joints["idle_effort"] = math.nan
        clear_suspicions(checks)
        checks.tips["command"] = math.nan
        checks.tips["blind"] = 0.0
        geared = checks.motors[checks.motors["joint"] >= 0]
        for tip, name in zip(checks.tips, self._setup.robot.tips, strict=True):
            levers = np.linalg.norm(sensing.pose.jacobian(name)[:3, geared["joint"]], axis=0)
            tip.step = (levers * geared["step"]).max(initial=0.0)
        checks.tips["rising"] = False
        forces = sensing.state[self._setup.layout[channels.TIP_FORCE]].reshape(-1, 3)
        checks.tips["first_magnitude"] = np.linalg.norm(forces, axis=1)
        is_mid_run = sensing.state[self._setup.layout.index("t")] > 0.0
        if not is_mid_run:  # a grip that outlasts a fault is no phantom
            checks.tips["has_been_free"] = False
        return self._anchor_tendons() or self._check_joint_motors()

    def weigh_tools(self, noises: Floats) -> None:
        """After zeroing, see whether a sensor's bias is really its tool's weight read too light.

        That weight is the only known load on a rigid arm. A bias can look the same, so the
        sensor's `noises` [N] (tips,), as measured, must be too low as well. This stops nothing by
        itself: it only makes the guards reckon with the lower gain.
        """
        robot = self._setup.robot
        sensing = self._sensing
        for index, (tip, sensor) in enumerate(zip(self.checks.tips, sensing.forces, strict=True)):
            axes = sensing.pose.frames.rotation[sensor.link] @ sensor.axes
            weight = -sensor.tool_mass * robot.gravity @ axes  # as it should read
            size = float(np.linalg.norm(weight))
            declared = robot.sensors.force.get(robot.tips[index])
            is_quiet = declared and 0 < noises[index] < _LIGHT * declared.noise
            if is_quiet and size > 4 * sensor.threshold:
                along = sensor.bias @ weight / size**2
                across = np.linalg.norm(sensor.bias - along * weight) / size
                is_light = _TARED < 1 + along < _LIGHT and across < _SMALL_BIAS
                tip.least_gain = 1 + along if is_light else 1.0

    def update(self, reading: Reading, answered: Floats, wanted: Floats, dt: float) -> int:
        """Check the state that `sensing` has just filled in. Returns a Symptom's number, or 0.

        Args:
            reading: For the motors' efforts.
            answered: The last tick that came back from the stages.
            wanted: (A,) the commands in it.
            dt: [s] since the last tick.
        """
        if self._reads_efforts:
            self.checks.efforts[:] = reading.efforts
        mechanics = self._sensing.mechanics
        dt = min(dt, _LONGEST_TICK * self._setup.period)
        self._symptom, self._subject = self._cross_check(
            self.checks, mechanics, self._limits, answered, wanted, dt
        )
        return self._symptom

    def diagnosis(self) -> Diagnosis:
        """Return the cause of the symptom that `update` last found."""
        arms = self._sensing.mechanics.winding.tendon_map
        symptom = Symptom(self._symptom)
        return diagnose(symptom, self._subject, self.checks, arms, self._setup.robot)

    def _anchor_tendons(self) -> Diagnosis | None:
        """Make each tension by stretch right for now, and refuse a stretch that cannot be."""
        robot = self._setup.robot
        tendons = self.checks.tendons
        if not len(tendons):
            return None
        pose = self._sensing.pose
        good = self._sensing.good
        travel, arms = pose.tendon_map()
        by_file = robot.tendons.stiffness * (robot.tendons.winding @ good.motors - travel)
        solver = TensionSolver(robot)
        solver.solve(pose, pose.holding_torque())
        tensions = solver.tensions
        if robot.sensors.tensions:  # one that reads too little must not hide the pretension
            tensions = np.maximum(good.tensions, np.minimum(by_file, tensions))
        tendons["at_start"] = tensions
        tendons["began_slack"] = (
            good.tensions < tendons["slack_below"] + TAUT_SHARE * tendons["bound"]
        )
        tendons["anchor"] = tensions - by_file
        tendons["forgiven"] = tendons["softness"] = tendons["forgiven_unloaded"] = 0.0
        tendons["softest"] = SOFTEST

        # The first command is the motor's own reading. If that is too high, it would reel in.
        runs = np.abs(self._sensing.positions) @ np.abs(arms)  # [m] over the joints, from zero
        explicable = 1.2 * self._sensing.settings.model_error * runs * robot.tendons.stiffness
        excess = by_file - tensions - explicable - robot.tendons.highest
        excess[~tendons["by_position"] | (tendons["motor"] < 0)] = -math.inf
        if excess.max() <= 0.0:
            return odd_tension(self.checks, good.tensions, by_file, pose, robot)
        worst = int(excess.argmax())
        motor = robot.actuators[tendons[worst].motor].name
        stretch = by_file[worst] / robot.tendons.stiffness[worst]
        return Diagnosis(
            Fault.SENSOR_MISMATCH,
            f"By the motor {motor} and the joints, {robot.tendons.names[worst]} is stretched by "
            f"{1000 * stretch:.1f} mm, which it could not bear. Check the sign, scale and zero of "
            "that motor and of the joint sensors.",
            -1,
        )

    def _check_joint_motors(self) -> Diagnosis | None:
        """Refuse a joint whose sensor and motor disagree: one of them would start with a jump."""
        sensing = self._sensing
        for index, motor in enumerate(self.checks.motors):
            if motor.joint >= 0 and motor.by_position:
                error = abs(sensing.positions[motor.joint] - sensing.good.motors[index])
                if error > sensing.settings.following_error:
                    self._symptom = Symptom.JOINT_OFF_MOTOR
                    self._subject = index
                    return self.diagnosis()
        return None
