"""The physics of a robot and what it touches. It has no sensors: all its values are true."""

from collections.abc import Sequence

import numpy as np

from tendon_control.backends.pybullet import drive as dr
from tendon_control.backends.pybullet.body import Body, rigid_group
from tendon_control.backends.pybullet.drive import Drive, drive_step, new_drive
from tendon_control.backends.pybullet.linkage import Linkage
from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.pybullet.stability import stable_step
from tendon_control.backends.world.mismatch import true_robot
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.bullet import new_world, pb
from tendon_control.core.compiled import Floats, Ints, kernel, pin_types
from tendon_control.core.errors import RunError
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import Frames, holding_torque, place_links
from tendon_control.model.reading import true_columns
from tendon_control.model.robot import Robot, Tree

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
        t: [s] since `add_props`.
        values: One for each of `columns`. The three arrays below are views of it.
        positions: [rad or m] (n,) of every joint.
        tip_forces: [N] (tips, 3) that each applies, in the root frame; the last period's mean.
        tensions: [N] (T,) at the motors.
        frames: The links' poses.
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
        stiff = props or robot.tendons.names or len(robot.tree.loops)
        longest = sim.step or (2.5e-4 if stiff else 1e-3)
        self.robot, self._substeps = stable_step(true_robot(robot, sim), period, longest)
        robot, self._sim, self._period = self.robot, sim, period
        self._step = period / self._substeps
        self._props, self._present = tuple(props), False
        self.t, self._ticks, self._payload = 0.0, 0, 0.0
        self.columns = (*true_columns(robot), *(name for p in props for name in p.columns))
        self.values = np.zeros(len(self.columns))
        sizes = [len(robot.joints), *[3 * len(robot.tips)] * 2, len(robot.tendons.names)]
        self.positions, _, forces, self.tensions, self._of_props = np.split(
            self.values, np.cumsum(sizes)
        )
        self.tip_forces = forces.reshape(-1, 3)
        self._tips = robot.tip_links
        self.drive = new_drive(robot, period, self._substeps, ideal_motors)
        self.velocities, self.motors = self.drive.joints[dr.VELOCITY], self.drive.motors["position"]
        self._commands = self.drive.motors["command"]
        self._servos = np.array(
            [a.joint for a in robot.actuators if a.joint >= 0 and not a.effort_driven], np.int64
        )
        self.client = new_world(robot.gravity, self._step)
        self.body = Body(robot, self.client, collides=bool(props))
        self._linkage = Linkage(robot, self.body, self.client)
        self._felt_by = {
            self.body.links[link]: tip
            for tip, tip_link in enumerate(self._tips)
            for link in rigid_group(robot, tip_link)
        }
        self._drive_step, self._after_period = pin_types(drive_step), pin_types(_after_period)
        self._start_motors()
        self.place(start)

    def place(self, positions: Floats) -> None:
        """Put the robot at rest at the positions (d,), its motors bearing it at pretension."""
        robot, motors, tendons = self.robot, self.drive.motors, self.drive.tendons
        pose = Kinematics(robot).move_to(positions)
        self.frames = pose.frames
        for joint, position in zip(self.body.joints, pose.joint_positions, strict=True):
            pb.resetJointState(self.body.id, joint, position, 0.0, self.client)
        holding, solver = pose.holding_torque(), TensionSolver(robot)
        solver.solve(pose, holding)
        winds, efforts = motors["joint"] < 0, motors["effort_driven"]
        motors["position"] = np.where(winds, solver.motor_positions(), positions[motors["joint"]])
        effort = np.where(winds, solver.pulls, holding[motors["joint"]])
        for field in ("before", "command", "smooth"):
            motors[field] = np.where(efforts, effort, motors["position"])
        tendons["at_motor"], tendons["stretch"] = solver.tensions, solver.tensions
        tendons["stretch"] /= tendons["stiffness"]
        tendons["guide"] = pose.tendon_map()[0] + tendons["stretch"] / 2
        self._read_joints()
        self._finish()

    def add_props(self) -> None:
        """Bring in the surface and the object, and start the scenario's clock."""
        for prop in self._props:
            prop.add_to(self.client)
        self._present = True
        self._finish()

    def advance(self, commands: Floats) -> None:
        """Let one period pass, with (A,) commands: each motor's next position, or its effort."""
        robot, drive, step, client = self.robot, self.drive, self._step, self.client
        body, joints = self.body.id, self.body.joints
        props = self._props if self._present else ()
        self._commands[:] = commands
        self._load_payload()
        self._linkage.refresh(self.positions)
        pushes = [0.0] * self.tip_forces.size
        for substep in range(self._substeps):
            self._drive_step(
                robot.tree, robot.tendons.routing, self.frames, drive, substep, step,
                self._sim.tendon_friction,
            )  # fmt: skip
            self._linkage.damp(self.frames, self.velocities, drive.joints[dr.TORQUE])
            pb.setJointMotorControlArray(
                body, joints, pb.TORQUE_CONTROL, forces=drive.joints[dr.TORQUE].tolist(),
                physicsClientId=client,
            )  # fmt: skip
            if len(self._servos):
                self._set_motors()
            for prop in props:
                prop.before_step(self.t + substep * step, step)
            pb.stepSimulation(client)
            self._read_joints()
            if props:
                self._add_contacts(pushes)
        self.tip_forces.flat[:] = pushes
        self._ticks += self._present
        self.t = self._ticks * self._period
        self._finish()

    @property
    def loads(self) -> Floats:
        """What each motor bears (A,): its tendons' net pull [N], or its joint's torque [N m]."""
        states = pb.getJointStates(self.body.id, self.body.joints, self.client)
        torques = self.drive.joints[dr.HOLDING] + [state[3] for state in states]
        motors = self.drive.motors
        return np.where(motors["joint"] < 0, motors["load"], torques[motors["joint"]])

    def lengthen(self, tendon: int, length: float) -> None:
        """Add to a tendon's length [m]. A metre or more counts as snapped."""
        self.drive.tendons["extra"][tendon] += length

    def close(self) -> None:
        """Free the world."""
        if self.client >= 0:
            pb.disconnect(self.client)
            self.client = -1

    def _start_motors(self) -> None:
        """A velocity motor is a servo; with a target of zero it is Coulomb friction."""
        strengths = self.robot.friction.copy()
        efforts = self.robot.limits.effort[self._servos]
        strengths[self._servos] = np.where(efforts > 0, np.minimum(efforts, _STRONGEST), _STRONGEST)
        self._strengths = strengths.tolist()
        self._set_motors()

    def _set_motors(self) -> None:
        pb.setJointMotorControlArray(
            self.body.id, self.body.joints, pb.VELOCITY_CONTROL, forces=self._strengths,
            targetVelocities=self.drive.joints[dr.SERVO_VELOCITY].tolist(),
            physicsClientId=self.client,
        )  # fmt: skip

    def _load_payload(self) -> None:
        if self._payload != self._sim.payload and self.t >= self._sim.payload_at:
            self._payload = self._sim.payload
            pb.changeDynamics(
                self.body.id, self.body.payload, mass=self._payload,
                localInertiaDiagonal=(0, 0, 0), physicsClientId=self.client,
            )  # fmt: skip

    def _read_joints(self) -> None:
        joints = self.drive.joints
        states = pb.getJointStates(self.body.id, self.body.joints, self.client)
        joints[dr.POSITION], joints[dr.VELOCITY], _, _ = zip(*states, strict=True)

    def _add_contacts(self, pushes: list[float]) -> None:
        """A contact point gives the normal and two friction forces on the robot, each by axis."""
        for point in pb.getContactPoints(self.body.id, physicsClientId=self.client):
            if point[9] and (tip := self._felt_by.get(point[3])) is not None:
                normal, _, pressure, drag, first, cross_drag, second = point[7:14]
                for axis in range(3):
                    on_robot = pressure * normal[axis] + drag * first[axis]
                    pushes[3 * tip + axis] -= (
                        on_robot + cross_drag * second[axis]
                    ) / self._substeps

    def _finish(self) -> None:
        robot = self.robot
        arguments = robot.tree, self.frames, self.drive, robot.gravity, self._servos, self._tips
        if not self._after_period(*arguments, self.values):
            raise RunError(
                f"{robot.path}: the simulation blew up at {self.t:.3f} s. Check the inertias and "
                "the gains, or lower sim.step."
            )
        if self._present and self._props:
            self._of_props[:] = [value for prop in self._props for value in prop.truth()]


@kernel
def _after_period(
    tree: Tree,
    frames: Frames,
    drive: Drive,
    gravity: Floats,
    servos: Ints,
    tips: Ints,
    values: Floats,
) -> bool:
    """Fill in joints, tips and tensions, and return whether the state is still sane.

    Servos get gravity fed forward, which spares the iterative solver the largest load.
    """
    joints, count, sane = drive.joints, len(frames.q), True
    for j in range(count):
        values[j] = frames.q[j] = joints[dr.POSITION, j]
        sane &= abs(joints[dr.VELOCITY, j]) < 5e3
    place_links(tree, frames)
    for tip in range(len(tips)):
        for axis in range(3):
            values[count + 3 * tip + axis] = frames.position[tips[tip], axis]
    for i, tendon in enumerate(drive.tendons):
        values[count + 6 * len(tips) + i] = tendon.at_motor
    for motor in drive.motors:
        motor.before = motor.command
        if motor.joint >= 0:
            motor.position = joints[dr.POSITION, motor.joint]
    if len(servos) > 0:
        torque = np.empty(frames.coupling.shape[1])
        holding_torque(tree, frames, gravity, torque)
        for j in servos:
            joints[dr.HOLDING, j] = torque[j]
    return sane
