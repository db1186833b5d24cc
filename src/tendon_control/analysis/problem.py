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

WORLD = "world"  # the body that never moves
_MAX_BODIES = 100
_MAX_PARTS = 200  # connections, and likewise tendons
_LARGEST = 1e9  # of any coordinate, force or torque
_COINCIDENT = 1e-12  # [m] two points this close give a tendon no direction


def _number_as_name(name: Any) -> Any:
    return str(name) if type(name) is int else name


def _in_lower_case(kind: Any) -> Any:
    return kind.strip().lower() if isinstance(kind, str) else kind


def _number_as_linear(stiffness: Any) -> Any:
    return {"linear": stiffness} if type(stiffness) in (int, float) else stiffness


Name = Annotated[str, BeforeValidator(_number_as_name)]
Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]
Vector = tuple[Number, Number, Number]
Kind = Annotated[
    Literal["hinge", "slider", "ball", "weld", "rolling", "hard_finger", "soft_finger"],
    BeforeValidator(_in_lower_case),
]

# The keys that each type of connection needs, and those that it may have besides.
_NEEDED_KEYS = {
    "hinge": ("axis",),
    "slider": ("axis",),
    "ball": (),
    "weld": (),
    "rolling": ("normal",),
    "hard_finger": ("normal", "friction"),
    "soft_finger": ("normal", "friction", "spin_friction"),
}
_OPTIONAL_KEYS = {"rolling": ("axis", "friction")}


def _stiffness(default: float | None, unit: str, description: str) -> Any:
    """Declare a setting with the bounds that every spring has."""
    return setting(default, unit, description, ge=1e-9, le=1e15)


class Stiffness(Settings):
    """The springs that decide how a load is shared. Only their ratios affect the forces."""

    linear: float = _stiffness(
        1e4, "N/m", "The default stiffness of a connection, along each force that it bears."
    )
    angular: float = _stiffness(
        0.2, "N m/rad", "The default stiffness of a connection, about each torque that it bears."
    )
    tendon: float = _stiffness(
        1e3,
        "N/m",
        "The default stiffness of a tendon. It also decides how far the motors must reel in.",
    )


class ConnectionStiffness(Settings):
    """One connection's own springs."""

    linear: float | None = _stiffness(
        None, "N/m", "Its stiffness along each force that it bears. The default is the file's."
    )
    angular: float | None = _stiffness(
        None, "N m/rad", "Its stiffness about each torque that it bears. The default is the file's."
    )


class Connection(Settings):
    """A joint or a contact. Its force is what the second body applies to the first."""

    bodies: tuple[Name, Name] = setting(
        ..., "", "The two bodies that it joins. Either may be `world`."
    )
    type: Kind = setting(
        ...,
        "",
        "The kind of joint or contact, which decides the forces and torques that it can bear.",
    )
    point: Vector = setting(..., "m", "Where the joint or the contact is.")
    axis: Direction | None = setting(
        None,
        "",
        "The direction that a hinge or a rolling pair turns about, or that a slider moves along.",
    )
    normal: Direction | None = setting(
        None, "", "The direction in which a contact or a rolling pair presses on its first body."
    )
    friction: float | None = setting(
        None,
        "",
        "The Coulomb friction coefficient of a contact or a rolling pair. With 0 it bears only "
        "the normal force.",
        ge=0,
        le=1e3,
    )
    spin_friction: float | None = setting(
        None,
        "m",
        "The most torque that a `soft_finger` bears about its normal, per normal force. A larger "
        "pad has more.",
        ge=0,
        le=1e3,
    )
    force: Range | None = setting(
        None,
        "N",
        "The least normal force and the greatest whole force, as [least, greatest]. Set it to "
        "keep a contact closed, or to spare a fragile part.",
    )
    stiffness: Annotated[ConnectionStiffness, BeforeValidator(_number_as_linear)] = setting(
        {},
        "",
        "Its own springs, in place of the file's. A number alone sets `linear`.",
        validate_default=True,
    )
    weight: float = setting(
        1.0,
        "",
        "How much its limits count in the cost. Raise it to keep this part further from its "
        "limits, at the others' expense.",
        ge=1e-6,
        le=1e6,
    )


class Tendon(Settings):
    """A frictionless cable through points that are fixed to bodies."""

    path: list[tuple[Name, Vector]] = setting(
        ...,
        "m",
        "The points that it runs through, from one end to the other, each as [body, point].",
        min_length=2,
    )
    tension: Range | None = setting(
        None,
        "N",
        "The least and the greatest tension, as [least, greatest]. A tendon that a motor pulls "
        "needs them.",
    )
    motor: bool | Name = setting(
        True,
        "",
        "With `true` it has a motor of its own, and with `false` it is a ligament or a passive "
        "branch. Give several tendons the same name here to share one motor.",
    )
    preload: float | None = setting(
        None,
        "N",
        "A ligament's tension at rest, with no load. Only a tendon with `motor: false` may have "
        "one.",
        ge=0,
        le=_LARGEST,
    )
    stiffness: float | None = _stiffness(
        None, "N/m", "Its own stiffness, in place of the file's `stiffness.tendon`."
    )
    weight: float = setting(
        1.0,
        "",
        "How much its limits count in the cost. Raise it to keep this part further from its "
        "limits, at the others' expense.",
        ge=1e-6,
        le=1e6,
    )


