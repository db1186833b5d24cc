"""Save what the law has learnt, and start another run from it."""

import os
from pathlib import Path
from typing import Annotated, Literal

import yaml
from pydantic import Field

from tendon_control.control.torque.state import AdaptiveState, friction_places
from tendon_control.core.errors import InputError
from tendon_control.core.files.settings import Settings, check_version, setting, validate
from tendon_control.core.files.text import write_atomically
from tendon_control.core.files.yaml_file import load_yaml
from tendon_control.dynamics.parameters import FIRST_MOMENT, INERTIA, MASS
from tendon_control.model.names import index_of
from tendon_control.model.robot import Robot

_VERSION = 1
_HEADING = "# Learnt for tracking. Only their joint torques are meaningful, not each number.\n"
_Number = Annotated[float, Field(ge=-1e6, le=1e6)]


class LinkEstimate(Settings):
    """A link and all that is fixed to it, in its own frame and about that frame's origin."""

    mass: _Number = setting(
        ..., "kg", "The estimated mass. It may be negative, where another link makes up for it."
    )
    first_moment: tuple[_Number, _Number, _Number] = setting(
        ..., "kg m", "The mass times the position of the centre of mass, as x, y and z."
    )
    inertia: tuple[_Number, _Number, _Number, _Number, _Number, _Number] = setting(
        ..., "kg m^2", "The inertia about the link's origin, in the order xx, yy, zz, xy, yz, zx."
    )


class JointEstimate(Settings):
    """The friction of a joint, a loop's cut hinge or a tendon."""

    damping: float = setting(
        ..., "N m s/rad", "The viscous friction. A tendon's is in N s/m.", ge=0, le=1e6
    )
    friction: float = setting(
        ...,
        "N m",
        "The Coulomb friction. For a tendon it is the capstan coefficient, which has no unit.",
        ge=0,
        le=1e6,
    )


class EstimatesFile(Settings):
    """A file of estimates. What it leaves out starts as `dynamics.initial` says."""

    version: Literal[1] = setting(1, "", "The version of this file's format. Leave it as written.")
    links: dict[str, LinkEstimate] = setting(
        ..., "", "The inertial estimates, by the name of a link that has a moving joint."
    )
    joints: dict[str, JointEstimate] = setting(
        {}, "", "The friction estimates, by the name of a joint or of a loop with a hinge."
    )
    tendons: dict[str, JointEstimate] = setting(
        {}, "", "The friction of each tendon in its guides, by the tendon's name."
    )


def load_estimates(path: Path, robot: Robot, state: AdaptiveState) -> None:
    """Make a file's values the first estimates in `state`. Raises InputError if it does not fit."""
    document = load_yaml(path)
    check_version(document, _VERSION)
    file = validate(EstimatesFile, document)
    moving_links = [robot.links[link] for link in state.bodies["link"][1:]]
    for name, link in file.links.items():
        body = 1 + index_of(name, moving_links, "moving link", document, ("links", name))
        theta = state.adaptation[body].first_estimate
        theta[INERTIA] = link.inertia
        theta[FIRST_MOMENT] = link.first_moment
        theta[MASS] = link.mass
    for section, places in friction_places(robot).items():
        for name, part in getattr(file, section).items():
            index_of(name, list(places), section.removesuffix("s"), document, (section, name))
            first = state.friction[places[name]].first_estimate
            first.viscous = part.damping
            first.coulomb = part.friction


def save_estimates(path: Path, robot: Robot, state: AdaptiveState) -> None:
    """Write the present estimates in `state`, as a file that `load_estimates` reads."""
    links = {}
    for body in state.bodies[1:]:
        theta = body.estimate.tolist()
        links[robot.links[body.link]] = {
            "mass": theta[MASS],
            "first_moment": theta[FIRST_MOMENT],
            "inertia": theta[INERTIA],
        }
    damping = state.friction["estimate"]["viscous"].tolist()
    friction = state.friction["estimate"]["coulomb"].tolist()
    data: dict[str, object] = {"version": _VERSION, "links": links}
    for section, places in friction_places(robot).items():
        data[section] = {
            name: {"damping": damping[place], "friction": friction[place]}
            for name, place in places.items()
        }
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
