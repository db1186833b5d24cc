"""Draw a Scene's snapshots with viser."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import trimesh
import viser
from scipy.spatial.transform import Rotation

from tendon_control.core.compiled import Floats
from tendon_control.model.urdf import Shape
from tendon_control.report.scene import ACTUAL, WANTED, Color, Scene, Snapshot, Strand
from tendon_control.report.view.camera import frame_scene

logger = logging.getLogger(__name__)


class _LineStyle(NamedTuple):
    """The radii of a kind of line, as shares of the robot's size."""

    shaft: float
    head: float = 0.0  # of an arrow


_LINE_STYLES = {
    "sticks": _LineStyle(0.012),
    "tendons": _LineStyle(0.008),
    "path": _LineStyle(0.002),
    "wanted_path": _LineStyle(0.0015),
    "forces": _LineStyle(0.009, head=0.018),
    "wanted_forces": _LineStyle(0.004, head=0.022),
}
_HEAD_LENGTH = 2.5  # of an arrow, in radii of its head
_SHORTEST_ARROW = 0.06  # share of the robot's size. A shorter one would be all head.
_SHORTEST_SEGMENT = 1e-7  # [m] a shorter one has no direction to be drawn along

_PLAIN: Color = (0.8, 0.8, 0.82, 1.0)  # for a link whose URDF gives no colour
_SEE_THROUGH = 0.35  # the opacity of props, and of a robot whose tendons run inside it
_DARKENING = 0.65  # of what is see-through, which would otherwise fade into the white behind it
_GAMMA = 2.2  # viser takes a mesh's colour in sRGB, but an arrow's in linear light


