"""A scene as rviz2 markers. Each kind has a namespace, so that it can be switched off."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import Vector3, Point, Quaternion
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from tendon_control.core.compiled import Floats
from tendon_control.model.rotations import store_quaternion
from tendon_control.report.scene import ACTUAL, WANTED, Color, Scene, Snapshot

_CONE: Color = (0.95, 0.7, 0.1, 0.35)
_CONE_SIDES = 12
_PATH_POINTS = 200
_SHAPES = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}


class Markers:
    """Draws in the root link's frame, with a stamp of zero, which rviz2 takes as the latest.

    Args:
        scene: What to draw.
        friction: For the cone that is drawn about each wanted force. With 0 there is none.
    """

    def __init__(self, scene: Scene, friction: float) -> None:
        self._scene, self._friction = scene, friction
        self._paths: dict[tuple[str, int], deque[Point]] = {}

    def draw(self, row: Floats) -> MarkerArray:
        """Return every marker for a row of the log. One with nothing to show is deleted."""
        snapshot = self._scene.snapshot(row)
        markers = [*self._props(snapshot), *self._tips(snapshot)]
        for number, strand in enumerate(snapshot.tendons):
            markers.append(self._line("tendons", number, strand.color, _points(strand.points)))
        return MarkerArray(markers=markers)

    def _props(self, snapshot: Snapshot) -> Iterator[Marker]:
        for name, (position, axes) in snapshot.props.items():
            shape, quaternion = self._scene.props[name], np.empty(4)
            marker = self._marker(name, 0, _SHAPES[shape.kind], shape.color or ACTUAL)
            store_quaternion(quaternion, axes)
            marker.pose.position = _points(position[None])[0]
            marker.pose.orientation = Quaternion(**dict(zip("xyzw", quaternion, strict=True)))
            width = 2 * shape.size[0]
            sizes = {"box": shape.size, "cylinder": (width, width, shape.size[-1])}
            marker.scale = _scale(*sizes.get(shape.kind, (width,) * 3))
            yield marker

    def _tips(self, snapshot: Snapshot) -> Iterator[Marker]:
        for number, tip in enumerate(snapshot.tips):
            yield self._arrow("measured_force", number, ACTUAL, tip, snapshot.forces[number])
            yield self._arrow("wanted_force", number, WANTED, tip, snapshot.wanted_forces[number])
            yield self._cone(number, tip, snapshot.wanted_forces[number])
            yield self._path("actual_path", number, ACTUAL, tip)
            yield self._path("reference_path", number, WANTED, snapshot.wanted_tips[number])

    def _arrow(self, name: str, number: int, color: Color, tail: Floats, arrow: Floats) -> Marker:
        marker, size = self._marker(name, number, Marker.ARROW, color), self._scene.size
        if np.linalg.norm(arrow) > 0.01 * size:
            marker.points = _points(np.array([tail, tail + arrow]))
            marker.scale = _scale(0.012 * size, 0.03 * size, 0.0)  # shaft, head, its own length
        else:
            marker.action = Marker.DELETE
        return marker

    def _cone(self, number: int, apex: Floats, arrow: Floats) -> Marker:
        marker = self._marker("friction_cones", number, Marker.TRIANGLE_LIST, _CONE)
        if not (self._friction and (length := np.linalg.norm(arrow)) > 0):
            marker.action = Marker.DELETE
            return marker
        across = np.linalg.svd(arrow[None])[2][1:]
        angles = np.linspace(0, 2 * np.pi, _CONE_SIDES + 1)
        circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ across
        sides = (arrow / length + self._friction * circle) / np.hypot(1, self._friction)
        top, *rim = _points(np.vstack([apex, apex + 0.2 * self._scene.size * sides]))
        marker.points = [p for at in range(_CONE_SIDES) for p in (top, rim[at], rim[at + 1])]
        return marker

    def _path(self, name: str, number: int, color: Color, position: Floats) -> Marker:
        path = self._paths.setdefault((name, number), deque(maxlen=_PATH_POINTS))
        last = np.array([path[-1].x, path[-1].y, path[-1].z] if path else np.inf)
        if np.linalg.norm(position - last) > 0.008 * self._scene.size:
            path.extend(_points(position[None]))
        return self._line(name, number, color, list(path))

    def _line(self, name: str, number: int, color: Color, points: list[Point]) -> Marker:
        marker = self._marker(name, number, Marker.LINE_STRIP, color)
        marker.points, marker.scale = points, _scale(0.005 * self._scene.size, 0.0, 0.0)
        marker.action = Marker.ADD if len(points) > 1 else Marker.DELETE
        return marker

    def _marker(self, name: str, number: int, kind: int, color: Color) -> Marker:
        marker = Marker(ns=name, id=number, type=kind, scale=_scale(1.0, 1.0, 1.0))
        marker.header.frame_id = self._scene.robot.links[0]
        marker.color = ColorRGBA(**dict(zip("rgba", color, strict=True)))
        return marker


def _points(rows: Floats) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in rows.tolist()]


def _scale(*sizes: float) -> Vector3:
    return Vector3(x=float(sizes[0]), y=float(sizes[1]), z=float(sizes[2]))