class Load(Settings):
    """A force and a torque from outside."""

    body: Name = setting(..., "", "The body that the load acts on.")
    point: Vector | None = setting(
        None, "m", "Where the force acts. A torque alone needs no point."
    )
    force: Vector = setting((0.0, 0.0, 0.0), "N", "The force on the body, such as its weight.")
    torque: Vector = setting(
        (0.0, 0.0, 0.0), "N m", "The torque on the body, besides the moment of `force`."
    )


class ForceProblem(Settings):
    """Rigid bodies in one pose. Points and directions are in the world frame."""

    version: Literal[1] = setting(1, "", "The version of the file format.")
    bodies: list[Name] = setting(
        ...,
        "",
        "The names of the rigid bodies that can move. The fixed body `world` need not be listed.",
        min_length=1,
    )
    objects: list[Name] = setting(
        [],
        "",
        "The bodies that are being held. Internal forces that none of them feels count as "
        "co-contraction.",
    )
    connections: dict[str, Connection] = setting(
        {}, "", "The joints and contacts between the bodies, each under its name."
    )
    tendons: dict[str, Tendon] = setting({}, "", "The tendons and ligaments, each under its name.")
    stiffness: Stiffness = setting(
        {},
        "",
        "The springs of every connection and tendon that has none of its own.",
        validate_default=True,
    )
    loads: list[Load] = setting(
        [], "", "The forces and torques from outside that the system must hold."
    )
    effort: float = setting(
        0.0,
        "1/N^4",
        "The weight in the cost of half the sum of the squared tensions. At 0 the tensions sit "
        "mid-range, so raise it to favour lower ones.",
        ge=0,
        le=1e9,
    )
    tolerance: float = setting(
        1e-7,
        "",
        "Geometry that is this near to degenerate counts as degenerate. Raise it if a warning "
        "says that rounded points have nearly lost a rank.",
        ge=1e-13,
        le=0.01,
    )

    @property
    def moving_bodies(self) -> list[str]:
        """The bodies without `world`, which a file may list."""
        return [name for name in self.bodies if name != WORLD]


def load_problem(source: str | Path | Mapping[str, Any]) -> ForceProblem:
    """Read and check a problem.

    Args:
        source: The path of a YAML file, or a mapping with such a file's content.

    Raises:
        InputError: For the first mistake, with its key and, in a file, its line.
    """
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
    """Yield the key and the message of each mistake that the schema alone lets through."""
    largest_counts = {"bodies": _MAX_BODIES, "connections": _MAX_PARTS, "tendons": _MAX_PARTS}
    for key, most in largest_counts.items():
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
    for place, name in _body_references(problem):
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


def _body_references(problem: ForceProblem) -> Iterable[tuple[Key, str]]:
    """Yield each key that refers to a body, with that body's name."""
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
    needed = _NEEDED_KEYS[connection.type]
    allowed = (*needed, *_OPTIONAL_KEYS.get(connection.type, ()))
    for key in ("axis", "normal", "friction", "spin_friction"):
        given = getattr(connection, key) is not None
        if key in needed and not given:
            yield key, f"is missing. A {connection.type} connection needs it."
        if given and key not in allowed:
            yield key, f"means nothing to a {connection.type} connection. Remove it."
    yield from _bounds_complaints("force", connection.force)
    least_force, _ = connection.force or (0.0, None)
    if least_force > 0 and connection.normal is None:
        yield "force", "only a contact or a rolling pair has a least force. Write [0, greatest]."


def _tendon_complaints(tendon: Tendon) -> Iterable[tuple[str, str]]:
    points = [point for _, point in tendon.path]
    for index in range(1, len(points)):
        if math.dist(points[index - 1], points[index]) < _COINCIDENT:
            yield "path", f"points {index} and {index + 1} coincide. Move or remove one."
    has_motor = tendon.motor is not False
    if has_motor and tendon.tension is None:
        yield "tension", "is missing. Give [least, greatest], or 'motor: false'."
    if has_motor and tendon.preload is not None:
        yield "preload", "is for a ligament. Add 'motor: false', or raise the least tension."
    yield from _bounds_complaints("tension", tendon.tension)


def _bounds_complaints(key: str, bounds: tuple[float, float] | None) -> Iterable[tuple[str, str]]:
    if bounds and not 0 <= bounds[0] <= bounds[1] <= _LARGEST:
        yield key, f"must lie between 0 and {_LARGEST:g} N; got {list(bounds)}."
