"""Write out a robot file's `opposing_pairs`: two tendons and a spool for each joint."""

from collections.abc import Sequence
from typing import Any

from tendon_control.core.files.yaml_file import Document
from tendon_control.model.names import index_of
from tendon_control.model.transmission_settings import PairSettings


def pair_keys(pairs: PairSettings, dofs: Sequence[str], document: Document) -> dict[str, Any]:
    """Return the sections `tendons` and `actuators` that the pairs stand for.

    Args:
        pairs: The file's `opposing_pairs`.
        dofs: The names of the degrees of freedom.
        document: The file, for messages.

    Raises:
        InputError: If it names something that is no degree of freedom.
    """
    for section in ("without", "moment_arms"):
        for joint in getattr(pairs, section):
            index_of(joint, dofs, "independent joint", document, ("opposing_pairs", section))
    shared = {"stiffness": pairs.stiffness, "tension": pairs.tension, "preload": pairs.preload}
    tendons = {}
    actuators = {}
    for joint in dofs:
        if joint in pairs.without:
            continue
        arm = pairs.moment_arms.get(joint, pairs.moment_arm)
        winding = {f"{joint}_plus": 1.0, f"{joint}_minus": -1.0}
        for name, sign in winding.items():
            tendons[name] = {"moment_arms": {joint: sign * arm}, **shared}
        spool = {"type": "spool", "tendons": winding, "radius": pairs.radius, "speed": pairs.speed}
        actuators[f"{joint}_spool"] = spool
    return {"tendons": tendons, "actuators": actuators}