class Drawing:
    """The 3-D view: the robot, its tendons, the props, and the tips' forces and paths.

    Viser's nodes are named by number, since a link's name may hold any character.
    """

    def __init__(self, server: viser.ViserServer, scene: Scene) -> None:
        self._server = server
        self._scene = scene
        self._stick_ends: list[int] = []  # links whose parent has no shape, and is drawn as a stick
        self._links = [self._add_link(link) for link in range(len(scene.robot.bodies))]
        self._props = {name: self._add_prop(name, shape) for name, shape in scene.props.items()}
        self._lines = {name: self._add_lines(name, style) for name, style in _LINE_STYLES.items()}
        self._camera_is_placed = False

    def show(self, snapshot: Snapshot) -> None:
        """Move everything to a snapshot. The first one also places the camera."""
        if not self._camera_is_placed:
            self._camera_is_placed = True
            frame_scene(self._server, snapshot, self._scene.size)
        quaternions = _wxyz(Rotation.from_matrix(snapshot.rotations))
        with self._server.atomic():
            for link, handle in enumerate(self._links):
                handle.position = snapshot.positions[link]
                handle.wxyz = quaternions[link]
            self._move_props(snapshot)
            self._set_lines("sticks", self._sticks(snapshot.positions))
            self._set_lines("tendons", snapshot.tendons)
            self._set_arrows("forces", snapshot.tips, snapshot.forces, ACTUAL)
            self._set_arrows("wanted_forces", snapshot.tips, snapshot.wanted_forces, WANTED)

    def show_paths(self, actual: Floats, wanted: Floats) -> None:
        """Draw where the tips went and should have gone: [m] (n, tips, 3) in the root frame."""
        self._set_lines("path", [Strand(path, ACTUAL) for path in actual.swapaxes(0, 1)])
        self._set_lines("wanted_path", [Strand(path, WANTED) for path in wanted.swapaxes(0, 1)])

    def _add_link(self, link: int) -> Any:
        """Add a link's frame with its visual shapes, or else its collision shapes, or a stick."""
        robot = self._scene.robot
        node = f"/link{link}"
        handle = self._server.scene.add_frame(node, show_axes=False)
        opacity = _SEE_THROUGH if robot.tendons.names else 1.0
        is_drawn = self._add_shapes(node, robot.bodies[link].visuals, opacity)
        if not is_drawn:
            is_drawn = self._add_shapes(node, robot.bodies[link].collisions, opacity)
        if not is_drawn:
            self._stick_ends += np.flatnonzero(robot.tree.links["parent"] == link).tolist()
        return handle

    def _add_prop(self, name: str, shape: Shape) -> Any:
        handle = self._server.scene.add_frame(f"/{name}", show_axes=False, visible=False)
        self._add_shapes(f"/{name}", [shape], _SEE_THROUGH)
        return handle

    def _add_lines(self, name: str, style: _LineStyle) -> Any:
        """Add a node for one kind of line, hidden until it has some.

        A line is an arrow without a head, because viser's own do not show through a clear body.
        """
        size = self._scene.size
        return self._server.scene.add_arrows(
            f"/{name}",
            points=np.zeros((1, 2, 3)),
            colors=(0, 0, 0),
            shaft_radius=style.shaft * size,
            head_radius=style.head * size,
            head_length=_HEAD_LENGTH * style.head * size,
            visible=False,
        )

    def _add_shapes(self, parent: str, shapes: Sequence[Shape], opacity: float) -> bool:
        """Add shapes under a node, and return whether any of them could be read."""
        any_drawn = False
        for number, shape in enumerate(shapes):
            try:
                mesh = _mesh(shape)
            except Exception as error:  # trimesh's readers raise anything on a damaged file
                logger.debug("%s is not drawn: %s", shape.mesh, error)
                continue
            any_drawn = True
            *rgb, alpha = shape.color or _PLAIN
            if opacity < 1:
                rgb = [_DARKENING * part for part in rgb]
            self._server.scene.add_mesh_simple(
                f"{parent}/shape{number}",
                mesh.vertices,
                mesh.faces,
                color=_rgb_bytes(rgb),
                opacity=None if alpha * opacity >= 1 else alpha * opacity,
                flat_shading=shape.kind in ("box", "mesh"),
                position=shape.position,
                wxyz=_wxyz(Rotation.from_euler("xyz", shape.rpy)),
                cast_shadow=False,
                receive_shadow=False,
            )
        return any_drawn

    def _move_props(self, snapshot: Snapshot) -> None:
        for name, handle in self._props.items():
            handle.visible = name in snapshot.props
            if handle.visible:
                pose = snapshot.props[name]
                handle.position = pose.position
                handle.wxyz = _wxyz(Rotation.from_matrix(pose.axes))

    def _sticks(self, positions: Floats) -> list[Strand]:
        """Return the sticks that stand in for shapes, given the links' origins [m] (L, 3)."""
        parents = self._scene.robot.tree.links["parent"]
        return [Strand(positions[[parents[link], link]], _PLAIN) for link in self._stick_ends]

    def _set_arrows(self, name: str, tails: Floats, arrows: Floats, color: Color) -> None:
        """Show those of `arrows` [m] (n, 3) that are long enough, from their `tails` [m] (n, 3)."""
        long_enough = np.linalg.norm(arrows, axis=1) > _SHORTEST_ARROW * self._scene.size
        ends = np.stack([tails, tails + arrows], axis=1)[long_enough]
        self._set_lines(name, [Strand(points, color) for points in ends])

    def _set_lines(self, name: str, lines: Sequence[Strand]) -> None:
        """Replace the lines of one kind. Segments with a NaN are left out."""
        segments = []
        colors = []
        for line in lines:
            starts = line.points[:-1]
            ends = line.points[1:]
            has_length = np.linalg.norm(ends - starts, axis=1) > _SHORTEST_SEGMENT
            own_segments = np.stack([starts, ends], axis=1)[has_length]
            linear_color = _rgb_bytes([part**_GAMMA for part in line.color])
            segments.append(own_segments)
            colors.append(np.broadcast_to(linear_color, (len(own_segments), 3)))
        handle = self._lines[name]
        handle.visible = any(map(len, segments))
        if handle.visible:
            with self._server.atomic():
                handle.points = np.concatenate(segments).astype(np.float32)
                handle.colors = np.concatenate(colors).astype(np.uint8)


def _mesh(shape: Shape) -> Any:
    """Return a shape as a trimesh, in the shape's own frame."""
    if shape.kind == "mesh":
        loaded: Any = trimesh.load(shape.mesh, force="mesh", skip_materials=True)
        if not len(loaded.faces):
            raise ValueError("it has no faces")
        return loaded.apply_scale(shape.size)
    if shape.kind == "box":
        return trimesh.creation.box(shape.size)
    if shape.kind == "sphere":
        (radius,) = shape.size
        return trimesh.creation.icosphere(subdivisions=3, radius=radius)
    radius, length = shape.size
    if shape.kind == "capsule":
        return trimesh.creation.capsule(height=length, radius=radius)
    cylinder = trimesh.creation.cylinder(radius, length, sections=40)
    return trimesh.graph.smooth_shade(cylinder, facet_minarea=None)


def _wxyz(rotation: Rotation) -> Floats:
    """Return quaternions (..., 4) with the scalar first, as viser takes them."""
    return np.roll(rotation.as_quat(), 1, axis=-1)


def _rgb_bytes(color: Sequence[float]) -> Any:
    """Return a colour's red, green and blue as integers from 0 to 255."""
    return tuple(round(255 * min(max(part, 0.0), 1.0)) for part in color[:3])
