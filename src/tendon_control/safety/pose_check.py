"""What can be wrong with one pose of a robot: a collision, a tension, a motor's load."""

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.collisions import CollisionChecker
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.safety.settings import SafetySettings


class PoseCheck:
    """Each check returns the problem and its cure in a sentence, or None. Close it afterwards.

    Attributes:
        pose: The robot where `collision` last put it. The other checks are made there.
    """

    def __init__(self, robot: Robot, settings: SafetySettings) -> None:
        self.pose = Kinematics(robot)
        self._robot = robot
        self._settings = settings
        self._shapes = CollisionChecker(robot)
        self._solver = TensionSolver(robot)
        self._joints = np.array([actuator.joint for actuator in robot.actuators])
        self._floor = None if isinstance(settings.floor, str) else settings.floor
        if settings.floor == "auto" and not self._shapes.below(0.0):
            self._floor = 0.0

    def close(self) -> None:
        """Free the shapes."""
        self._shapes.close()

    def collision(self, positions: Floats) -> str | None:
        """Go to `positions` [rad or m] (d,), and check the links on each other and the floor."""
        self._shapes.place(self.pose.move_to(positions))
        if self._floor is not None and (links := self._shapes.below(self._floor)):
            return f"{links[0]} goes through the floor. Keep it above, or set safety.floor."
        if self._settings.self_collision and (pairs := self._shapes.collisions()):
            return (
                f"{pairs[0][0]} collides with {pairs[0][1]}. Keep them apart; if their shapes are "
                "too coarse, set safety.self_collision to false."
            )
        return None

    def load(self, forces: Floats) -> str | None:
        """Check sensors, tendons and motors under tip `forces` [N] (tips, 3) in the root frame."""
        robot = self._robot
        pose = self.pose
        holding = pose.holding_torque()
        pressing = np.zeros(len(robot.dofs))
        for tip, force in zip(robot.tips, forces, strict=True):
            size = np.linalg.norm(force)
            sensor = robot.sensors.force.get(tip)
            if sensor and size > sensor.limit:
                return (
                    f"{tip} presses {size:.3g} N, past its limit of {sensor.limit:.3g} N. Ask less."
                )
            if size:
                pressing += force @ pose.jacobian(tip)[:3]
        if (scale := self._solver.solve(pose, holding, pressing)) < 0.99:
            return (
                f"the tendons' tension limits allow {scale:.0%} of the load. Ask for less force, "
                "or change the pose."
            )
        winds = self._joints < 0
        loads = np.where(winds, self._solver.pulls, (holding + pressing)[self._joints])
        places = np.where(winds, self._solver.motor_positions(), pose.frames.q[self._joints])
        for actuator, load, place in zip(robot.actuators, loads, places, strict=True):
            name = actuator.name
            lower, upper = actuator.travel
            torque = abs(load) * actuator.per_radian  # [N m] at its shaft
            most = actuator.settings.holding_torque
            if most and torque > most:
                return f"{name} needs {torque:.3g} N m, and holds {most:g}. Lower its load."
            if not lower - actuator.step <= place <= upper + actuator.step:
                return f"{name} leaves its travel, {lower:.3g} to {upper:.3g}. Move less far."
        return None

    def motors_without_stretch(self) -> Floats:
        """Return where the motors [m or rad] (A,) would be in this pose, if nothing stretched."""
        winding = self._robot.tendons.winding
        wound = self.pose.tendon_map()[0] @ winding / np.maximum((winding**2).sum(axis=0), 1e-12)
        return np.where(self._joints < 0, wound, self.pose.frames.q[self._joints])
