"""Draw a Scene's snapshots with viser."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import trimesh
import viser
from scipy.spatial.transform import Rotation

from tendon_control.core.compiled import Floats
from tendon_control.model.urdf import Shape
from tendon_control.report.scene import ACTUAL, WANTED, Color, Scene, Snapshot

logger = logging.getLogger(__name__)

_PLAIN: Color = (0.8, 0.8, 0.82, 1.0)
_SEE_THROUGH = 0.35  # the opacity of props, and of a robot whose tendons run inside it
_RADII = {  # of a line and of its head, as shares of the robot's size
    "sticks": (0.012, 0.0),
    "tendons": (0.008, 0.0),
    "path": (0.002, 0.0),
    "wanted_path": (0.0015, 0.0),
    "forces": (0.009, 0.018),
    "wanted_forces": (0.004, 0.022),
}


class Drawing:
    """The robot, its tendons, the props, the tips' forces and their paths. Nodes go by number."""

    def __init__(self, server: viser.ViserServer, scene: Scene) -> None:
        self._server, self._scene = server, scene
        robot, add, size = scene.robot, server.scene, scene.size
        opacity = _SEE_THROUGH if robot.tendons.names else 1.0
        self._links: dict[int, Any] = {}
        self._bare: list[int] = []  # links that are drawn as a stick from their parent
        for index, body in enumerate(robot.bodies):
            self._links[index] = add.add_frame(f"/link{index}", show_axes=False)
            drawn = self._add_shapes(f"/link{index}", body.visuals, opacity)
            if not (drawn or self._add_shapes(f"/link{index}", body.collisions, opacity)):
                self._bare += np.flatnonzero(robot.tree.links["parent"] == index).tolist()
        self._props = {
            name: add.add_frame(f"/{name}", show_axes=False, visible=False) for name in scene.props
        }
        for name, shape in scene.props.items():
            self._add_shapes(f"/{name}", [shape], _SEE_THROUGH)
        # A line is an arrow without a head: viser's own lines do not show through a clear body.
        self._lines = {
            name: add.add_arrows(
                f"/{name}", np.zeros((1, 2, 3)), (0, 0, 0), shaft_radius=radius * size,
                head_radius=head * size, head_length=2.5 * head * size, visible=False,
            )
            for name, (radius, head) in _RADII.items()
        }  # fmt: skip
        self._framed = False

    def show(self, snapshot: Snapshot) -> None:
        """Move everything to a snapshot. The first one also places the camera."""
        if not self._framed:
            self._frame(snapshot)
        turns = Rotation.from_matrix(snapshot.rotations).as_quat()[:, [3, 0, 1, 2]]
        parents = self._scene.robot.tree.links["parent"][self._bare]
        sticks = np.stack([snapshot.positions[parents], snapshot.positions[self._bare]], axis=1)
        with self._server.atomic():
            for index, handle in self._links.items():
                handle.position, handle.wxyz = snapshot.positions[index], turns[index]
            for name, handle in self._props.items():
                handle.visible = name in snapshot.props
                if handle.visible:
                    position, axes = snapshot.props[name]
                    handle.position, handle.wxyz = position, _wxyz(Rotation.from_matrix(axes))
            self._set_lines("sticks", [(stick, _PLAIN) for stick in sticks])
            self._set_lines("tendons", snapshot.tendons)
            for name, color in (("forces", ACTUAL), ("wanted_forces", WANTED)):
                arrows = getattr(snapshot, name)
                long = np.linalg.norm(arrows, axis=1) > 0.06 * self._scene.size
                ends = np.stack([snapshot.tips, snapshot.tips + arrows], axis=1)[long]
                self._set_lines(name, [(arrow, color) for arrow in ends])

    def show_paths(self, actual: Floats, wanted: Floats) -> None:
        """Draw the tips' paths [m], each of shape (n, tips, 3)."""
        self._set_lines("path", [(path, ACTUAL) for path in actual.swapaxes(0, 1)])
        self._set_lines("wanted_path", [(path, WANTED) for path in wanted.swapaxes(0, 1)])

    def _set_lines(self, name: str, lines: Sequence[tuple[Floats, Color]]) -> None:
        handle, segments, colors = self._lines[name], [np.empty((0, 2, 3))], [np.empty((0, 3))]
        for points, color in lines:
            pairs = np.stack([points[:-1], points[1:]], axis=1)
            segments.append(pairs[np.linalg.norm(pairs[:, 1] - pairs[:, 0], axis=1) > 1e-7])
            linear = _bytes(tuple(part**2.2 for part in color))  # as viser takes an arrow's
            colors.append(np.broadcast_to(linear, (len(segments[-1]), 3)))
        handle.visible = any(map(len, segments))
        if handle.visible:
            with self._server.atomic():
                handle.points = np.concatenate(segments).astype(np.float32)
                handle.colors = np.concatenate(colors).astype(np.uint8)

    def _frame(self, snapshot: Snapshot) -> None:
        self._framed, size, camera = True, self._scene.size, self._server.initial_camera
        points = np.vstack([snapshot.positions, *(p for p, _ in snapshot.props.values())])
        low, high = points.min(axis=0), points.max(axis=0)
        middle, span = (low + high) / 2, max(float(np.linalg.norm(high - low)), size)
        flat = high[2] - low[2] < 0.2 * span  # a robot that lies flat is best seen from above
        side = np.array([-0.3, -0.25, 1.0] if flat else [0.9, -0.55, 0.45])
        camera.look_at, camera.position = middle, middle + 1.35 * span * side
        camera.near, camera.fov = 0.01 * size, 0.8
        cell = 10.0 ** round(float(np.log10(size / 8)))
        self._server.scene.add_grid(
            "/floor", width=4 * span, height=4 * span, cell_size=cell, section_size=5 * cell,
            cell_color=(250, 250, 250), section_color=(235, 235, 235), shadow_opacity=0,
            position=(0, 0, low[2] - 0.2 * span * flat),
        )  # fmt: skip

    def _add_shapes(self, parent: str, shapes: Sequence[Shape], opacity: float) -> int:
        """Add a link's shapes, and return how many could be read."""
        count = 0
        for number, shape in enumerate(shapes):
            try:
                mesh = _mesh(shape)
            except Exception as error:  # trimesh's readers raise anything on a damaged file
                logger.debug("%s is not drawn: %s", shape.mesh, error)
                continue
            color, count = shape.color or _PLAIN, count + 1
            if opacity < 1:  # darker, or it would fade into the white behind it
                color = (*(0.65 * part for part in color[:3]), color[3])
            self._server.scene.add_mesh_simple(
                f"{parent}/shape{number}", mesh.vertices, mesh.faces, color=_bytes(color),
                opacity=None if color[3] * opacity >= 1 else color[3] * opacity,
                flat_shading=shape.kind in ("box", "mesh"), position=shape.position,
                cast_shadow=False, receive_shadow=False,
                wxyz=_wxyz(Rotation.from_euler("xyz", shape.rpy)),
            )  # fmt: skip
        return count


def _mesh(shape: Shape) -> Any:
    create, size = trimesh.creation, shape.size
    if shape.kind == "mesh":
        loaded: Any = trimesh.load(shape.mesh, force="mesh", skip_materials=True)
        if not len(loaded.faces):
            raise ValueError("it has no faces")
        return loaded.apply_scale(size)
    if shape.kind == "box":
        return create.box(size)
    if shape.kind == "sphere":
        return create.icosphere(3, size[0])
    if shape.kind == "capsule":
        return create.capsule(height=size[1], radius=size[0])
    return trimesh.graph.smooth_shade(
        create.cylinder(size[0], size[1], sections=40), facet_minarea=None
    )


def _wxyz(rotation: Rotation) -> Floats:
    return np.roll(rotation.as_quat(), 1)


def _bytes(color: Color) -> Any:
    return tuple(round(255 * min(max(part, 0.0), 1.0)) for part in color[:3])
