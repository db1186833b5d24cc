"""Load a robot from a shipped name, a robot file, or a bare URDF or xacro file."""

from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import find, resolve
from tendon_control.core.files.settings import check_version, validate
from tendon_control.core.files.yaml_file import Document, load_yaml
from tendon_control.model.description import read_description
from tendon_control.model.loops import with_exact_right_angles
from tendon_control.model.mechanism import Mechanism
from tendon_control.model.names import index_of
from tendon_control.model.robot import Robot, Sensors
from tendon_control.model.schema import VERSION, ForceSensorSettings, RobotFile
from tendon_control.model.transmission import build_transmission
from tendon_control.model.urdf import parse_urdf

MAX_EXTENDS = 8


def load_robot(robot: str | Path, folder: Path = Path()) -> Robot:
    """Load and check a robot.

    Args:
        robot: A shipped robot's name, or the path of a robot file, a URDF or a xacro file.
        folder: What a relative path starts from.

    Raises:
        InputError: With the file, the place and the cure.
    """
    path = find("robots", robot, folder)
    if path.suffix.lower() in (".urdf", ".xacro", ".xml"):
        document = Document(str(path), {"urdf": str(path.absolute())})
    else:
        document = _read_robot_file(path, MAX_EXTENDS)
    file = validate(RobotFile, document)
    assert not isinstance(file.boards, str)
    urdf_path = Path(file.urdf)
    arguments = {
        k: str(v).lower() if isinstance(v, bool) else str(v) for k, v in file.xacro_args.items()
    }
    urdf = read_description(urdf_path, arguments)
    name, bodies = parse_urdf(urdf, urdf_path)
    bodies = with_exact_right_angles(bodies) if file.loops else bodies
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


def _read_robot_file(path: Path, depth_left: int) -> Document:
    """Read the file, with its paths made absolute and the files that it draws on merged in."""
    document = load_yaml(path)
    check_version(document, VERSION)
    data, folder = document.data, path.parent.absolute()

    def located(key: str, kind: str | None = None) -> Path:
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
    """Return the file's tips, or the last link beyond each joint that has no joint after it."""
    for tip in file.tips:
        index_of(tip, mechanism.links, "link", document, ("tips",))
    if file.tips:
        return tuple(dict.fromkeys(file.tips))
    last_link_moved_by: dict[int, int] = {}
    mover = [0] * len(mechanism.links)
    carriers = {0}
    for index, link in enumerate(mechanism.tree.links[1:], start=1):
        mover[index] = index if link["joint"] >= 0 else mover[link["parent"]]
        last_link_moved_by[mover[index]] = index
        if link["joint"] >= 0:
            carriers.add(mover[link["parent"]])
    ends = [mechanism.links[last] for by, last in last_link_moved_by.items() if by not in carriers]
    return tuple(ends) or mechanism.links[-1:]


def _home(mechanism: Mechanism, file: RobotFile) -> np.ndarray:
    nearest_zero = np.clip(0.0, mechanism.limits.lower, mechanism.limits.upper)
    return np.array(
        [file.home.get(j, q) for j, q in zip(mechanism.joints, nearest_zero, strict=True)]
    )


def _sensors(
    mechanism: Mechanism, tips: tuple[str, ...], file: RobotFile, document: Document
) -> Sensors:
    force = file.sensors.force
    if force is None:
        force = dict.fromkeys(tips, ForceSensorSettings())
    for tip, sensor in force.items():
        key = ("sensors", "force", tip)
        index_of(tip, tips, "tip", document, key)
        index_of(sensor.link or tip, mechanism.links, "link", document, (*key, "link"))
    return Sensors(file.sensors.joints, file.sensors.tensions and bool(file.tendons), force)
