"""Load a robot from a shipped name, a robot file, or a bare URDF or xacro file."""

from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import find, resolve
from tendon_control.core.files.settings import check_version, validate
from tendon_control.core.files.yaml_file import Document, load_yaml
from tendon_control.model.dependence import rigid_bodies
from tendon_control.model.description import read_description
from tendon_control.model.loops import with_exact_right_angles
from tendon_control.model.mechanism import Mechanism
from tendon_control.model.names import index_of
from tendon_control.model.robot import Robot, Sensors
from tendon_control.model.schema import VERSION, ForceSensorSettings, RobotFile
from tendon_control.model.transmission import build_transmission
from tendon_control.model.urdf_reader import parse_urdf

MAX_EXTENDS = 8  # files in a chain of `extends`; it also ends a circle of them


def load_robot(robot: str | Path, folder: Path = Path()) -> Robot:
    """Load and check a robot.

    Args:
        robot: A shipped robot's name, or the path of a robot file, a URDF or a xacro file.
        folder: What a relative path starts from.

    Returns:
        The robot. A bare URDF gets a position servo on each degree of freedom, and every sensor.

    Raises:
        InputError: If a file is missing or wrong. The message gives the file, the place in it and
            what to change.
    """
    path = find("robots", robot, folder)
    if path.suffix.lower() in (".urdf", ".xacro", ".xml"):
        document = Document(str(path), {"urdf": str(path.absolute())})
    else:
        document = _read_robot_file(path, MAX_EXTENDS)
    file = validate(RobotFile, document)
    assert not isinstance(file.boards, str)
    urdf_path = Path(file.urdf)
    urdf = read_description(urdf_path, _xacro_arguments(file))
    name, bodies = parse_urdf(urdf, urdf_path)
    if file.loops:
        bodies = with_exact_right_angles(bodies)
    mechanism = Mechanism(bodies, file, document)
    tips = _tips(mechanism, file, document)
    tendons, actuators = build_transmission(mechanism, file, document)
    return Robot(
        name=name,
        path=path,
        settings=file,
        urdf=urdf,
        urdf_path=urdf_path,
        bodies=bodies,
        links=mechanism.links,
        joints=mechanism.joints,
        dofs=mechanism.dofs,
        tips=tips,
        tree=mechanism.tree,
        limits=mechanism.limits,
        damping=mechanism.damping,
        friction=mechanism.friction,
        home=_home(mechanism, file),
        gravity=np.array(file.gravity, dtype=float),
        tendons=tendons,
        actuators=actuators,
        sensors=_sensors(mechanism, tips, file, document),
        boards=file.boards,
    )


def _xacro_arguments(file: RobotFile) -> dict[str, str]:
    """Return the file's arguments for xacro as text, with booleans spelled as xacro does."""
    return {
        name: str(value).lower() if isinstance(value, bool) else str(value)
        for name, value in file.xacro_args.items()
    }


def _read_robot_file(path: Path, depth_left: int) -> Document:
    """Read the file, with its paths made absolute and the files that it draws on merged in."""
    document = load_yaml(path)
    check_version(document, VERSION)
    data = document.data
    folder = path.parent.absolute()

    def located(key: str, kind: str | None = None) -> Path:
        """Return the file that a key names. With a `kind`, it may be a shipped one of those."""
        try:
            found = find(kind, data[key], folder) if kind else resolve(data[key], folder)
            if not found.is_file():
                raise InputError(f"no file {found}. Paths start from this file's folder.")
        except (InputError, OSError) as error:
            raise document.error((key,), str(error)) from None
        return found.resolve()

    if isinstance(data.get("urdf"), str):
        data["urdf"] = str(located("urdf"))
    if isinstance(data.get("boards"), str):
        boards = load_yaml(located("boards"))
        data["boards"] = boards.data
        document.places |= {("boards", *key): place for key, place in boards.places.items()}
    if isinstance(data.get("extends"), str):
        if depth_left == 0:
            raise document.error(("extends",), f"is over {MAX_EXTENDS} deep, or extends itself.")
        base = _read_robot_file(located("extends", "robots"), depth_left - 1)
        if "boards" in data:  # other wiring replaces the base's; it does not add to it
            base.data.pop("boards", None)
        return Document(str(path), _merged(base.data, data), base.places | document.places)
    return document


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Merge section by section. A null removes the base's key, and `{}` empties its section."""
    merged = dict(base)
    for key, value in changes.items():
        if value is None and key in base:
            del merged[key]
        elif value and isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _merged(base[key], value)
        else:
            merged[key] = value
    return merged


def _tips(mechanism: Mechanism, file: RobotFile, document: Document) -> tuple[str, ...]:
    """Return the file's tips, or by default the end of each branch."""
    for tip in file.tips:
        index_of(tip, mechanism.links, "link", document, ("tips",))
    if file.tips:
        return tuple(dict.fromkeys(file.tips))
    return _branch_ends(mechanism) or mechanism.links[-1:]


def _branch_ends(mechanism: Mechanism) -> tuple[str, ...]:
    """Return the last link of each moving rigid body that carries no further joint."""
    body_of = rigid_bodies(mechanism.tree)
    last_link_of = dict(zip(body_of, mechanism.links, strict=True))  # later links overwrite
    carriers = {0} | {body_of[link.parent] for link in mechanism.tree.links if link.joint >= 0}
    return tuple(link for body, link in last_link_of.items() if body not in carriers)


def _home(mechanism: Mechanism, file: RobotFile) -> Floats:
    """Return each joint's home position [rad or m] (n,): the file's, or the nearest to zero."""
    nearest_zero = np.clip(0.0, mechanism.limits.lower, mechanism.limits.upper)
    defaults = zip(mechanism.joints, nearest_zero, strict=True)
    return np.array([file.home.get(joint, default) for joint, default in defaults])


def _sensors(
    mechanism: Mechanism, tips: tuple[str, ...], file: RobotFile, document: Document
) -> Sensors:
    """Return what the robot measures. Unless the file says otherwise, each tip senses force."""
    force = file.sensors.force
    if force is None:
        force = dict.fromkeys(tips, ForceSensorSettings())
    for tip, sensor in force.items():
        key = ("sensors", "force", tip)
        index_of(tip, tips, "tip", document, key)
        index_of(sensor.link or tip, mechanism.links, "link", document, (*key, "link"))
    for kind, valid, part in (
        ("joints", mechanism.dofs, "independent joint"),
        ("tensions", tuple(file.tendons), "tendon"),
        ("force", tips, "tip"),
    ):
        for name in getattr(file.sensors.reversed, kind):
            index_of(name, valid, part, document, ("sensors", "reversed", kind))
    has_tension_sensors = file.sensors.tensions and bool(file.tendons)
    return Sensors(file.sensors.joints, has_tension_sensors, force, file.sensors.efforts)
