"""The immutable Robot, and the arrays in which kernels read it.

Shapes here and in the rest of the package use these sizes:

    L links      n moving joints      d degrees of freedom      T tendons      A actuators

Joints are ordered: the d degrees of freedom, then the loops' passive joints, then the followers
of couplings. So the first d entries of a joint vector q are the independent coordinates Q.
Where a unit is given for a revolute joint, a prismatic one has m for rad, and N for N m.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.core.records import Matrix3, Record, RecordArray, Vector3
from tendon_control.model.boards import BoardSettings
from tendon_control.model.schema import ForceSensorSettings, RobotFile
from tendon_control.model.transmission_settings import ActuatorSettings
from tendon_control.model.urdf import Link

# The kinds of joint between a link and its parent.
FIXED = 0
REVOLUTE = 1
PRISMATIC = 2

# The kinds of shape that a tendon may wrap round. 0 is none.
SPHERE = 1
CYLINDER = 2

POLYNOMIAL = -1.0  # as a coupling's `link`, which is thus 0 only where the slope is constant


class TreeLink(Record):
    """One link of the kinematic tree, with the joint that joins it to its parent."""

    parent: int  # the parent link's index; -1 for the root
    kind: int  # of the joint: FIXED, REVOLUTE or PRISMATIC
    joint: int  # the joint's index in q; -1 if it is fixed
    rotation: Matrix3  # the link's axes in the parent's frame, with the joint at zero
    position: Vector3  # [m] the link's origin in the parent's frame, with the joint at zero
    axis: Vector3  # the joint's unit axis, in the link's frame
    mass: float  # [kg]
    center: Vector3  # [m] the centre of mass, in the link's frame
    spring: float  # [N m/rad] the return spring's stiffness: torque = spring (rest - q)
    rest: float  # [rad] the position at which that spring gives no torque


class Coupling(Record):
    """A joint that follows another, in a fixed ratio, by a polynomial, or through a four-bar."""

    follower: int  # its index in q
    leader: int  # the index in q of the joint that it follows
    ratio: float  # follower = ratio leader + offset. Four-bar: 1 if negative flexes, else -1
    offset: float  # [rad] for a four-bar, the angle from the last link to the rocker
    link: float  # [m] from the leader's axis to the follower's; 0 or POLYNOMIAL if no four-bar
    crank: float  # [m] from the leader's axis to the first pin
    coupler: float  # [m] between the two pins
    rocker: float  # [m] from the follower's axis to the second pin
    curve: Vector3  # a polynomial's factors of leader^2, leader^3 and leader^4


class Loop(Record):
    """A closed loop, as the cut joint between two frames. Each array has a row for each frame."""

    kind: int  # of the cut joint: SPHERICAL or REVOLUTE, from `model.loops`
    link: Annotated[Ints, (2,)]  # the index of the link that carries each frame
    position: Annotated[Floats, (2, 3)]  # [m] each frame's origin, in its link's frame
    axis: Annotated[Floats, (2, 3)]  # the cut joint's unit axis, in each link's frame
    length_scale: float  # [m] a quarter of the way round the loop; makes angles into lengths
    damping: float  # [N m s/rad] of a revolute cut joint


class Wrap(Record):
    """A sphere or an endless cylinder that a tendon may run round."""

    kind: int  # SPHERE or CYLINDER; 0 if there is none
    link: int  # the index of the link that carries it
    center: Vector3  # [m] in that link's frame
    axis: Vector3  # a cylinder's unit axis, in that link's frame
    radius: float  # [m]
    side_link: int  # the index of the link that carries `side`; -1 if either side will do
    side: Vector3  # [m] in that link's frame: a point on the side where the tendon stays


class PathPoint(Record):
    """A guide or an anchor through which a tendon runs, with the span that leads to it."""

    tendon: int  # the tendon's index
    link: int  # the index of the link that carries the point
    position: Vector3  # [m] in that link's frame
    share: float  # of the tendon's tension that the span carries; 0 where a path or branch begins
    rigid_length: float  # [m] of the span, if no joint changes it; else 0
    wrap: Wrap  # what the span runs round


class Tree(NamedTuple):
    """The mechanism, for kernels."""

    links: RecordArray[TreeLink]  # (L,) the root first, and each link after its parent
    couplings: RecordArray[Coupling]  # a follower that also leads comes before its own follower
    loops: RecordArray[Loop]


class Routing(NamedTuple):
    """Where the tendons run, for kernels. A tendon's travel is how much the joints shorten it."""

    arms: Floats  # [m] (n, T) the moment arms that are given as constants
    points: RecordArray[PathPoint]  # tendon by tendon, each from its motor onwards
    length_at_zero: Floats  # [m] (T,) the run at which each tendon is just taut, its motor at 0


