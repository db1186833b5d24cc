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

Color = tuple[float, ...]
ACTUAL: Color = (0.12, 0.37, 0.66, 1.0)
WANTED: Color = (0.78, 0.12, 0.12, 1.0)
_SURFACE: Color = (0.55, 0.62, 0.70, 1.0)
_OBJECT: Color = (0.35, 0.68, 0.45, 1.0)
_SLACK: Color = (0.6, 0.6, 0.6, 1.0)
_TENSION_COLORS = np.array([(0.1, 0.3, 0.95), (0.0, 0.75, 0.55), (1.0, 0.8, 0.0), (0.9, 0.1, 0.1)])
_LONGEST_ARROW = 0.35  # of the robot's size


class Strand(NamedTuple):
    """A tendon as a line through `points` [m] (n, 3)."""

    points: Floats
    color: Color


class Snapshot(NamedTuple):
    """The scene at one time. For K tips, each array of theirs is (K, 3), with NaN for unknown.

    Attributes:
        t: [s].
        positions: [m] (L, 3) of the links.
        rotations: (L, 3, 3) their axes.
        props: The position and axes of each of `Scene.props` whose place is known.
        tendons: In the robot's order.
        tips: [m] where they are.
        wanted_tips: [m] where the reference has them.
        forces: [m] arrows from the tips, for the forces that they apply.
        wanted_forces: [m] likewise.
    """

    t: float
    positions: Floats
    rotations: Floats
    props: dict[str, tuple[Floats, Floats]]
    tendons: list[Strand]
    tips: Floats
    wanted_tips: Floats
    forces: Floats
    wanted_forces: Floats


class Scene:
    """Turns rows with these `columns` into snapshots.

    Attributes:
        size: [m] the length of the robot's longest chain, to scale lines and markers by.
        props: The shapes of `surface` and `object`, centred in their own frames.
    """

    def __init__(
        self,
        robot: Robot,
        columns: Sequence[str],
        surface: SurfaceSettings | None = None,
        held: ObjectSettings | None = None,
    ) -> None:
        self.robot, self._at = robot, {name: at for at, name in enumerate(columns)}
        self.size = max(chain_length(robot, link) for link in robot.tip_links)
        self.props = {"surface": _surface_shape(surface)} if surface else {}
        self.props |= {"object": _object_shape(held)} if held else {}
        self._surface_axes = surface_pose(surface)[1] if surface else np.eye(3)
        home = Kinematics(robot)
        self._frames = home.frames
        self._routes = [_route(home, tendon) for tendon in range(len(robot.tendons.names))]
        self._joints = self._places(robot.joints, "position")[:, 0]
        self._tensions = self._places(robot.tendons.names, "tension")[:, 0]
        self._tips = [
            self._places(robot.tips, *(form.format(axis) for axis in "xyz"))
            for form in ("{}_ref", "f{}", "f{}_ref")
        ]
        self._props = self._places(list(self.props), "x", "y", "z", "qx", "qy", "qz", "qw")
        self._full_force = 1.0  # [N] of the longest arrow: the most that was ever wanted

    def snapshot(self, row: Floats) -> Snapshot:
        """Return the scene for a row. A joint without a value stays where it last was."""
        robot, frames, row = self.robot, self._frames, np.append(row, np.nan)
        np.copyto(frames.q, row[self._joints], where=np.isfinite(row[self._joints]))
        place_links(robot.tree, frames)
        positions, rotations = frames.position.copy(), frames.rotation.copy()
        props = {}
        for name, pose in zip(self.props, row[self._props], strict=True):
            axes = self._surface_axes.copy()
            if np.isfinite(pose[3:]).all():
                store_rotation(axes, pose[3:].copy())
            if np.isfinite(pose[:3]).all():
                props[name] = pose[:3], axes
        tendons = [
            Strand(
                positions[links] + np.einsum("nij,nj->ni", rotations[links], points),
                tension_color(tension, highest),
            )
            for (links, points), tension, highest in zip(
                self._routes, row[self._tensions], robot.tendons.highest, strict=True
            )
        ]
        wanted_tips, forces, wanted = (row[places] for places in self._tips)
        self._full_force = np.fmax.reduce(np.linalg.norm(wanted, axis=1), initial=self._full_force)
        arrows = [self._arrows(forces), self._arrows(wanted)]
        tips, t = positions[robot.tip_links], float(row[self._at["t"]])
        return Snapshot(t, positions, rotations, props, tendons, tips, wanted_tips, *arrows)

    def _arrows(self, forces: Floats) -> Floats:
        sizes = np.linalg.norm(forces, axis=1, keepdims=True)
        return forces * _LONGEST_ARROW * self.size / np.maximum(self._full_force, sizes / 2)

    def _places(self, owners: Sequence[str], *suffixes: str) -> Ints:
        """Return where each column is. One that is absent gets the NaN after the row."""
        rows = [[self._at.get(f"{owner}/{end}", -1) for end in suffixes] for owner in owners]
        return np.array(rows, np.int64).reshape(len(owners), len(suffixes))


