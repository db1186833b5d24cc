"""The problem file of `tendonctl forces`: bodies, connections, tendons and loads."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tendon_control.core.errors import shorten, suggest
from tendon_control.core.files.settings import (
    Direction,
    Range,
    Settings,
    check_version,
    setting,
    validate,
)
from tendon_control.core.files.yaml_file import Document, Key, load_yaml

WORLD = "world"
MAX_BODIES = 100
MAX_PARTS = 200  # connections, and likewise tendons
LARGEST = 1e9

Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Vector = tuple[Number, Number, Number]
Kind = Annotated[
    Literal["hinge", "slider", "ball", "weld", "rolling", "hard_finger", "soft_finger"],
    BeforeValidator(lambda kind: kind.strip().lower() if isinstance(kind, str) else kind),
]

# For each type of connection: the keys that it needs, and those that it may have besides.
_KEYS = {
    "hinge": ({"axis"}, set()),
    "slider": ({"axis"}, set()),
    "ball": (set(), set()),
    "weld": (set(), set()),
    "rolling": ({"normal"}, {"axis", "friction"}),
    "hard_finger": ({"normal", "friction"}, set()),
    "soft_finger": ({"normal", "friction", "spin_friction"}, set()),
}


def _stiffness(default: float | None, unit: str, description: str) -> Any:
    return setting(default, unit, description, ge=1e-9, le=1e15)


class Stiffness(Settings):
    """The springs that decide how a load is shared. Only their ratios affect the forces."""

    linear: float = _stiffness(1e4, "N/m", "Of a connection, along each force that it bears.")
    angular: float = _stiffness(0.2, "N m/rad", "Of a connection, about each torque.")
    tendon: float = _stiffness(1e3, "N/m", "Of a tendon.")


class ConnectionStiffness(Settings):
    """One connection's own springs."""

    linear: float | None = _stiffness(None, "N/m", "Along each force that it bears.")
    angular: float | None = _stiffness(None, "N m/rad", "About each torque that it bears.")


class Connection(Settings):
    """A joint or a contact. Its force is what the second body applies to the first."""

    bodies: tuple[Name, Name] = setting(..., "", "The two bodies.")
    type: Kind = setting(..., "", "What it transmits.")
    point: Vector = setting(..., "m", "Where it is.")
    axis: Direction | None = setting(None, "", "What it turns about or slides along.")
    normal: Direction | None = setting(None, "", "The way that its force presses the first body.")
    friction: float | None = setting(None, "", "Coulomb's coefficient.", ge=0, le=1e3)
    spin_friction: float | None = setting(None, "m", "Spin torque per normal force.", ge=0, le=1e3)
    force: Range | None = setting(None, "N", "Least normal force, and greatest whole force.")
    stiffness: Annotated[
        ConnectionStiffness,
        BeforeValidator(lambda value: {"linear": value} if type(value) in (int, float) else value),
    ] = setting({}, "", "Its own springs; a number alone is `linear`.", validate_default=True)
    weight: float = setting(1.0, "", "Of its limits in the cost.", ge=1e-6, le=1e6)


class Tendon(Settings):
    """A frictionless cable through points that are fixed to bodies."""

    path: list[tuple[Name, Vector]] = setting(..., "m", "[body, point] pairs.", min_length=2)
    tension: Range | None = setting(None, "N", "Least and greatest. Needed if a motor pulls it.")
    motor: bool | Name = setting(True, "", "false for none; a name to share one with others.")
    preload: float | None = setting(None, "N", "A ligament's tension at rest.", ge=0, le=LARGEST)
    stiffness: float | None = _stiffness(None, "N/m", "Its own spring.")
    weight: float = setting(1.0, "", "Of its limits in the cost.", ge=1e-6, le=1e6)


class Load(Settings):
    """A force and a torque from outside."""

    body: Name = setting(..., "", "What it acts on.")
    point: Vector | None = setting(None, "m", "Where the force acts.")
    force: Vector = setting((0.0, 0.0, 0.0), "N", "The force.")
    torque: Vector = setting((0.0, 0.0, 0.0), "N m", "The torque.")


