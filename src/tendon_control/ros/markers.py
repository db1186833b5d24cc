"""A scene as rviz2 markers. Each kind has a namespace, so that it can be switched off."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from tendon_control.core.compiled import Floats
from tendon_control.model.rotations import store_quaternion
from tendon_control.report.scene import ACTUAL, WANTED, Color, Scene, Snapshot

_CONE_COLOR: Color = (0.95, 0.7, 0.1, 0.35)
_CONE_SIDES = 12
_PATH_POINTS = 200  # how many of a tip's past positions are shown
_SHAPES = {"box": Marker.CUBE, "cylinder": Marker.CYLINDER, "sphere": Marker.SPHERE}

# Lengths, as shares of the robot's size.
_SHORTEST_ARROW = 0.01
_ARROW_SHAFT_WIDTH = 0.012
_ARROW_HEAD_WIDTH = 0.03
_CONE_SIDE_LENGTH = 0.2
_PATH_SPACING = 0.008
_LINE_WIDTH = 0.005


class Markers:
    """Draws in the root link's frame, with a stamp of zero, which rviz2 takes as the latest.

    Args:
        scene: What to draw.
        friction: The coefficient for the friction cone about each wanted force. 0 draws none.
    """

    def __init__(self, scene: Scene, friction: float) -> None:
        self._scene = scene
        self._friction = friction
        self._paths: dict[tuple[str, int], deque[Point]] = {}

    def draw(self, row: Floats) -> MarkerArray:
        """Return every marker for a row of the log. One with nothing to show is deleted."""
        snapshot = self._scene.snapshot(row)
        markers = [*self._props(snapshot), *self._tips(snapshot)]
        for number, strand in enumerate(snapshot.tendons):
            markers.append(self._line("tendons", number, strand.color, _points(strand.points)))
        return MarkerArray(markers=markers)

    def _props(self, snapshot: Snapshot) -> Iterator[Marker]:
        """Yield the surface and the object."""
        for name, (position, axes) in snapshot.props.items():
            shape = self._scene.props[name]
            marker = self._marker(name, 0, _SHAPES[shape.kind], shape.color or ACTUAL)
            quaternion = np.empty(4)
            store_quaternion(quaternion, axes)
            marker.pose.position = _point(position)
            marker.pose.orientation = Quaternion(**dict(zip("xyzw", quaternion, strict=True)))
            if shape.kind == "box":
                marker.scale = _scale(*shape.size)
            elif shape.kind == "cylinder":
                radius, length = shape.size
                marker.scale = _scale(2 * radius, 2 * radius, length)
            else:
                (radius,) = shape.size
                marker.scale = _scale(2 * radius, 2 * radius, 2 * radius)
            yield marker

    def _tips(self, snapshot: Snapshot) -> Iterator[Marker]:
        """Yield each tip's forces, friction cone and paths."""
        for number, tip in enumerate(snapshot.tips):
            yield self._arrow("measured_force", number, ACTUAL, tip, snapshot.forces[number])
            yield self._arrow("wanted_force", number, WANTED, tip, snapshot.wanted_forces[number])
            yield self._cone(number, tip, snapshot.wanted_forces[number])
            yield self._path("actual_path", number, ACTUAL, tip)
            yield self._path("reference_path", number, WANTED, snapshot.wanted_tips[number])

    def _arrow(self, name: str, number: int, color: Color, tail: Floats, arrow: Floats) -> Marker:
        """Return an arrow from `tail` [m] (3,) to `tail + arrow`."""
        marker = self._marker(name, number, Marker.ARROW, color)
        size = self._scene.size
        if np.linalg.norm(arrow) > _SHORTEST_ARROW * size:
            marker.points = [_point(tail), _point(tail + arrow)]
            head_length = 0.0  # rviz2 then chooses it
            marker.scale = _scale(_ARROW_SHAFT_WIDTH * size, _ARROW_HEAD_WIDTH * size, head_length)
        else:
            marker.action = Marker.DELETE
        return marker

    def _cone(self, number: int, apex: Floats, arrow: Floats) -> Marker:
        """Return a cone of half angle atan(friction) about `arrow` (3,), from `apex` [m] (3,)."""
        marker = self._marker("friction_cones", number, Marker.TRIANGLE_LIST, _CONE_COLOR)
        length = np.linalg.norm(arrow)
        if not (self._friction and length > 0):
            marker.action = Marker.DELETE
            return marker
        _, _, (_along, *across) = np.linalg.svd(arrow[None])  # the arrow's null space
        angles = np.linspace(0, 2 * np.pi, _CONE_SIDES + 1)
        circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.array(across)
        edges = (arrow / length + self._friction * circle) / np.hypot(1, self._friction)
        rim = _points(apex + _CONE_SIDE_LENGTH * self._scene.size * edges)
        top = _point(apex)
        triangles = [(top, rim[side], rim[side + 1]) for side in range(_CONE_SIDES)]
        marker.points = [corner for triangle in triangles for corner in triangle]
        return marker

    def _path(self, name: str, number: int, color: Color, position: Floats) -> Marker:
        """Extend a path to `position` [m] (3,), if that is known and far enough, and return it."""
        path = self._paths.setdefault((name, number), deque(maxlen=_PATH_POINTS))
        last = np.array([path[-1].x, path[-1].y, path[-1].z] if path else np.inf)
        if np.linalg.norm(position - last) > _PATH_SPACING * self._scene.size:
            path.append(_point(position))
        return self._line(name, number, color, list(path))

    def _line(self, name: str, number: int, color: Color, points: list[Point]) -> Marker:
        marker = self._marker(name, number, Marker.LINE_STRIP, color)
        marker.points = points
        marker.scale = _scale(_LINE_WIDTH * self._scene.size, 0.0, 0.0)
        marker.action = Marker.ADD if len(points) > 1 else Marker.DELETE
        return marker

    def _marker(self, name: str, number: int, kind: int, color: Color) -> Marker:
        marker = Marker(ns=name, id=number, type=kind, scale=_scale(1.0, 1.0, 1.0))
        marker.header.frame_id = self._scene.robot.links[0]
        marker.color = ColorRGBA(**dict(zip("rgba", color, strict=True)))
        return marker


def _point(position: Floats) -> Point:
    x, y, z = position.tolist()
    return Point(x=x, y=y, z=z)


def _points(positions: Floats) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in positions.tolist()]


def _scale(x: float, y: float, z: float) -> Vector3:
    return Vector3(x=float(x), y=float(y), z=float(z))
