"""Save what the law has learnt, and start another run from it."""

import os
from pathlib import Path
from typing import Annotated, Literal

import yaml
from pydantic import Field

from tendon_control.core.errors import InputError
from tendon_control.core.files.settings import Settings, check_version, setting, validate
from tendon_control.core.files.text import write_atomically
from tendon_control.core.files.yaml_file import load_yaml
from tendon_control.dynamics.parameters import FIRST_MOMENT, INERTIA, MASS
from tendon_control.dynamics.state import Law, rubbing_parts
from tendon_control.model.names import index_of
from tendon_control.model.robot import Robot

_VERSION = 1
_HEADING = "# Learnt for tracking. Only their joint torques are meaningful, not each number.\n"
_Number = Annotated[float, Field(ge=-1e6, le=1e6)]


class LinkEstimate(Settings):
    """A link and all that is fixed to it, in its own frame and about that frame's origin."""

    mass: _Number = setting(..., "kg", "It may be negative, where another link makes up for it.")
    first_moment: tuple[_Number, _Number, _Number] = setting(..., "kg m", "Mass x centre of mass.")
    inertia: tuple[_Number, _Number, _Number, _Number, _Number, _Number] = setting(
        ..., "kg m^2", "xx, yy, zz, xy, yz, zx."
    )


class JointEstimate(Settings):
    """The friction of a joint, a loop's cut hinge or a tendon."""

    damping: float = setting(..., "N m s/rad", "Viscous. A tendon's is in N s/m.", ge=0, le=1e6)
    friction: float = setting(
        ..., "N m", "Coulomb. A tendon's is the capstan coefficient.", ge=0, le=1e6
    )


class EstimatesFile(Settings):
    """A file of estimates. What it leaves out starts as `dynamics.initial` says."""

    version: Literal[1] = setting(1, "", "Format version.")
    links: dict[str, LinkEstimate] = setting(..., "", "By link that has a moving joint.")
    joints: dict[str, JointEstimate] = setting({}, "", "By joint, or by loop.")
    tendons: dict[str, JointEstimate] = setting({}, "", "By tendon.")


def load_estimates(path: Path, robot: Robot, law: Law) -> None:
    """Make a file's values the law's first estimates. Raises InputError if it does not fit."""
    document = load_yaml(path)
    check_version(document, _VERSION)
    file = validate(EstimatesFile, document)
    links = [robot.links[link] for link in law.bodies["link"][1:]]
    for name, link in file.links.items():
        body = 1 + index_of(name, links, "moving link", document, ("links", name))
        law.bodies["first"][body] = *link.inertia, *link.first_moment, link.mass
    for section, places in rubbing_parts(robot).items():
        for name, part in getattr(file, section).items():
            index_of(name, list(places), section[:-1], document, (section, name))
            law.joints["first"][places[name]] = part.damping, part.friction, 0.0


def save_estimates(path: Path, robot: Robot, law: Law) -> None:
    """Write the law's present estimates."""
    links = {
        robot.links[link]: {
            "mass": theta[MASS],
            "first_moment": theta[FIRST_MOMENT],
            "inertia": theta[INERTIA],
        }
        for link, theta in zip(law.bodies["link"], law.bodies["estimate"].tolist(), strict=True)
        if link > 0
    }
    pairs = [{"damping": d, "friction": f} for d, f, _ in law.joints["estimate"].tolist()]
    data: dict[str, object] = {"version": _VERSION, "links": links}
    for section, places in rubbing_parts(robot).items():
        data[section] = {name: pairs[place] for name, place in places.items()}
    text = yaml.safe_dump(data, sort_keys=False, default_flow_style=None, width=200)
    write_atomically(path, _HEADING + text)


def check_destination(path: Path) -> None:
    """Refuse, before the run, a place that cannot be written or that holds another kind of file."""
    if os.path.exists(path):
        try:
            validate(EstimatesFile, load_yaml(path))
        except InputError:
            raise InputError(
                f"{path}: exists, and holds no estimates. Give dynamics.save another name."
            ) from None
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(f"{path}: cannot be written. Give dynamics.save another place.")
