"""The forces that the tips apply, gathered from PyBullet's contact points."""

from tendon_control.backends.pybullet.body import Body
from tendon_control.backends.pybullet.physics_urdf import rigid_group
from tendon_control.core.bullet import pb
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.frames import Frames
from tendon_control.model.force_sensors import torque_tips
from tendon_control.model.robot import Robot

# Places in the tuple that `pybullet.getContactPoints` gives for each point.
_OTHER_BODY = 2
_OWN_LINK = 3
_POSITION = 5
_NORMAL = 7
_NORMAL_FORCE = 9
_FRICTION = slice(10, 14)  # a force and its direction, then a second force and its direction


class TipForceMeter:
    """Averages each tip's contact force and torque over the physics steps of one period.

    A tip feels the contacts of every link that is fixed to it or hangs from it.

    Args:
        robot: The robot as it is simulated.
        body: That robot in PyBullet.
        client: PyBullet's id of the world.
        substeps: The number of physics steps in a period.
    """

    def __init__(self, robot: Robot, body: Body, client: int, substeps: int) -> None:
        self._body = body.id
        self._client = client
        self._substeps = substeps
        self._tip_of_link = {
            body.links[link]: tip
            for tip, tip_link in enumerate(robot.tip_links)
            for link in rigid_group(robot, tip_link)
        }
        self._mean = [0.0] * (3 * len(robot.tips))
        self._tip_links = robot.tip_links
        # [N m] by tip with a six-axis sensor: the mean so far, about the root link's origin.
        self._moments = {robot.tips.index(tip): [0.0, 0.0, 0.0] for tip in torque_tips(robot)}

    def add_step(self) -> None:
        """Add the last physics step's share to the mean force [N] that each tip applies.

        The force is in PyBullet's world frame, and opposite to the one on the robot that it gives.
        """
        mean = self._mean
        for point in pb.getContactPoints(self._body, physicsClientId=self._client):
            normal_force = point[_NORMAL_FORCE]
            if not normal_force or (tip := self._tip_of_link.get(point[_OWN_LINK])) is None:
                continue
            normal = point[_NORMAL]
            friction, tangent, cross_friction, cross_tangent = point[_FRICTION]
            for axis in range(3):
                on_robot = (
                    normal_force * normal[axis]
                    + friction * tangent[axis]
                    + cross_friction * cross_tangent[axis]
                )
                mean[3 * tip + axis] -= on_robot / self._substeps
                if tip in self._moments:  # this axis's part of position x force
                    position = point[_POSITION]
                    moment = self._moments[tip]
                    moment[axis - 2] -= position[axis - 1] * on_robot / self._substeps
                    moment[axis - 1] += position[axis - 2] * on_robot / self._substeps

    def take_mean(self) -> list[float]:
        """Return the mean forces [N] (3 tips,) in the root link's frame, and start a new period."""
        mean = self._mean
        self._mean = [0.0] * len(mean)
        return mean

    def take_torques(self, frames: Frames, forces: Floats) -> list[list[float]]:
        """Return the mean torque [N m] about each tip with a six-axis sensor, and start anew.

        Args:
            frames: The links' poses.
            forces: [N] (tips, 3) the period's mean forces.
        """
        torques = []
        for tip, (about_x, about_y, about_z) in self._moments.items():
            x, y, z = frames.position[self._tip_links[tip]].tolist()
            fx, fy, fz = forces[tip].tolist()
            torques.append(
                [about_x - y * fz + z * fy, about_y - z * fx + x * fz, about_z - x * fy + y * fx]
            )
            self._moments[tip] = [0.0, 0.0, 0.0]
        return torques


def total_normal_force(body: int, ignored_body: int | None, client: int) -> float:
    """Return the sum of the normal forces [N] on a body, but for those from `ignored_body`."""
    points = pb.getContactPoints(body, physicsClientId=client)
    return sum(point[_NORMAL_FORCE] for point in points if point[_OTHER_BODY] != ignored_body)
