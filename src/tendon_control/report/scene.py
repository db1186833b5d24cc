"""What there is to see in a row of the log. The browser page and the rviz markers both draw this.

Everything is in the root link's frame, and colours are red, green, blue and alpha from 0 to 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.backends.world.surface_pose import PLANE_DEPTH, surface_pose
from tendon_control.core.compiled import Floats, Ints
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import place_links
from tendon_control.kinematics.ik_problem import chain_length
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import store_rotation
from tendon_control.model.urdf import Shape
from tendon_control.report.tendon_route import route_of

Color = tuple[float, ...]
ACTUAL: Color = (0.12, 0.37, 0.66, 1.0)  # blue, for what happened
WANTED: Color = (0.78, 0.12, 0.12, 1.0)  # red, for what was asked for
_SURFACE: Color = (0.55, 0.62, 0.70, 1.0)
_OBJECT: Color = (0.35, 0.68, 0.45, 1.0)
_SLACK: Color = (0.6, 0.6, 0.6, 1.0)
_TENSION_COLORS = np.array([(0.1, 0.3, 0.95), (0.0, 0.75, 0.55), (1.0, 0.8, 0.0), (0.9, 0.1, 0.1)])
_SLACK_SHARE = 1e-3  # of its highest tension, below which a tendon is drawn as slack

_FULL_ARROW = 0.35  # share of the robot's size: the arrow of the largest force that was wanted
_LONGEST_ARROW = 2  # in full arrows. A larger force is drawn no longer.
_LEAST_FULL_FORCE = 1.0  # [N] so that noise is not drawn at full length


class Strand(NamedTuple):
    """A line to draw, such as a tendon."""

    points: Floats  # [m] (n, 3)
    color: Color


class PropPose(NamedTuple):
    """Where the surface or the object is."""

    position: Floats  # [m] (3,) of its centre
    axes: Floats  # (3, 3) as columns


class Snapshot(NamedTuple):
    """The scene at one time, for a robot with L links and K tips. NaN stands for unknown.

    Attributes:
        t: [s] since the run began.
        positions: [m] (L, 3) of the links' origins.
        rotations: (L, 3, 3) the links' axes.
        props: The pose of each of `Scene.props` whose place is known.
        tendons: In the robot's order, coloured by their tension.
        tips: [m] (K, 3) where the tips are.
        wanted_tips: [m] (K, 3) where the reference has them.
        forces: [m] (K, 3) arrows from the tips, for the forces that they apply.
        wanted_forces: [m] (K, 3) arrows to the same scale, for the reference's forces.
    """

    t: float
    positions: Floats
    rotations: Floats
    props: dict[str, PropPose]
    tendons: list[Strand]
    tips: Floats
    wanted_tips: Floats
    forces: Floats
    wanted_forces: Floats


class _SceneColumns(NamedTuple):
    """Where each quantity lies in a row, or -1 if the log lacks it."""

    t: int
    joints: Ints  # (joints,)
    tensions: Ints  # (tendons,)
    wanted_tips: Ints  # (tips, 3)
    forces: Ints  # (tips, 3)
    wanted_forces: Ints  # (tips, 3)
    prop_positions: Ints  # (props, 3)
    prop_quaternions: Ints  # (props, 4)


class Scene:
    """Turns rows of a log into snapshots.

    Args:
        robot: The robot of the run.
        columns: The name of each value of a row.
        surface: The scenario's surface, if it has one.
        held: The scenario's object, if it has one.

    Attributes:
        robot: As given.
        size: [m] the length of the robot's longest chain, to scale lines and markers by.
        props: The shapes of `surface` and `object`, each centred in its own frame.
    """

    def __init__(
        self,
        robot: Robot,
        columns: Sequence[str],
        surface: SurfaceSettings | None = None,
        held: ObjectSettings | None = None,
    ) -> None:
        self.robot = robot
        self.size = max(chain_length(robot, link) for link in robot.tip_links)
        self.props: dict[str, Shape] = {}
        self._default_axes = np.eye(3)  # of a prop whose orientation is not in the log
        if surface:
            self.props["surface"] = _surface_shape(surface)
            _, self._default_axes = surface_pose(surface)
        if held:
            self.props["object"] = _object_shape(held)
        home = Kinematics(robot)
        self._frames = home.frames
        self._routes = [route_of(home, tendon) for tendon in range(len(robot.tendons.names))]
        self._at = _find_columns(columns, robot, list(self.props))
        self._full_force = _LEAST_FULL_FORCE  # [N] the most that was ever wanted

    def snapshot(self, row: Floats) -> Snapshot:
        """Return the scene for a row (columns,). A joint with no value stays where it last was."""
        at = self._at
        frames = self._frames
        row = np.append(row, np.nan)  # what a column of -1 reads
        joints = row[at.joints]
        np.copyto(frames.q, joints, where=np.isfinite(joints))
        place_links(self.robot.tree, frames)
        positions = frames.position.copy()
        rotations = frames.rotation.copy()

        wanted_forces = row[at.wanted_forces]
        wanted_sizes = np.linalg.norm(wanted_forces, axis=1)
        self._full_force = np.fmax.reduce(wanted_sizes, initial=self._full_force)
        return Snapshot(
            t=float(row[at.t]),
            positions=positions,
            rotations=rotations,
            props=self._prop_poses(row),
            tendons=self._strands(row[at.tensions], positions, rotations),
            tips=positions[self.robot.tip_links],
            wanted_tips=row[at.wanted_tips],
            forces=self._arrows(row[at.forces]),
            wanted_forces=self._arrows(wanted_forces),
        )

    def _prop_poses(self, row: Floats) -> dict[str, PropPose]:
        """Return the pose of each prop whose position is in the row."""
        positions = row[self._at.prop_positions]
        quaternions = row[self._at.prop_quaternions]
        poses = {}
        for name, position, quaternion in zip(self.props, positions, quaternions, strict=True):
            axes = self._default_axes.copy()
            if np.isfinite(quaternion).all():
                store_rotation(axes, quaternion)
            if np.isfinite(position).all():
                poses[name] = PropPose(position, axes)
        return poses

    def _strands(self, tensions: Floats, positions: Floats, rotations: Floats) -> list[Strand]:
        """Return the tendons, for their tensions [N] and the poses of the links."""
        limits = self.robot.tendons.highest
        return [
            Strand(route.in_root_frame(positions, rotations), tension_color(tension, highest))
            for route, tension, highest in zip(self._routes, tensions, limits, strict=True)
        ]

    def _arrows(self, forces: Floats) -> Floats:
        """Scale forces [N] (tips, 3) to arrows [m]."""
        sizes = np.linalg.norm(forces, axis=1, keepdims=True)
        force_of_full_arrow = np.maximum(self._full_force, sizes / _LONGEST_ARROW)
        return forces * _FULL_ARROW * self.size / force_of_full_arrow


def tension_color(tension: float, highest: float) -> Color:
    """Return a tendon's colour: grey if slack or unknown, then blue, green, yellow and red.

    Args:
        tension: [N] or NaN.
        highest: [N] the tendon's upper bound, at which it is red.
    """
    is_taut = tension > _SLACK_SHARE * highest  # False for NaN
    if not is_taut:
        return _SLACK
    stops = np.linspace(0, highest, len(_TENSION_COLORS))
    red, green, blue = (float(np.interp(tension, stops, part)) for part in _TENSION_COLORS.T)
    return red, green, blue, 1.0


def _find_columns(columns: Sequence[str], robot: Robot, props: Sequence[str]) -> _SceneColumns:
    column_of = {name: index for index, name in enumerate(columns)}

    def find(owners: Sequence[str], *suffixes: str) -> Ints:
        found = [column_of.get(f"{owner}/{suffix}", -1) for owner in owners for suffix in suffixes]
        return np.array(found, np.int64).reshape(len(owners), len(suffixes))

    return _SceneColumns(
        t=column_of.get("t", -1),
        joints=find(robot.joints, "position").ravel(),
        tensions=find(robot.tendons.names, "tension").ravel(),
        wanted_tips=find(robot.tips, "x_ref", "y_ref", "z_ref"),
        forces=find(robot.tips, "fx", "fy", "fz"),
        wanted_forces=find(robot.tips, "fx_ref", "fy_ref", "fz_ref"),
        prop_positions=find(props, "x", "y", "z"),
        prop_quaternions=find(props, "qx", "qy", "qz", "qw"),
    )


def _surface_shape(surface: SurfaceSettings) -> Shape:
    if surface.shape == "plane":
        slab = (PLANE_DEPTH * surface.size, surface.size, surface.size)
        return _centred_shape("box", slab, _SURFACE)
    if surface.shape == "cylinder":
        return _centred_shape("cylinder", (surface.radius, surface.size), _SURFACE)
    return _centred_shape("sphere", (surface.radius,), _SURFACE)


def _object_shape(held: ObjectSettings) -> Shape:
    length = held.length or held.size
    radius = held.size / 2
    sizes = {
        "box": (held.size, held.size, length),
        "cylinder": (radius, length),
        "sphere": (radius,),
    }
    return _centred_shape(held.shape, sizes[held.shape], _OBJECT)


def _centred_shape(kind: str, size: tuple[float, ...], color: Color) -> Shape:
    return Shape(kind, size, position=np.zeros(3), rpy=np.zeros(3), color=color)
