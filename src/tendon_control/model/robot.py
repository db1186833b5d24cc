"""The immutable Robot, and the arrays in which kernels read it.

Sizes: L links, n moving joints, d degrees of freedom, T tendons, A actuators.
Joints are ordered: the d degrees of freedom, then the loops' passive joints, then the followers
of couplings. So the first d entries of a joint vector q are the independent coordinates Q.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.model.boards import BoardSettings
from tendon_control.model.schema import ActuatorSettings, ForceSensorSettings, RobotFile
from tendon_control.model.urdf import Link

Records = NDArray[Any]

FIXED, REVOLUTE, PRISMATIC = 0, 1, 2
LINK = np.dtype(
    [
        ("parent", "i8"),  # -1 for the root
        ("kind", "i8"),  # of the joint to the parent
        ("joint", "i8"),  # its place in q, -1 if fixed
        ("rotation", "f8", (3, 3)),  # link axes in the parent's frame, at zero
        ("position", "f8", (3,)),  # [m] link origin in the parent's frame, at zero
        ("axis", "f8", (3,)),  # joint axis in the link's frame
        ("mass", "f8"),  # [kg]
        ("center", "f8", (3,)),  # [m] centre of mass in the link's frame
        ("spring", "f8"),  # [N m/rad] joint torque = spring (rest - q)
        ("rest", "f8"),  # [rad]
    ],
    align=True,
)
COUPLING = np.dtype(
    [
        ("follower", "i8"),
        ("leader", "i8"),
        ("ratio", "f8"),  # for a four-bar: +1 if negative angles flex, else -1
        ("offset", "f8"),
        ("link", "f8"),  # 0 unless it is a four-bar
        ("crank", "f8"),
        ("coupler", "f8"),
        ("rocker", "f8"),
    ],
    align=True,
)
PATH_POINT = np.dtype([("tendon", "i8"), ("link", "i8"), ("position", "f8", (3,))], align=True)


class Tree(NamedTuple):
    """The mechanism, for kernels."""

    links: Records  # (L,) LINK, each after its parent
    couplings: Records  # COUPLING, each after its leader's
    loops: Records  # loops.LOOP


class Routing(NamedTuple):
    """Where the tendons run, for kernels. Travel is how much the joints shorten a run."""

    arms: Floats  # [m] (n, T) the constant moment arms
    points: Records  # PATH_POINT, tendon by tendon
    length_at_zero: Floats  # [m] (T,) of each path with every joint at zero, less its preload


@dataclass(frozen=True, eq=False)
class JointLimits:
    """Each (n,), in rad or m and seconds. A position or effort without a limit is infinite."""

    lower: Floats
    upper: Floats
    velocity: Floats
    acceleration: Floats
    jerk: Floats
    effort: Floats


@dataclass(frozen=True, eq=False)
class Tendons:
    """Tension = stiffness (winding x - travel) where that is positive, x being motor positions."""

    names: tuple[str, ...]
    routing: Routing
    winding: Floats  # (T, A) length reeled in per length that an actuator moves
    stiffness: Floats  # [N/m] (T,)
    damping: Floats  # [N s/m] (T,)
    lowest: Floats  # [N] (T,)
    highest: Floats  # [N] (T,)
    wrap: Floats  # [rad] (T,)


@dataclass(frozen=True, eq=False)
class Actuator:
    """A motor, seen from its output: in m of tendon and N, or in its joint's units."""

    name: str
    joint: int  # the degree of freedom that it drives; -1 if it winds tendons
    effort_driven: bool
    speed: float
    acceleration: float
    travel: tuple[float, float]
    effort: float  # the most that may be commanded
    lag: float  # [s]
    step: float  # one motor step; 0 if it is no stepper
    per_radian: float  # output per radian of the motor's shaft; 0 if the file does not say
    settings: ActuatorSettings


@dataclass(frozen=True, eq=False)
class Sensors:
    """What the robot can measure."""

    joints: bool
    tensions: bool
    force: dict[str, ForceSensorSettings]  # by tip, for the tips that have one


@dataclass(frozen=True, eq=False)
class Robot:
    """A URDF and a robot file, checked and joined. Get one from `load_robot`; never alter it."""

    name: str
    path: Path  # the robot file, or the bare URDF
    settings: RobotFile
    urdf: str  # the text, xacro expanded
    urdf_path: Path
    bodies: tuple[Link, ...]  # (L,) as the URDF gives them, shapes included
    links: tuple[str, ...]  # (L,) the root first
    joints: tuple[str, ...]  # (n,)
    dofs: tuple[str, ...]  # (d,) the first of `joints`
    tips: tuple[str, ...]
    tree: Tree
    limits: JointLimits
    damping: Floats  # [N m s/rad] (n,)
    friction: Floats  # [N m] (n,) Coulomb
    home: Floats  # (n,) passive joints hold a guess, which picks each loop's assembly branch
    gravity: Floats  # [m/s^2] (3,) in the root link's frame
    tendons: Tendons
    actuators: tuple[Actuator, ...]
    sensors: Sensors
    boards: dict[str, BoardSettings]

    def link_index(self, name: str) -> int:
        """Return a link's place in `links`, or raise InputError offering the nearest name."""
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
        """Each tip's place in `links`."""
        return np.array([self.links.index(tip) for tip in self.tips], dtype=np.int64)

    def chain(self, link: int) -> list[int]:
        """Return the links from the root to `link`, both included."""
        chain = [link]
        while chain[-1] > 0:
            chain.append(int(self.tree.links["parent"][chain[-1]]))
        return chain[::-1]
