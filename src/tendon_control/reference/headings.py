"""What a heading such as `Index_Tip/X [mm]` means: a channel, and the factor to SI units."""

import math
import re
from collections.abc import Mapping, Sequence

from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.model.robot import PRISMATIC, Robot

POSITION = ("x", "y", "z")
ANGLES = ("roll", "pitch", "yaw")
QUATERNION = ("qx", "qy", "qz", "qw")
FORCE = ("fx", "fy", "fz")
TIP_QUANTITIES = (
    dict.fromkeys(POSITION, "length")
    | dict.fromkeys(ANGLES, "angle")
    | dict.fromkeys(QUATERNION, "number")
    | dict.fromkeys(FORCE, "force")
)
REMARKS = ("comment", "comments", "note", "notes", "label", "name", "id", "remark", "remarks")

_UNITS: dict[str, dict[str, float]] = {  # quantity: {spellings: factor to SI}
    "time": {"s sec secs second seconds": 1, "ms msec": 1e-3, "us \u03bcs": 1e-6, "ns": 1e-9}
    | {"min": 60},
    "length": {"m meter meters metre metres": 1, "cm": 1e-2, "mm": 1e-3, "um \u03bcm": 1e-6}
    | {"in inch inches": 0.0254, "ft": 0.3048},
    "angle": {"rad radian radians": 1, "mrad": 1e-3, "rev turn turns": math.tau}
    | {"deg degree degrees \u00b0 \u00ba": math.pi / 180},
    "force": {"n newton newtons": 1, "mn": 1e-3, "kn": 1e3, "kgf": 9.80665, "gf": 9.80665e-3}
    | {"lbf": 4.4482216152605},
    "number": {"- 1": 1},
}
_FACTORS = {
    quantity: {word: float(factor) for words, factor in units.items() for word in words.split()}
    for quantity, units in _UNITS.items()
}
_FACTORS["joint"] = _FACTORS["length"] | _FACTORS["angle"]
_WITH_UNIT = re.compile(r"(.*?) ?[\[(] ?([^\[\]()]*?) ?[\])]")
_NAME = re.compile(r"[^\W\d][\w./-]*( [\w./-]+)*")


def part_of(channel: str) -> str:
    """Return `x` for `index_tip/x`."""
    return channel.rpartition("/")[2]


def is_unit(text: str) -> bool:
    """Return whether a cell holds only a unit, as in a row of units under the header."""
    unit = text.strip("[]() ").casefold()
    return any(unit in factors for factors in _FACTORS.values())


class Vocabulary:
    """The channels that a file may name.

    Args:
        quantities: For each channel, `time`, `length`, `angle`, `force` or `number`.
        aliases: Other names for those channels.
        open_ended: Accept any other name too, as a joint or a tip's channel. For use without
            a robot.
    """

    def __init__(
        self,
        quantities: Mapping[str, str],
        aliases: Mapping[str, str] | None = None,
        open_ended: bool = False,
    ) -> None:
        self.quantities = dict(quantities)
        self.open_ended = open_ended
        self._exact = {**(aliases or {}), **{name: name for name in quantities}}
        self._folded = {name.casefold(): channel for name, channel in self._exact.items()}

    def knows(self, heading: str) -> bool:
        """Return whether the heading names a listed channel, whatever its unit."""
        return self._listed(self._split(heading)[0]) is not None

    def read(self, heading: str) -> tuple[str, float]:
        """Return the channel and its factor to SI units. The channel of a remark is empty.

        Raises:
            InputError: For an unknown name or unit. The caller adds the place.
        """
        name, unit = self._split(heading)
        channel = self._listed(name)
        if channel is not None:
            quantity = self.quantities[channel]
        elif name.casefold() in REMARKS:
            return "", 1.0
        elif self.open_ended and _NAME.fullmatch(name):
            tip, _, part = name.rpartition("/")
            quantity = TIP_QUANTITIES.get(part.casefold(), "joint")
            channel = name if quantity == "joint" else f"{tip}/{part.casefold()}"
        else:
            raise InputError(f"{shorten(name)} is no channel here. {suggest(name, self._exact)}")
        if unit and unit.casefold() not in _FACTORS[quantity]:
            short = [word for word in _FACTORS[quantity] if len(word) <= 4 and word.isascii()]
            raise InputError(f"{shorten(unit)} is no unit for '{name}'. Use {', '.join(short)}.")
        return channel, _FACTORS[quantity].get(unit.casefold(), 1.0)

    def _listed(self, name: str) -> str | None:
        return self._exact.get(name) or self._folded.get(name.casefold())

    def _split(self, heading: str) -> tuple[str, str]:
        """Split `x [mm]`, `x (mm)`, and for a listed channel also `x_mm`, `x/mm` or `x mm`."""
        heading = " ".join(heading[:200].replace("\u200b", "").replace("\ufeff", "").split())
        if self._listed(heading):
            return heading, ""
        if match := _WITH_UNIT.fullmatch(heading):
            return match[1], match[2]
        match = re.fullmatch(r"(.+?) ?[_/ ] ?([^_/ ]+)", heading)
        if match and self._listed(match[1]) and is_unit(match[2]):
            return match[1], match[2]
        return heading, ""


def robot_vocabulary(robot: Robot, tips: Sequence[str] | None = None) -> Vocabulary:
    """Return the channels that a reference for this robot, or for these links of it, may name."""
    links, tips = robot.tree.links, tips or robot.tips
    sliding = links["joint"][links["kind"] == PRISMATIC]
    joints = {name: "length" if at in sliding else "angle" for at, name in enumerate(robot.joints)}
    quantities = {"t": "time", **joints}
    aliases = {"time": "t"}
    for part, quantity in TIP_QUANTITIES.items():
        quantities |= {f"{tip}/{part}": quantity for tip in tips}
        if len(tips) == 1:
            aliases[part] = f"{tips[0]}/{part}"
    return Vocabulary(quantities, aliases)


ANY_ROBOT = Vocabulary({"t": "time", **TIP_QUANTITIES}, {"time": "t"}, open_ended=True)