def tension_color(tension: float, highest: float) -> Color:
    """Return grey if slack or unknown, then blue, green, yellow, and red at the upper bound [N]."""
    if not tension > 1e-3 * highest:
        return _SLACK
    stops = np.linspace(0, highest, len(_TENSION_COLORS))
    return (*(float(np.interp(tension, stops, part)) for part in _TENSION_COLORS.T), 1.0)


def _surface_shape(surface: SurfaceSettings) -> Shape:
    kind, size = {
        "plane": ("box", (PLANE_DEPTH * surface.size, surface.size, surface.size)),
        "cylinder": ("cylinder", (surface.radius, surface.size)),
        "sphere": ("sphere", (surface.radius,)),
    }[surface.shape]
    return Shape(kind, size, np.zeros(3), np.zeros(3), _SURFACE)


def _object_shape(held: ObjectSettings) -> Shape:
    size, length = held.size, held.length or held.size
    sizes = {"box": (size, size, length), "cylinder": (size / 2, length), "sphere": (size / 2,)}
    return Shape(held.shape, sizes[held.shape], np.zeros(3), np.zeros(3), _OBJECT)


def _route(home: Kinematics, tendon: int) -> tuple[Ints, Floats]:
    """Return links (n,) and points in their frames (n, 3) for a tendon to run through.

    One that has only moment arms is sketched: it passes each joint at that distance, on the side
    to which it pulls, and keeps that side along the bones.
    """
    robot, frames = home.robot, home.frames
    routing, tree = robot.tendons.routing, robot.tree.links
    given = routing.points[routing.points["tendon"] == tendon]
    if len(given):
        return given["link"], given["position"]
    arms = np.append(routing.arms[:, tendon], 0.0)[tree["joint"]]  # by link
    crossed = np.flatnonzero(arms).tolist()
    ends = [tip for tip in robot.tip_links if crossed[-1] in robot.chain(tip)]
    end = frames.position[ends[0] if ends else crossed[-1]]
    bone = end - frames.position[crossed[0]]
    reach = np.linalg.norm(bone) or 10 * np.abs(arms).max()
    axes = {link: frames.rotation[link] @ tree["axis"][link] for link in crossed}
    points = []
    for link in crossed:
        offset, used = np.zeros(3), [np.zeros(3)]
        for other in sorted(crossed, key=lambda other: abs(other - link)):
            if all(abs(axes[other] @ axis) < 0.7 for axis in used):
                used.append(axes[other])
                offset += arms[other] * np.cross(axes[other], bone / reach)
        points.append(frames.position[link] + offset)
    beyond = 0.4 * (end - frames.position[crossed[-1]])
    points = [points[0] - 0.25 * bone, *points, points[-1] + beyond]
    links = np.array([tree["parent"][crossed[0]], *crossed, crossed[-1]])
    return links, np.einsum("nji,nj->ni", frames.rotation[links], points - frames.position[links])
