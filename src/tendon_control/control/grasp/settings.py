"""A scenario's `grasp` section."""

from tendon_control.core.files.settings import Settings, setting


class GraspSettings(Settings):
    """A tip takes part while the reference asks it for a force, and closes along that force."""

    friction: float = setting(
        0.5,
        "",
        "The friction coefficient that the controller assumes at every contact. Set it below the "
        "true one: lower squeezes harder, and too high drops the object.",
        ge=0.01,
        le=5,
    )
    reserve: float = setting(
        0.3,
        "",
        "The safety margin on the grip. At 0.3 the hand squeezes enough for 30% more load than it "
        "measures. Raise it if objects slip.",
        ge=0,
        le=10,
    )
    anticipation: float = setting(
        0.008,
        "s",
        "How far ahead the load is predicted, on top of the grip's own measured lag. Raise it if "
        "sudden pushes make the object slip, and lower it if sensor noise makes the grip "
        "restless.",
        ge=0,
        le=0.2,
    )
    relaxation: float = setting(
        0.1,
        "s",
        "The time constant with which the grip loosens after the load has fallen. Raise it to "
        "stay firm through repeated knocks.",
        ge=0.001,
        le=100,
    )
    centring: float = setting(
        0.03,
        "",
        "How fast a displaced object is brought back to where it was gripped, as a share of the "
        "force loop's rate. With 0 it is not brought back.",
        ge=0,
        le=1,
    )
    reach: float = setting(
        0.015,
        "m",
        "How far a tip closes in search of the object before it gives up. Raise it if the tips "
        "start further away than this.",
        gt=0,
        le=10,
    )
