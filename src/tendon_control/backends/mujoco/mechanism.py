"""The robot's links, joints, couplings, loops and servos in MuJoCo.

Sizes: L links, n moving joints, S joint servos.
"""

from typing import Any, NamedTuple

import numpy as np

from tendon_control.backends.mujoco.constraints import (
    RIGID_IMPEDANCE,
    rigid_reference,
    set_inverse_inertias,
)
from tendon_control.backends.mujoco.engine import Engine, mujoco, quaternion
from tendon_control.backends.pybullet.physics_urdf import principal_axes, rigid_group
from tendon_control.backends.world.drive import servo_joints
from tendon_control.core.algebra import add3, dot3, rotate3, scale3, store3
from tendon_control.core.compiled import Floats, Ints, lean_kernel
from tendon_control.core.records import Record, RecordArray, Vector3
from tendon_control.kinematics.frames import follow
from tendon_control.model.loops import REVOLUTE
from tendon_control.model.robot import PRISMATIC, Robot, Tree

# [kg m^2 or kg] of a joint whose motion we prescribe, so that nothing can change it within a step.
STEERED_INERTIA = 1e9
_SOLVER_TOLERANCE = 1e-8  # MuJoCo's default
_STRONGEST = 1e9  # [N m or N] a servo for which the model gives no effort
_NO_LIMIT = 1e6  # [rad or m] in place of an infinite joint limit
_LEAST_RANGE = 1e-9  # [rad or m] as MuJoCo refuses equal limits


class ServoClutch(Record):
    """A joint servo: a rotor at the wanted speed, which drags the joint along up to its effort."""

    joint: int  # its index in the robot's joints
    rotor: int  # the index of the rotor's velocity


class DampedHinge(Record):
    """A loop's cut hinge that has damping."""

    first: int  # the body at one of its sides
    second: int  # the body at the other
    axis: Vector3  # unit, in the first body's frame
    damping: float  # [N m s/rad]


class TipBody(Record):
    """A body whose contacts a tip feels."""

    body: int
    tip: int


class MechanismIndex(NamedTuple):
    """Where the robot's parts are in the Engine's arrays. Coupling i is equality i."""

    root: int  # the root link's body
    joints: Ints  # (n,) the index of each joint's position and velocity
    servos: RecordArray[ServoClutch]  # (S,)
    hinges: RecordArray[DampedHinge]
    tip_bodies: RecordArray[TipBody]


