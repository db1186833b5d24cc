"""The physics of a robot and what it touches. It has no sensors: all its values are true.

Sizes: n moving joints, d degrees of freedom, T tendons, A actuators.
"""

import numpy as np

from tendon_control.backends.mujoco.contacts import set_springs
from tendon_control.backends.mujoco.coulomb import contact_rows
from tendon_control.backends.mujoco.engine import compile_spec, mujoco, new_engine, new_spec
from tendon_control.backends.mujoco.mechanism import MechanismBuilder
from tendon_control.backends.mujoco.objects import OBJECT_COLUMNS, ObjectTruth
from tendon_control.backends.mujoco.paths import add_paths, index_paths, warn_of_other_lengths
from tendon_control.backends.mujoco.props import PropBuilder, PropSettings
from tendon_control.backends.mujoco.stability import stable_substeps
from tendon_control.backends.mujoco.stepping import MujocoScene, Period, run_period
from tendon_control.backends.world.drive import hold_pose, new_drive
from tendon_control.backends.world.mismatch import true_robot
from tendon_control.backends.world.settings import SimSettings
from tendon_control.backends.world.truth import Truth
from tendon_control.core.compiled import Floats, bind
from tendon_control.core.errors import RunError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.force_sensors import torque_tips
from tendon_control.model.robot import Robot

_STIFF_STEP = 2.5e-4  # [s] the default physics step with tendons, loops or contact
_BARE_STEP = 1e-3  # [s] and without them
_NO_PROPS = PropSettings()


class MujocoPlant:
    """A robot at rest in MuJoCo, its tendons at their pretension. It is a `SimulatedPlant`.

    Args:
        robot: As its file describes it.
        sim: How it truly differs.
        period: [s] that each `advance` lets pass.
        start: [rad or m] (d,) its first pose.
        props: What it can touch. Call `add_props` before the first `advance`.

    Attributes:
        model: The MjModel.
        data: Its MjData.

    Raises:
        InputError: If MuJoCo cannot take the robot, or a mesh cannot be read.
    """

    def __init__(
        self,
        robot: Robot,
        sim: SimSettings,
        period: float,
        start: Floats,
        props: PropSettings = _NO_PROPS,
    ) -> None:
        robot = true_robot(robot, sim)
        is_stiff = any(props) or robot.tendons.names or len(robot.tree.loops)
        longest_step = sim.step or (_STIFF_STEP if is_stiff else _BARE_STEP)
        substeps, armature = stable_substeps(robot, start, period, longest_step)
        self.robot = robot
        self.t = 0.0
        self._sim = sim
        self._period = period
        self._ticks = 0
        self._payload = 0.0
        self._props = props
        self._truth = Truth(robot, props.columns)
        self.columns = self._truth.columns
        self.values = self._truth.values
        self.positions = self._truth.positions
        self.tip_forces = self._truth.tip_forces
        self.tip_torques = self._truth.tip_torques
        self.tensions = self._truth.tensions
        self._torque_tips = [robot.tips.index(tip) for tip in torque_tips(robot)]
        self._torque_links = robot.tip_links[self._torque_tips]

        self.drive = new_drive(robot, sim, period, substeps)
        self.velocities = self.drive.joints["velocity"]
        self.motors = self.drive.motors["position"]
        self._commands = self.drive.motors["command"]

        self._scene = self._build_scene(armature)
        self._object_truth = ObjectTruth(self.model, self.data) if props.object else None
        self._steps = Period(substeps, np.zeros(1), self.tip_forces, np.zeros_like(self.tip_forces))
        pose = Kinematics(robot).move_to(start)
        self.frames = pose.frames
        self.data.qpos[self._scene.mechanism.joints] = pose.joint_positions
        warn_of_other_lengths(self._scene.engine, self._scene.paths, pose)
        self.drive.joints["position"] = pose.joint_positions
        hold_pose(self.drive, robot, pose)
        self._truth.update(self.frames, self.drive, self.t)
        self._run_period = bind(
            run_period, self._scene, robot.tree, self.frames, self.drive, self._steps
        )

    def add_props(self) -> None:
        """Show the surface and the object in `values`. They are there from the first step."""
        if self._props.surface:
            self._truth.props[:3] = self._scene.props.surface.first_center
        self._update_props()

    def advance(self, commands: Floats) -> None:
        """Let one period pass.

        Args:
            commands: (A,) each motor's next position [m or rad], or its effort [N or N m].

        Raises:
            RunError: If the simulation has become unstable.
        """
        self._commands[:] = commands
        if self._payload != self._sim.payload and self.t >= self._sim.payload_at:
            self._payload = self._sim.payload
            self._mechanism.set_inertias(self.model, self._payload)
        self._steps.start[0] = self.t
        if not self._run_period():
            raise RunError(
                f"{self.robot.path}: the simulation blew up at {self.t:.3f} s. Check the inertias "
                "and the gains, or lower sim.step."
            )
        self._ticks += 1
        self.t = self._ticks * self._period
        self._truth.update(self.frames, self.drive, self.t)
        self._update_props()
        if self._torque_tips:
            self._update_torques()

    @property
    def loads(self) -> Floats:
        """What each motor bears (A,): its tendons' net pull [N], or its joint's torque [N m]."""
        servos = self._scene.mechanism.servos
        torques = self.drive.joints["feedforward"].copy()  # what a servo bears at rest
        if self._ticks:
            torques[servos["joint"]] = -self.data.qfrc_constraint[servos["rotor"]]
        motors = self.drive.motors
        at_joints = np.where(motors["effort_driven"], motors["output"], torques[motors["joint"]])
        return np.where(motors["joint"] < 0, motors["load"], at_joints)

    def lengthen(self, tendon: int, length: float) -> None:
        """Add to a tendon's length [m]. A metre or more counts as snapped."""
        self.drive.tendons["added_length"][tendon] += length

    def close(self) -> None:
        """Do nothing, as MuJoCo's memory is freed with this object."""

    def _build_scene(self, armature: Floats) -> MujocoScene:
        """Make `model` and `data`, with an armature [kg m^2 or kg] (n,) on the joints."""
        robot = self.robot
        spec = new_spec(robot.gravity, self.drive.step)
        self._mechanism = MechanismBuilder(spec, robot, armature)
        add_paths(spec, robot.tendons.routing, self._mechanism.bodies)
        prop_builder = PropBuilder(spec, self._props, robot, self._mechanism.bodies)
        self.model = compile_spec(spec, robot.path)
        self._mechanism.set_inertias(self.model, self._payload)
        self.data = mujoco.MjData(self.model)

        engine = new_engine(self.model, self.data)
        mechanism = self._mechanism.index(self.model)
        paths = index_paths(self.model, robot.tendons.routing, mechanism.joints)
        props = prop_builder.index(self.model)
        set_springs(engine, props.springs, props.surface.stiffness)
        return MujocoScene(engine, mechanism, paths, props, contact_rows(self.model, self.data))

    def _update_props(self) -> None:
        """Bring the props' part of `values` up to date."""
        surface = self._scene.props.surface
        if surface.slides >= 0:
            moved = self._scene.engine.positions[surface.slides : surface.slides + 3]
            self._truth.props[:3] = surface.first_center + moved
        if self._object_truth:
            self._truth.props[-len(OBJECT_COLUMNS) :] = self._object_truth()

    def _update_torques(self) -> None:
        """Move the last period's moments from the root link's origin to the six-axis tips."""
        tips = self._torque_tips
        levers = self.frames.position[self._torque_links]
        self.tip_torques[:] = self._steps.moments[tips] - np.cross(levers, self.tip_forces[tips])
