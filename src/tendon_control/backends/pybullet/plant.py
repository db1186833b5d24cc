"""The physics of a robot and what it touches. It has no sensors: all its values are true.

Sizes: n moving joints, d degrees of freedom, T tendons, A actuators.
"""

from collections.abc import Sequence

import numpy as np

from tendon_control.backends.pybullet.body import Body
from tendon_control.backends.pybullet.contacts import TipForceMeter
from tendon_control.backends.pybullet.linkage import Linkage
from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.pybullet.stability import stable_step
from tendon_control.backends.world.drive import hold_pose, new_drive, servo_joints
from tendon_control.backends.world.drive_step import drive_step
from tendon_control.backends.world.mismatch import true_robot
from tendon_control.backends.world.settings import SimSettings
from tendon_control.backends.world.truth import Truth
from tendon_control.core.bullet import new_world, pb
from tendon_control.core.compiled import Floats, pin_types
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot

_STIFF_STEP = 2.5e-4  # [s] the default physics step with tendons, loops or contact
_BARE_STEP = 1e-3  # [s] and without them
_STRONGEST = 1e9  # [N m] a servo for which the URDF gives no effort


class Plant:
    """A robot at rest in a PyBullet world, its tendons at their pretension.

    Args:
        robot: As its file describes it.
        sim: How it truly differs.
        period: [s] that each `advance` lets pass.
        start: [rad or m] (d,) its first pose.
        props: What it can touch. They appear with `add_props`.
        ideal_motors: Motors go straight to their commands, for a caller that models them itself.

    Attributes:
        robot: As it is simulated.
        t: [s] since `add_props`.
        columns: The log's names for the true values of the robot, and then of the props.
        values: One for each of `columns`. The next four arrays are views of it.
        positions: [rad or m] (n,) of every joint.
        tip_forces: [N] (tips, 3) that each applies, in the root frame; the last period's mean.
        tip_torques: [N m] (tips with a six-axis sensor, 3) likewise, about each tip.
        tensions: [N] (T,) at the motors.
        velocities: [rad/s or m/s] (n,) of every joint.
        motors: [m or rad] (A,) each motor's position.
        frames: The links' poses.
        drive: The state of the motors and tendons.
        client: PyBullet's id of the world; -1 once it is closed.
        body: The robot in that world.
    """

    def __init__(
        self,
        robot: Robot,
        sim: SimSettings,
        period: float,
        start: Floats,
        props: Sequence[Prop] = (),
        ideal_motors: bool = False,
    ) -> None:
        is_stiff = props or robot.tendons.names or len(robot.tree.loops)
        longest_step = sim.step or (_STIFF_STEP if is_stiff else _BARE_STEP)
        robot, self._substeps = stable_step(true_robot(robot, sim), period, longest_step)
        self.robot = robot
        self.t = 0.0
        self._sim = sim
        self._period = period
        self._ticks = 0
        self._payload = 0.0
        self._props = tuple(props)
        self._started = False
        self._truth = Truth(robot, [name for prop in props for name in prop.columns])
        self.columns = self._truth.columns
        self.values = self._truth.values
        self.positions = self._truth.positions
        self.tip_forces = self._truth.tip_forces
        self.tip_torques = self._truth.tip_torques
        self.tensions = self._truth.tensions

        self.drive = new_drive(robot, sim, period, self._substeps, ideal_motors)
        self.velocities = self.drive.joints["velocity"]
        self.motors = self.drive.motors["position"]
        self._joint_positions = self.drive.joints["position"]
        self._torques = self.drive.joints["torque"]
        self._servo_velocities = self.drive.joints["servo_velocity"]
        self._commands = self.drive.motors["command"]
        self._drive_step = pin_types(drive_step)

        self.client = new_world(robot.gravity, self.drive.step)
        self.body = Body(robot, self.client, collides=bool(props))
        self._linkage = Linkage(robot, self.body, self.client)
        self._force_meter = TipForceMeter(robot, self.body, self.client, self._substeps)
        self._has_servos = bool(servo_joints(robot))
        self._strengths = _velocity_motor_strengths(robot)
        self._set_velocity_motors()
        self.place(start)

    def place(self, positions: Floats) -> None:
        """Put the robot at rest at positions [rad or m] (d,), its motors bearing it."""
        pose = Kinematics(self.robot).move_to(positions)
        self.frames = pose.frames
        for joint, position in zip(self.body.joints, pose.joint_positions, strict=True):
            pb.resetJointState(self.body.id, joint, position, 0.0, self.client)
        hold_pose(self.drive, self.robot, pose)
        self._read_joints()
        self._update_values()

    def add_props(self) -> None:
        """Bring in the surface and the object, and start the scenario's clock."""
        for prop in self._props:
            prop.add_to(self.client)
        self._started = True
        self._update_values()

    def advance(self, commands: Floats) -> None:
        """Let one period pass.

        Args:
            commands: (A,) each motor's next position [m or rad], or its effort [N or N m].

        Raises:
            RunError: If the simulation has become unstable.
        """
        self._commands[:] = commands
        self._attach_payload_if_due()
        self._linkage.refresh(self.positions)
        props = self._props if self._started else ()
        step = self.drive.step
        for substep in range(self._substeps):
            self._drive_joints(substep)
            for prop in props:
                prop.before_step(self.t + substep * step, step)
            pb.stepSimulation(self.client)
            self._read_joints()
            if props:
                self._force_meter.add_step()
        self.tip_forces.flat[:] = self._force_meter.take_mean()
        if self._started:
            self._ticks += 1
            self.t = self._ticks * self._period
        self._update_values()
        if len(self.tip_torques):
            self.tip_torques[:] = self._force_meter.take_torques(self.frames, self.tip_forces)

    @property
    def loads(self) -> Floats:
        """What each motor bears (A,): its tendons' net pull [N], or its joint's torque [N m]."""
        states = pb.getJointStates(self.body.id, self.body.joints, self.client)
        torques = self.drive.joints["feedforward"] + [torque for _, _, _, torque in states]
        motors = self.drive.motors
        return np.where(motors["joint"] < 0, motors["load"], torques[motors["joint"]])

    def lengthen(self, tendon: int, length: float) -> None:
        """Add to a tendon's length [m]. A metre or more counts as snapped."""
        self.drive.tendons["added_length"][tendon] += length

    def close(self) -> None:
        """Free the world."""
        if self.client >= 0:
            pb.disconnect(self.client)
            self.client = -1

    def _drive_joints(self, substep: int) -> None:
        """Hand PyBullet the joint torques and servo velocities for one physics step."""
        robot = self.robot
        self._drive_step(robot.tree, robot.tendons.routing, self.frames, self.drive, substep)
        self._linkage.add_damping(self.frames, self.velocities, self._torques)
        pb.setJointMotorControlArray(
            self.body.id,
            self.body.joints,
            pb.TORQUE_CONTROL,
            forces=self._torques.tolist(),
            physicsClientId=self.client,
        )
        if self._has_servos:
            self._set_velocity_motors()

    def _set_velocity_motors(self) -> None:
        pb.setJointMotorControlArray(
            self.body.id,
            self.body.joints,
            pb.VELOCITY_CONTROL,
            forces=self._strengths,
            targetVelocities=self._servo_velocities.tolist(),
            physicsClientId=self.client,
        )

    def _attach_payload_if_due(self) -> None:
        if self._payload != self._sim.payload and self.t >= self._sim.payload_at:
            self._payload = self._sim.payload
            pb.changeDynamics(
                self.body.id,
                self.body.payload,
                mass=self._payload,
                localInertiaDiagonal=(0, 0, 0),
                physicsClientId=self.client,
            )

    def _read_joints(self) -> None:
        """Copy the joints' positions and velocities from PyBullet into the drive."""
        states = pb.getJointStates(self.body.id, self.body.joints, self.client)
        self._joint_positions[:], self.velocities[:], _, _ = zip(*states, strict=True)

    def _update_values(self) -> None:
        """Bring `frames` and `values` up to date. Raises RunError if the simulation blew up."""
        self._truth.update(self.frames, self.drive, self.t)
        if self._started and self._props:
            self._truth.props[:] = [value for prop in self._props for value in prop.truth()]


def _velocity_motor_strengths(robot: Robot) -> list[float]:
    """Return the most torque [N m or N] (n,) that PyBullet's velocity motor has at each joint.

    That motor is the joint's servo. On any other joint its target is zero, and so it acts as
    Coulomb friction.
    """
    servos = servo_joints(robot)
    efforts = robot.limits.effort[servos]
    strengths = robot.friction.copy()
    strengths[servos] = np.where(efforts > 0, np.minimum(efforts, _STRONGEST), _STRONGEST)
    return strengths.tolist()
