"""A back end in one file: a tendon robot that is always in static balance, beside a soft wall.

    pip install ./examples/backend
    tendonctl run finger_press --hardware spring_rig

For a real robot, keep the outline: connect in `open`, send in `write`, and fill in a Reading.
"""

import numpy as np

from tendon_control import (
    Backend,
    Hardware,
    InputError,
    Kinematics,
    Reading,
    Settings,
    TensionSolver,
    setting,
)


class RigSettings(Settings):
    """The example rig, for `--hardware spring_rig`."""

    pad_radius: float = setting(
        0.007, "m", "From the tip's frame to its skin. Match it to your robot's pad.", ge=0
    )


class SpringRig(Hardware):
    """The wall is the plane that touches the scenario's `surface`. It has no friction."""

    simulated = True

    def __init__(self, scenario):
        robot = scenario.robot
        if any(motor.joint >= 0 or motor.effort_driven for motor in robot.actuators):
            raise InputError(f"{robot.path}: spring_rig takes only tendons on position motors.")
        self.robot = robot
        self.wall = scenario.settings.surface
        self.pad_radius = scenario.section(RigSettings).pad_radius
        self.pose = Kinematics(robot)
        self.reading = Reading(robot)
        self.joints = scenario.start.copy()
        self.commands = np.zeros(len(robot.actuators))

    def open(self):
        """Start at rest, with the motors where they bear the robot's weight."""
        solver = TensionSolver(self.robot)
        self.pose.move_to(self.joints)
        solver.solve(self.pose, self.pose.holding_torque())
        self.commands[:] = solver.motor_positions()
        self.advance()

    def read(self):
        return self.reading

    def write(self, commands):
        self.commands[:] = commands

    def advance(self):
        """Let the motors arrive, and take Newton steps to the pose in which the torques cancel."""
        tendons = self.robot.tendons
        tip = self.robot.tips[0]
        for _ in range(3):
            self.pose.move_to(self.joints)
            travel, moment_arms = self.pose.tendon_map()
            stretch = tendons.winding @ self.commands - travel
            tensions = tendons.stiffness * np.maximum(stretch, 0.0)
            force, wall_stiffness = self.contact(self.pose.position(tip))
            jacobian = self.pose.jacobian(tip)[:3]

            unbalanced = moment_arms @ tensions - self.pose.holding_torque() - force @ jacobian
            stiffness = moment_arms * tendons.stiffness @ moment_arms.T
            stiffness += jacobian.T @ wall_stiffness @ jacobian
            self.joints += np.linalg.lstsq(stiffness, unbalanced, rcond=None)[0]

        self.reading.motors[:] = self.commands
        self.reading.joints[:] = self.joints
        self.reading.tensions[:] = tensions
        self.reading.forces[:] = 0.0
        self.reading.forces[0] = force @ self.pose.rotation(tip)  # along the sensor's own axes

    def contact(self, position):
        """Return the force [N] (3,) that a tip there applies, and its gradient [N/m] (3, 3)."""
        if self.wall is not None:
            inwards = -np.array(self.wall.normal)
            depth = (position - self.wall.point) @ inwards + self.pad_radius
            if depth > 0.0:
                force = self.wall.stiffness * depth * inwards
                return force, self.wall.stiffness * np.outer(inwards, inwards)
        return np.zeros(3), np.zeros((3, 3))


SPRING_RIG = Backend(
    make=SpringRig, simulated=True, section="spring_rig", settings_type=RigSettings
)