@dataclass(frozen=True, eq=False)
class JointLimits:
    """The limits of every moving joint, in the order of `Robot.joints`.

    Attributes:
        lower: [rad or m] (n,) The lowest position to command, or -inf. It is the URDF's soft limit
            if there is one. A leader's range is narrowed so that a joint that follows it in a
            fixed ratio stays within its own.
        upper: [rad or m] (n,) The highest position, or inf.
        velocity: [rad/s or m/s] (n,) The greatest speed, in either direction.
        acceleration: [rad/s^2 or m/s^2] (n,) The greatest acceleration.
        jerk: [rad/s^3 or m/s^3] (n,) The greatest jerk.
        effort: [N m or N] (n,) The greatest torque or force, or inf.
        hard_lower: [rad or m] (n,) `lower` without the soft limits: where the mechanism ends.
        hard_upper: [rad or m] (n,) Likewise `upper`.
    """

    lower: Floats
    upper: Floats
    velocity: Floats
    acceleration: Floats
    jerk: Floats
    effort: Floats
    hard_lower: Floats
    hard_upper: Floats

    def is_soft(self, joint: int) -> bool:
        """Return whether a soft limit narrows the range of the joint with this index."""
        narrowed = (self.lower > self.hard_lower) | (self.upper < self.hard_upper)
        return bool(narrowed[joint])


@dataclass(frozen=True, eq=False)
class Tendons:
    """A robot's T tendons, which are elastic and only pull.

    With x the actuators' positions, and travel how much the joints have shortened each run:

        tension = max(0, stiffness (winding x - travel))

    Attributes:
        names: (T,) In the order of every array here.
        routing: Where they run, in the form that kernels read. `Kinematics.tendon_map` gives the
            travel and the moment arms in a pose.
        winding: (T, A) The length of each tendon that is reeled in per length that an actuator
            moves. A passive tendon's row is zero.
        stiffness: [N/m] (T,) Of the whole run, motor included.
        damping: [N s/m] (T,) In parallel with the stiffness.
        lowest: [N] (T,) The least tension, which keeps a tendon from going slack.
        highest: [N] (T,) The most tension that a tendon may carry.
        wrap: [rad] (T,) How far each turns round its guides with all joints at zero. Capstan
            friction grows with this angle.
    """

    names: tuple[str, ...]
    routing: Routing
    winding: Floats
    stiffness: Floats
    damping: Floats
    lowest: Floats
    highest: Floats
    wrap: Floats


@dataclass(frozen=True, eq=False)
class Actuator:
    """A motor with its transmission, seen from its output.

    If it winds tendons, its position is the length reeled in [m] and its effort a pull [N]. If it
    drives a joint, both are in that joint's units.

    Attributes:
        name: Its key in the robot file. A default servo is named after its tendon or joint.
        joint: The index in `Robot.dofs` of the joint that it drives, or -1 if it winds tendons.
        effort_driven: True if its command is an effort, and False if it is a position.
        speed: [m/s or rad/s] The greatest speed.
        acceleration: [m/s^2 or rad/s^2] The greatest acceleration.
        travel: [m or rad] The lowest and the highest position, each infinite if there is no limit.
        effort: [N or N m] The greatest effort that may be commanded.
        lag: [s] The time constant with which it follows a command.
        step: [m or rad] How far one motor step moves it, or 0 if it is no stepper.
        per_radian: [m/rad or rad/rad] How far it moves per radian of the motor's shaft, or 0 if
            the robot file gives no `lead` or `radius`.
        settings: Its entry in the robot file's `actuators`, as written.
    """

    name: str
    joint: int
    effort_driven: bool
    speed: float
    acceleration: float
    travel: tuple[float, float]
    effort: float
    lag: float
    step: float
    per_radian: float
    settings: ActuatorSettings


