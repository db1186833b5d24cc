"""A scenario's `checks` section: the wide bounds by which every run is judged."""

from typing import Any, Literal, get_args

from pydantic import model_validator

from tendon_control.core.files.settings import Settings, setting

CheckName = Literal["tension", "tips", "joints", "orientation", "object", "touch", "force", "slack"]


class CheckSettings(Settings):
    """Bounds on gross failure. `false` in place of the section skips every check."""

    skip: list[CheckName] = setting(
        [],
        "",
        "The checks to leave out, such as `[joints]` for a finger that is meant to close on "
        "something. `checks: false` leaves out all of them.",
    )
    joints: float | None = setting(
        None,
        "rad",
        "How far a joint may stay from its reference. Default: 15% of its range, but between 0.1 "
        "and 0.35 rad if it turns.",
        gt=0,
    )
    tips: float | None = setting(
        None,
        "m",
        "How far a tip may stay from its target. Default: 5% of its reach, or 10% on a robot with "
        "tendons.",
        gt=0,
    )
    orientation: float = setting(
        0.25, "rad", "How far a tip may stay from the orientation that the file asks for.", gt=0
    )
    touch: float = setting(
        0.9,
        "s",
        "For how long the file may ask for a force that never meets anything. A touch may come "
        "later than this, as long as it comes.",
        gt=0,
    )
    force: float = setting(
        25.0,
        "%",
        "How far a held force may be off, along the wanted one and averaged over about a second. "
        "A tip that grips is allowed twice as much.",
        gt=0,
    )
    object: float | None = setting(
        None,
        "m",
        "How far an unsupported object may move away from the tips. Default: half its `size`.",
        gt=0,
    )
    tension: float = setting(
        5.0, "%", "By how much a tendon may pass its upper bound, however briefly.", ge=0
    )
    slack: float = setting(
        1.0, "s", "For how long on end a tendon may carry under half of its lower bound.", gt=0
    )

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, data: Any) -> Any:
        if isinstance(data, bool):
            return {} if data else {"skip": list(get_args(CheckName))}
        if isinstance(data, dict):
            for key, value in data.items():
                if value is False and key in get_args(CheckName):
                    raise ValueError(f"{key} takes a bound. To leave it out, write skip: [{key}].")
        return data
