"""Load a robot from a shipped name, a robot file, or a bare URDF, xacro or MJCF file."""

import importlib.util
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import find, resolve
from tendon_control.core.files.settings import check_version, validate
from tendon_control.core.files.yaml_file import Document, load_yaml
from tendon_control.core.optional_mujoco import require_mujoco
from tendon_control.model.description import read_description
from tendon_control.model.loops import with_exact_right_angles
from tendon_control.model.mechanism import Mechanism
from tendon_control.model.mjcf.sources import is_mjcf
from tendon_control.model.names import index_of
from tendon_control.model.pairs import pair_keys
from tendon_control.model.robot import Robot, Sensors
from tendon_control.model.schema import VERSION, ForceSensorSettings, RobotFile
from tendon_control.model.tips import find_tips, with_tip_links
from tendon_control.model.transmission import build_transmission
from tendon_control.model.urdf_reader import parse_urdf

MAX_EXTENDS = 8  # files in a chain of `extends`; it also ends a circle of them
_log = logging.getLogger(__name__)


def load_robot(robot: str | Path, folder: Path = Path()) -> Robot:
    """Load and check a robot.

    Args:
        robot: A shipped robot's name, or the path of a robot file or a model.
        folder: What a relative path starts from.

    Returns:
        The robot. A bare URDF gets a position servo on each degree of freedom, and every sensor.

    Raises:
        InputError: If a file is missing or wrong. The message gives the file, the place in it and
            what to change.
    """
    path = find("robots", robot, folder)
    return build_robot(path, read_robot(path))


def is_model(path: Path) -> bool:
    """Return whether a file is a bare URDF, xacro or MJCF model, and no robot file."""
    return path.suffix.lower() in (".urdf", ".xacro", ".xml", ".mjcf")


def read_robot(path: Path) -> Document:
    """Return a robot file's content for `build_robot`, or for a bare model one that names it."""
    if is_model(path):
        return Document(str(path), {"urdf": str(path.absolute())})
    return _read_robot_file(path, MAX_EXTENDS)


def build_robot(path: Path, own: Document) -> Robot:
    """Return the robot of a robot file's content, in which the model's path is absolute.

    Args:
        path: Becomes `Robot.path`.
        own: What the user wrote, with all that it `extends` merged in.

    Raises:
        InputError: As `load_robot` does.
    """
    model = own.data.get("urdf")
    mjcf_path = Path(model) if isinstance(model, str) and is_mjcf(Path(model)) else None
    urdf, beneath = _read_mjcf(mjcf_path, own) if mjcf_path else ("", {})
    document = _without_pair_edits(_laid_over(beneath, own))
    file = validate(RobotFile, document)
    urdf_path = Path(file.urdf)
    urdf = urdf or read_description(urdf_path, _xacro_arguments(file))
    urdf = with_tip_links(urdf, file, document)
    name, bodies = parse_urdf(urdf, urdf_path)
    if file.loops and not mjcf_path:
        bodies = with_exact_right_angles(bodies)
    mechanism = Mechanism(bodies, file, document)
    if file.opposing_pairs:
        pairs = pair_keys(file.opposing_pairs, mechanism.dofs, own)
        document = _laid_over(_with_pairs(beneath, pairs), own)
        file = validate(RobotFile, document)
    assert not isinstance(file.boards, str)
    tips = find_tips(mechanism, file, document)
    tendons, actuators = build_transmission(mechanism, file, document)
    added = [actuator.name for actuator in actuators if actuator.name not in file.actuators]
    if mjcf_path and added:
        listed = ", ".join(map(repr, added))
        _log.warning("%s: given a position servo, for want of a motor: %s.", mjcf_path.name, listed)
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
        mjcf_path=mjcf_path,
    )


def _read_mjcf(path: Path, own: Document) -> tuple[str, dict[str, Any]]:
    """Return an MJCF model as URDF text and a robot file's keys, and warn of what is left out."""
    require_mujoco(f"{path}: reading an MJCF model")
    from tendon_control.model.mjcf.reader import read_mjcf

    urdf, keys, notes = read_mjcf(path, wanted_sites=set(_texts_in(own.data)))
    notes.warn()
    return urdf, keys


def _texts_in(value: Any) -> Iterator[str]:
    """Yield every text among the values of a file's content, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(part)


def _laid_over(beneath: dict[str, Any], own: Document) -> Document:
    """Return the user's file with the keys that it builds on, merged as by `extends`."""
    return Document(own.source, _merged(beneath, own.data), own.places)


def _without_pair_edits(document: Document) -> Document:
    """Leave the tendons and motors for later, if they may add to those of `opposing_pairs`."""
    if document.data.get("opposing_pairs") is None:
        return document
    data = document.data | {"tendons": None, "actuators": None}
    return Document(document.source, data, document.places)


def _with_pairs(beneath: dict[str, Any], pairs: dict[str, Any]) -> dict[str, Any]:
    """Return a model's keys with the pairs' tendons, and spools in place of joints' motors."""
    paired = {joint for tendon in pairs["tendons"].values() for joint in tendon["moment_arms"]}
    motors = beneath.get("actuators", {})
    kept = {name: motor for name, motor in motors.items() if motor.get("joint") not in paired}
    tendons = beneath.get("tendons", {}) | pairs["tendons"]
    return beneath | {"tendons": tendons, "actuators": kept | pairs["actuators"]}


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
            found = find(kind, data[key], folder) if kind else _resolved(data[key], folder)
            if not found.is_file():
                raise InputError(f"no file {found}. Paths start from this file's folder.")
        except (InputError, OSError) as error:
            raise document.error((key,), str(error)) from None
        return found.resolve()

    if "mjcf" in data:
        if "urdf" in data or not isinstance(data["mjcf"], str):
            raise document.error(("mjcf",), "give the path of one model, as urdf or as mjcf.")
        data["urdf"] = str(located("mjcf"))
        del data["mjcf"]
    elif isinstance(data.get("urdf"), str):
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


def _resolved(address: str, folder: Path) -> Path:
    """Like `resolve`, but a `package://` address may also lie in an installed Python package."""
    try:
        return resolve(address, folder)
    except InputError:
        package, _, rest = address.strip().removeprefix("package://").partition("/")
        found = (
            importlib.util.find_spec(package) if package.isidentifier() else None
        )  # runs no code
        if not (found and found.submodule_search_locations):
            raise InputError(
                f"package '{package}' was not found. Install it with pip, source its workspace, or "
                "add the folder that holds it to ROS_PACKAGE_PATH."
            ) from None
        return Path(next(iter(found.submodule_search_locations)), rest)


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