@dataclass(frozen=True, eq=False)
class Sensors:
    """What the robot can measure, besides its motors' positions.

    Attributes:
        joints: Whether the degrees of freedom have position sensors. If not, their positions are
            estimated from the motors'.
        tensions: Whether each tendon's tension is measured. False for a robot without tendons.
        force: The settings of each force sensor, by its tip's name. A tip without one is left out.
        efforts: Whether the position motors report what they bear.
    """

    joints: bool
    tensions: bool
    force: dict[str, ForceSensorSettings]
    efforts: bool = False


@dataclass(frozen=True, eq=False)
class Robot:
    """A model and a robot file, checked and joined. Get one from `load_robot`, and never alter it.

    It has L links, n moving joints, d degrees of freedom, T tendons and A actuators.

    Attributes:
        name: The name in the URDF's `<robot>` element.
        path: The robot file, or the model if that was loaded without one.
        settings: The robot file's keys, with their defaults, what it `extends` and
            what an MJCF model says filled in.
        urdf: The URDF's text, with xacro expanded. For an MJCF model it is generated.
        urdf_path: The URDF, xacro or MJCF file.
        bodies: (L,) Each link as the URDF gives it, with its joint, inertia and shapes.
        links: (L,) The links' names: the root first, and each link after its parent.
        joints: (n,) The moving joints' names: the degrees of freedom, then the passive joints of
            closed loops, then the joints that follow another through a coupling.
        dofs: (d,) The names of the degrees of freedom, which are the first of `joints`.
        tips: The names of the links that follow targets and apply forces.
        tree: The links, couplings and loops, in the form that kernels read.
        limits: The limits of all n joints.
        damping: [N m s/rad or N s/m] (n,) Each joint's viscous friction.
        friction: [N m or N] (n,) Each joint's Coulomb friction.
        home: [rad or m] (n,) The pose in which runs start. Only the first d entries are exact. A
            passive joint's is a guess, which picks the branch in which its loop is assembled.
        gravity: [m/s^2] (3,) In the root link's frame.
        tendons: All T tendons. Its arrays are empty if there are none.
        actuators: (A,) In the order of `Reading.motors` and of the commands to `Hardware.write`.
        sensors: What it can measure.
        boards: The stepper boards' wiring, by each board's name. Empty if it has none.
        mjcf_path: The MJCF file, if it was read from one. Its bodies, joints, tendons and actuators
            have kept their names, and its world is the root link.
    """

    name: str
    path: Path
    settings: RobotFile
    urdf: str
    urdf_path: Path
    bodies: tuple[Link, ...]
    links: tuple[str, ...]
    joints: tuple[str, ...]
    dofs: tuple[str, ...]
    tips: tuple[str, ...]
    tree: Tree
    limits: JointLimits
    damping: Floats
    friction: Floats
    home: Floats
    gravity: Floats
    tendons: Tendons
    actuators: tuple[Actuator, ...]
    sensors: Sensors
    boards: dict[str, BoardSettings]
    mjcf_path: Path | None = None

    def link_index(self, name: str) -> int:
        """Return a link's index in `links`, or raise InputError offering the nearest name."""
        if name not in self.links:
            raise InputError(f"{self.path}: no link {shorten(name)}. {suggest(name, self.links)}")
        return self.links.index(name)

    def names_of(self, kind: str) -> tuple[str, ...]:
        """Return the names of every `dof`, `joint`, `tip`, `tendon` or `actuator`, in order."""
        return {
            "dof": self.dofs,
            "joint": self.joints,
            "tip": self.tips,
            "tendon": self.tendons.names,
            "actuator": tuple(actuator.name for actuator in self.actuators),
        }[kind]

    def check_mobile(self) -> None:
        """Raise InputError if it is one rigid body: that has kinematics, but cannot be driven."""
        if not self.dofs:
            raise InputError(f"{self.path}: no joint is free to move. Check the joints' types.")

    @property
    def tip_links(self) -> Ints:
        """Each tip's index in `links`."""
        return np.array([self.links.index(tip) for tip in self.tips], dtype=np.int64)

    def chain(self, link: int) -> list[int]:
        """Return the indices of the links from the root to the one at `link`, both included."""
        chain = [link]
        while chain[-1] > 0:
            chain.append(int(self.tree.links["parent"][chain[-1]]))
        return chain[::-1]