class MechanismBuilder:
    """Adds a robot to an MjSpec, with its root link fixed at the origin.

    Args:
        spec: From `new_spec`, without equalities so far.
        robot: As it is simulated.
        armature: [kg m^2 or kg] (n,) added to each joint's inertia.

    Attributes:
        bodies: (L,) each link's MjsBody.
    """

    def __init__(self, spec: Any, robot: Robot, armature: Floats) -> None:
        self._spec = spec
        self._robot = robot
        self._reference = rigid_reference(spec.option.timestep)
        self.bodies: list[Any] = []
        for link in range(len(robot.links)):
            self._add_link(link, armature)
        add_massless_body(self.bodies[robot.tip_links[0]], "payload")
        for rule in robot.tree.couplings:
            self._add_equality("JOINT", "JOINT", f"joint{rule.follower}", f"joint{rule.leader}")
        for loop in range(len(robot.tree.loops)):
            self._add_loop(loop)
        for joint in servo_joints(robot):
            self._add_servo(joint)

    def index(self, model: Any) -> MechanismIndex:
        """Return where the robot's parts are in the compiled MjModel."""
        robot = self._robot
        servos = servo_joints(robot)
        rotors = [velocity_index(model, f"rotor{joint}") for joint in servos]
        loops = robot.tree.loops
        damped = np.flatnonzero((loops["kind"] == REVOLUTE) & (loops["damping"] > 0))
        hinges = DampedHinge.array(
            len(damped),
            first=[model.body(f"loop{loop}_0").id for loop in damped],
            second=[model.body(f"loop{loop}_1").id for loop in damped],
            axis=loops["axis"][damped, 0],
            damping=loops["damping"][damped],
        )
        tip_of_body = {
            model.body(f"link{link}").id: tip
            for tip, tip_link in enumerate(robot.tip_links)
            for link in rigid_group(robot, tip_link)
        }
        tips = list(tip_of_body.values())
        return MechanismIndex(
            root=model.body("link0").id,
            joints=np.array([velocity_index(model, f"joint{j}") for j in range(len(robot.joints))]),
            servos=ServoClutch.array(len(servos), joint=servos, rotor=rotors),
            hinges=hinges,
            tip_bodies=TipBody.array(len(tips), body=list(tip_of_body), tip=tips),
        )

    def set_inertias(self, model: Any, payload: float) -> None:
        """Give the compiled MjModel the true inertias, with a `payload` [kg] on the first tip.

        The compiler is not shown them, as it refuses the massless links and the impossible
        inertias that many URDFs have.
        """
        for link, given in enumerate(self._robot.bodies):
            body = model.body(f"link{link}")
            body.mass = given.mass
            body.inertia = principal_axes(given)[0] if given.mass else 0.0
        model.body("payload").mass = payload
        mujoco.mj_setConst(model, mujoco.MjData(model))

        slides = model.jnt_type[model.dof_jntid] == int(mujoco.mjtJoint.mjJNT_SLIDE)
        set_inverse_inertias(model, slides)
        for joint in servo_joints(self._robot):
            weight = model.dof_invweight0[velocity_index(model, f"joint{joint}")]
            model.tendon_invweight0[model.tendon(f"clutch{joint}").id] = weight
        # The solver's tolerance is relative to the whole inertia, that of steered joints included.
        free_inertia = model.dof_M0[model.dof_armature < STEERED_INERTIA].sum()
        model.opt.tolerance = _SOLVER_TOLERANCE * free_inertia / model.dof_M0.sum()

    def _add_link(self, link: int, armature: Floats) -> None:
        """Add a link's body with its joint, and a stand-in for its inertia."""
        robot = self._robot
        record = robot.tree.links[link]
        parent = self.bodies[record.parent] if link else self._spec.worldbody
        body = parent.add_body(
            name=f"link{link}",
            pos=record.position,
            quat=quaternion(record.rotation),
            explicitinertial=True,
            ipos=robot.bodies[link].center,
            iquat=quaternion(principal_axes(robot.bodies[link])[1].as_matrix()),
            mass=1.0,
            inertia=(1.0, 1.0, 1.0),
        )
        self.bodies.append(body)
        if record.joint < 0:
            return
        kinds = mujoco.mjtJoint
        joint = body.add_joint(
            name=f"joint{record.joint}",
            type=kinds.mjJNT_SLIDE if record.kind == PRISMATIC else kinds.mjJNT_HINGE,
            axis=record.axis,
            armature=armature[record.joint],
            frictionloss=robot.friction[record.joint],
            solref_friction=self._reference,
            solimp_friction=RIGID_IMPEDANCE,
            solref_limit=self._reference,
            solimp_limit=RIGID_IMPEDANCE,
        )
        if record.joint not in robot.tree.couplings["follower"]:  # whose leader's limits bound it
            ends = (robot.limits.hard_lower[record.joint], robot.limits.hard_upper[record.joint])
            lower, upper = np.clip(ends, -_NO_LIMIT, _NO_LIMIT)
            joint.range = (lower, max(upper, lower + _LEAST_RANGE))
            joint.limited = mujoco.mjtLimited.mjLIMITED_TRUE

    def _add_equality(self, kind: str, between: str, first: str, second: str) -> None:
        """Add a rigid equality of MuJoCo's `kind`, between two named elements of one type."""
        self._spec.add_equality(
            type=getattr(mujoco.mjtEq, f"mjEQ_{kind}"),
            objtype=getattr(mujoco.mjtObj, f"mjOBJ_{between}"),
            name1=first,
            name2=second,
            solref=self._reference,
            solimp=RIGID_IMPEDANCE,
        )

    def _add_loop(self, number: int) -> None:
        """Close a loop with a ball joint, or with two on the axis of a hinge.

        They join bodies of their own, so that no tip takes the loop's forces for a contact's.
        """
        loop = self._robot.tree.loops[number]
        ends = [
            add_massless_body(self.bodies[link], f"loop{number}_{side}")
            for side, link in enumerate(loop.link)
        ]
        offsets = (-0.5, 0.5) if loop.kind == REVOLUTE else (0.0,)
        for offset in offsets:
            points = loop.position + offset * loop.length_scale * loop.axis
            sites = [
                end.add_site(name=f"{end.name} at {offset}", pos=point).name
                for end, point in zip(ends, points, strict=True)
            ]
            self._add_equality("CONNECT", "SITE", *sites)

    def _add_servo(self, joint: int) -> None:
        """Add a joint's rotor and its clutch, which is a fixed tendon with dry friction."""
        rotor = add_steered_body(self._spec, f"rotor{joint}")
        rotor.add_joint(name=rotor.name, armature=STEERED_INERTIA)
        effort = self._robot.limits.effort[joint]
        clutch = self._spec.add_tendon(
            name=f"clutch{joint}",
            frictionloss=min(effort, _STRONGEST) if effort > 0 else _STRONGEST,
            solref_friction=self._reference,
            solimp_friction=RIGID_IMPEDANCE,
        )
        clutch.wrap_joint(f"joint{joint}", 1.0)
        clutch.wrap_joint(rotor.name, -1.0)


def add_massless_body(parent: Any, name: str) -> Any:
    """Return a new MjsBody that is fixed at its parent's origin."""
    return parent.add_body(name=name, explicitinertial=True, ipos=(0.0, 0.0, 0.0))


def add_steered_body(spec: Any, name: str) -> Any:
    """Return a new MjsBody on the world, for joints that have `STEERED_INERTIA`."""
    body = add_massless_body(spec.worldbody, name)
    body.mass = 1e-6  # [kg] the compiler wants some
    body.inertia = (1e-6, 1e-6, 1e-6)
    return body


def velocity_index(model: Any, joint: str) -> int:
    """Return the index of a named joint's first velocity in an MjModel."""
    return int(model.joint(joint).dofadr[0])


@lean_kernel
def set_couplings(engine: Engine, tree: Tree, joints: Ints) -> None:
    """Set each coupling's equality to its tangent, which is exact for a fixed ratio.

    Args:
        engine: Its first equalities are updated.
        tree: The mechanism.
        joints: (n,) the index of each joint's position.
    """
    for index, rule in enumerate(tree.couplings):
        leader = engine.positions[joints[rule.leader]]
        follower, slope = follow(rule, leader)
        engine.equalities[index, 0] = follower - slope * leader
        engine.equalities[index, 1] = slope


@lean_kernel
def damp_hinges(engine: Engine, hinges: RecordArray[DampedHinge]) -> None:
    """Apply the damping of the loops' cut hinges. The bodies' twists must be up to date."""
    for hinge in hinges:
        axis = rotate3(engine.rotations[hinge.first], hinge.axis)
        rate = dot3(axis, add3(engine.twists[hinge.second], engine.twists[hinge.first], -1.0))
        store3(engine.pushes[hinge.first, 3:], scale3(axis, hinge.damping * rate))
        store3(engine.pushes[hinge.second, 3:], scale3(axis, -hinge.damping * rate))