class ForceProblem(Settings):
    """Rigid bodies in one pose. Points and directions are in the world frame."""

    version: Literal[1] = setting(1, "", "Of the file format.")
    bodies: list[Name] = setting(..., "", "`world` is implied.", min_length=1)
    objects: list[Name] = setting([], "", "The bodies that co-contraction leaves alone.")
    connections: dict[str, Connection] = setting({}, "", "Joints and contacts, by name.")
    tendons: dict[str, Tendon] = setting({}, "", "Tendons and ligaments, by name.")
    stiffness: Stiffness = setting({}, "", "Default springs.", validate_default=True)
    loads: list[Load] = setting([], "", "What must be held.")
    effort: float = setting(0.0, "1/N^4", "Weight of half the squared tensions.", ge=0, le=1e9)
    tolerance: float = setting(
        1e-7, "", "Geometry this near to degenerate counts as degenerate.", ge=1e-13, le=0.01
    )

    @property
    def moving_bodies(self) -> list[str]:
        """The bodies without `world`, which a file may list."""
        return [name for name in self.bodies if name != WORLD]


def load_problem(source: str | Path | Mapping[str, Any]) -> ForceProblem:
    """Read and check a problem: a file, or a mapping with a file's content."""
    if isinstance(source, Mapping):
        document = Document("problem", dict(source))
    else:
        document = load_yaml(Path(source))
    check_version(document, 1)
    problem = validate(ForceProblem, document)
    for key, complaint in _complaints(problem):
        raise document.error(key, complaint)
    return problem


def _complaints(problem: ForceProblem) -> Iterable[tuple[Key, str]]:
    for key, most in (("bodies", MAX_BODIES), ("connections", MAX_PARTS), ("tendons", MAX_PARTS)):
        if len(getattr(problem, key)) > most:
            yield (key,), f"over the limit of {most}. Split the system."
    if not problem.moving_bodies:
        yield ("bodies",), "has only the world. Name the bodies that can move."
    if not problem.connections and not problem.tendons:
        yield ("connections",), "there are no connections and no tendons. Add some."
    for index, name in enumerate(problem.bodies):
        if name in problem.bodies[:index]:
            yield ("bodies", index), f"{shorten(name)} is listed twice. Keep one."
    known = [*problem.moving_bodies, WORLD]
    for place, name in _mentions(problem):
        if name not in known:
            yield place, f"{shorten(name)} is not among the bodies. {suggest(name, known)}"
    for name, connection in problem.connections.items():
        for key, complaint in _connection_complaints(connection):
            yield ("connections", name, key), complaint
    for name, tendon in problem.tendons.items():
        for key, complaint in _tendon_complaints(tendon):
            yield ("tendons", name, key), complaint
    for index, load in enumerate(problem.loads):
        if load.point is None and any(load.force):
            yield ("loads", index, "point"), "is missing. Say where the force acts."


def _mentions(problem: ForceProblem) -> Iterable[tuple[Key, str]]:
    for index, body in enumerate(problem.objects):
        yield ("objects", index), body
    for name, connection in problem.connections.items():
        for body in connection.bodies:
            yield ("connections", name, "bodies"), body
    for name, tendon in problem.tendons.items():
        for body, _ in tendon.path:
            yield ("tendons", name, "path"), body
    for index, load in enumerate(problem.loads):
        yield ("loads", index, "body"), load.body


def _connection_complaints(connection: Connection) -> Iterable[tuple[str, str]]:
    if connection.bodies[0] == connection.bodies[1]:
        yield "bodies", "joins a body to itself. Name two different ones."
    needed, optional = _KEYS[connection.type]
    for key in ("axis", "normal", "friction", "spin_friction"):
        given = getattr(connection, key) is not None
        if key in needed and not given:
            yield key, f"is missing. A {connection.type} connection needs it."
        if given and key not in needed | optional:
            yield key, f"means nothing to a {connection.type} connection. Remove it."
    yield from _bounds_complaints("force", connection.force)
    if connection.force and connection.force[0] > 0 and connection.normal is None:
        yield "force", "only a contact or a rolling pair has a least force. Write [0, greatest]."


def _tendon_complaints(tendon: Tendon) -> Iterable[tuple[str, str]]:
    points = [point for _, point in tendon.path]
    for index in range(1, len(points)):
        if math.dist(points[index - 1], points[index]) < 1e-12:
            yield "path", f"points {index} and {index + 1} coincide. Move or remove one."
    if tendon.motor is not False and tendon.tension is None:
        yield "tension", "is missing. Give [least, greatest], or 'motor: false'."
    if tendon.motor is not False and tendon.preload is not None:
        yield "preload", "is for a ligament. Add 'motor: false', or raise the least tension."
    yield from _bounds_complaints("tension", tendon.tension)


def _bounds_complaints(key: str, bounds: tuple[float, float] | None) -> Iterable[tuple[str, str]]:
    if bounds and not 0 <= bounds[0] <= bounds[1] <= LARGEST:
        yield key, f"must lie between 0 and {LARGEST:g} N; got {list(bounds)}."
