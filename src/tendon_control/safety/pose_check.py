"""What can be wrong with one pose of a robot: a collision, a tension, a motor's load."""

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.collisions import CollisionChecker
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.safety.settings import SafetySettings

_DEEPER = 0.002  # [m] by which an overlap that the robot stands in may grow, as sensors are noisy

_Overlap = tuple[str, str | None]  # two links, or a link and None for the floor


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
        self._allowed_depths: dict[_Overlap, float] = {}  # [m]

    def close(self) -> None:
        """Free the shapes."""
        self._shapes.close()

    def stand_at(self, positions: Floats) -> None:
        """Accept the overlaps at `positions` [rad or m] (d,), since the real robot is there.

        Each may last until `collision` finds it gone, but may not deepen.
        """
        overlaps = self._overlaps(positions)
        self._allowed_depths = {parts: depth + _DEEPER for parts, depth in overlaps.items()}

    @property
    def stands_in_overlap(self) -> bool:
        """Whether an overlap that `stand_at` accepted has yet to end."""
        return bool(self._allowed_depths)

    def collision(self, positions: Floats) -> str | None:
        """Go to `positions` [rad or m] (d,), and check the links on each other and the floor."""
        overlaps = self._overlaps(positions)
        allowed = {parts: most for parts, most in self._allowed_depths.items() if parts in overlaps}
        self._allowed_depths = allowed
        for (link, other), depth in overlaps.items():
            if depth <= allowed.get((link, other), 0.0):
                continue
            if other is None:
                return f"{link} goes through the floor. Keep it above, or set safety.floor."
            return (
                f"{link} collides with {other}. Keep them apart; if their shapes are too coarse, "
                "set safety.self_collision to false."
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

    def _overlaps(self, positions: Floats) -> dict[_Overlap, float]:
        """Go to `positions` (d,), and return the depth [m] of each overlap that is looked for."""
        self._shapes.place(self.pose.move_to(positions))
        overlaps: dict[_Overlap, float] = {}
        if self._floor is not None:
            for link, depth in self._shapes.below(self._floor).items():
                overlaps[link, None] = depth
        if self._settings.self_collision:
            overlaps.update(self._shapes.collisions().items())
        return overlaps
