"""What a heading such as `Index_Tip/X [mm]` means: a channel, and the factor to SI units."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.model.robot import PRISMATIC, Robot

# The parts of a tip's channels, each of which is named `TIP/part`.
POSITION = ("x", "y", "z")
ANGLES = ("roll", "pitch", "yaw")
QUATERNION = ("qx", "qy", "qz", "qw")
FORCE = ("fx", "fy", "fz")
TORQUE = ("tx", "ty", "tz")  # only with a robot, as without one these may name joints
TIP_QUANTITIES = (
    dict.fromkeys(POSITION, "length")
    | dict.fromkeys(ANGLES, "angle")
    | dict.fromkeys(QUATERNION, "number")
    | dict.fromkeys(FORCE, "force")
)
# A column with one of these headings is not read.
REMARKS = ("comment", "comments", "note", "notes", "label", "name", "id", "remark", "remarks")

MAX_HEADING_LENGTH = 200  # characters; the rest is ignored
_LONGEST_SUGGESTED_UNIT = 4  # characters

# For each quantity, the spellings of each unit, and its factor to SI units.
_UNITS: dict[str, dict[str, float]] = {
    "time": {
        "s sec secs second seconds": 1,
        "ms msec": 1e-3,
        "us \N{GREEK SMALL LETTER MU}s": 1e-6,
        "ns": 1e-9,
        "min": 60,
    },
    "length": {
        "m meter meters metre metres": 1,
        "cm": 1e-2,
        "mm": 1e-3,
        "um \N{GREEK SMALL LETTER MU}m": 1e-6,
        "in inch inches": 0.0254,
        "ft": 0.3048,
    },
    "angle": {
        "rad radian radians": 1,
        "mrad": 1e-3,
        "rev turn turns": math.tau,
        "deg degree degrees \N{DEGREE SIGN} \N{MASCULINE ORDINAL INDICATOR}": math.pi / 180,
    },
    "force": {
        "n newton newtons": 1,
        "mn": 1e-3,
        "kn": 1e3,
        "kgf": 9.80665,
        "gf": 9.80665e-3,
        "lbf": 4.4482216152605,
    },
    "torque": {"nm n.m n*m n-m": 1, "mnm nmm": 1e-3, "ncm": 1e-2},
    "number": {"- 1": 1},
}
_FACTORS = {
    quantity: {word: float(factor) for words, factor in units.items() for word in words.split()}
    for quantity, units in _UNITS.items()
}
_FACTORS["torque"]["n m"] = 1.0
_FACTORS["joint"] = _FACTORS["length"] | _FACTORS["angle"]  # without a robot, it may be either

_BRACKETED_UNIT = re.compile(r"(?P<name>.*?) ?[\[(] ?(?P<unit>[^\[\]()]*?) ?[\])]")
_APPENDED_UNIT = re.compile(r"(?P<name>.+?) ?[_/ ] ?(?P<unit>[^_/ ]+)")
_NAME = re.compile(r"[^\W\d][\w./-]*( [\w./-]+)*")  # words, of which the first starts as a name
_INVISIBLE = str.maketrans("", "", "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}")


def part_of(channel: str) -> str:
    """Return `x` for `index_tip/x`."""
    return channel.rpartition("/")[2]


def tip_channels(tip: str, parts: Iterable[str]) -> list[str]:
    """Return the names of some of a tip's channels, such as `index_tip/x` for the part `x`."""
    return [f"{tip}/{part}" for part in parts]


def quaternion_channels(channels: Iterable[str]) -> list[list[str]]:
    """Return the names of qx, qy, qz and qw, for each tip whose qw is among the channels."""
    prefixes = [name.removesuffix("qw") for name in channels if part_of(name) == "qw"]
    return [[prefix + part for part in QUATERNION] for prefix in prefixes]


def is_unit(text: str) -> bool:
    """Return whether a cell holds only a unit, as in a row of units under the header."""
    unit = text.strip("[]() ").casefold()
    return any(unit in factors for factors in _FACTORS.values())


class Vocabulary:
    """The channels that a file may name.

    Args:
        quantities: For each channel, `time`, `length`, `angle`, `force`, `torque` or `number`.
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
        # The channel for each name that may be written: as it is, and in any letter case.
        self._exact = dict(aliases or {}) | {name: name for name in quantities}
        self._folded = {name.casefold(): channel for name, channel in self._exact.items()}

    def knows(self, heading: str) -> bool:
        """Return whether the heading names a listed channel, whatever its unit."""
        name, _ = self._split(heading)
        return self._listed(name) is not None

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
        return channel, _factor_to_si(unit, quantity, name)

    def _listed(self, name: str) -> str | None:
        """Return the channel that a name stands for. An exact match goes before any other case."""
        return self._exact.get(name) or self._folded.get(name.casefold())

    def _split(self, heading: str) -> tuple[str, str]:
        """Return a heading's name and its unit, which may be empty.

        It splits `x [mm]` and `x (mm)`, and for a listed channel also `x_mm`, `x/mm` and `x mm`.
        """
        heading = " ".join(heading[:MAX_HEADING_LENGTH].translate(_INVISIBLE).split())
        if self._listed(heading):
            return heading, ""
        if match := _BRACKETED_UNIT.fullmatch(heading):
            return match["name"], match["unit"]
        match = _APPENDED_UNIT.fullmatch(heading)
        if match and self._listed(match["name"]) and is_unit(match["unit"]):
            return match["name"], match["unit"]
        return heading, ""


def _factor_to_si(unit: str, quantity: str, name: str) -> float:
    """Return a unit's factor to SI units, or 1 for no unit. `name` is for the message."""
    factors = _FACTORS[quantity]
    if not unit:
        return 1.0
    if unit.casefold() not in factors:
        short = [
            word for word in factors if len(word) <= _LONGEST_SUGGESTED_UNIT and word.isascii()
        ]
        raise InputError(f"{shorten(unit)} is no unit for '{name}'. Use {', '.join(short)}.")
    return factors[unit.casefold()]


def robot_vocabulary(robot: Robot, tips: Sequence[str] | None = None) -> Vocabulary:
    """Return the channels that a reference for this robot may name.

    Args:
        robot: Each of its joints is a channel.
        tips: The links that may have targets; by default the robot's tips. If there is only one,
            its channels may be written without its name.
    """
    tips = tips or robot.tips
    links = robot.tree.links
    sliding_joints = links["joint"][links["kind"] == PRISMATIC]
    quantities = {"t": "time"}
    for joint, name in enumerate(robot.joints):
        quantities[name] = "length" if joint in sliding_joints else "angle"
    aliases = {"time": "t"}
    for part, quantity in (TIP_QUANTITIES | dict.fromkeys(TORQUE, "torque")).items():
        quantities |= {f"{tip}/{part}": quantity for tip in tips}
        if len(tips) == 1:
            aliases[part] = f"{tips[0]}/{part}"
    return Vocabulary(quantities, aliases)


# For reading a table when no robot is given.
ANY_ROBOT = Vocabulary({"t": "time", **TIP_QUANTITIES}, {"time": "t"}, open_ended=True)
