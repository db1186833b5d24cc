"""A tick on the wire: a `sensor_msgs/JointState` with `name` and `position` only."""

import struct
from collections.abc import Callable, Sequence

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState

from tendon_control.core.compiled import Floats

STATE_TOPIC = "state"
LOG_TOPIC = "log"  # rows of the log, decimated, for the display
RUN_CHANNEL = "run"  # a random number for each run, so that two on one domain never mix

# A reliable publisher reaches, and a best-effort subscriber hears, a peer of either kind.
SEND = QoSProfile(depth=10)
HEAR = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
HEAR_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_HEAD = struct.Struct("<4siI")  # encapsulation, then the stamp's seconds and nanoseconds
_LITTLE_ENDIAN_CDR = b"\0\1\0\0"
_NO_VELOCITY_OR_EFFORT = bytes(8)


class TickCodec:
    """Turns an array of named channels into a serialised JointState, and back.

    Converting a few hundred names at each hop would cost several times what the controllers do.
    So they are serialised once, and a message that starts with the same bytes is read in place.
    Any other JointState is matched by name.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = (*names, RUN_CHANNEL)
        self._index = {name: index for index, name in enumerate(self.names)}
        self._middle = _serialise_names(self.names)
        self._values_at = _HEAD.size + len(self._middle)
        self._their_names: list[str] = []
        self._ours = self._theirs = np.empty(0, dtype=np.int64)

    def encode(self, values: Floats, run: float) -> bytes:
        """Serialise one value per name. The first, `t` [s], is also the stamp, for other tools."""
        stamp = values.item(0)
        seconds, nanoseconds = divmod(round(stamp * 1e9), 10**9) if 0 < stamp < 2**31 else (0, 0)
        head = _HEAD.pack(_LITTLE_ENDIAN_CDR, seconds, nanoseconds)
        tail = struct.pack("<d", run) + _NO_VELOCITY_OR_EFFORT
        return b"".join((head, self._middle, values.tobytes(), tail))

    def decode(self, data: bytes) -> tuple[Floats, float]:
        """Return a new array of values, and the run's number. What is absent is NaN."""
        count = len(self.names)
        if data.startswith(self._middle, _HEAD.size) and len(data) >= self._values_at + 8 * count:
            values = np.frombuffer(data, "<f8", count, self._values_at)
        else:
            values = self._match(deserialize_message(data, JointState))
        return values[:-1].copy(), float(values[-1])

    def _match(self, message: JointState) -> Floats:
        names = message.name[: len(message.position)]
        if names != self._their_names:
            self._their_names = names
            pairs = [(self._index[n], at) for at, n in enumerate(names) if n in self._index]
            self._ours, self._theirs = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        values = np.full(len(self.names), np.nan)
        values[self._ours] = np.asarray(message.position)[self._theirs]
        return values


def _serialise_names(names: Sequence[str]) -> bytes:
    """Return the CDR bytes between the stamp and the first position.

    A string is its length, its text and a zero. Each number is aligned to its own size, counted
    from the stamp, which is 8 bytes long. rclpy's own serialiser leaves the padding undefined.
    """

    def string(text: str) -> bytes:
        data = text.encode() + b"\0"
        return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)

    count = struct.pack("<I", len(names))
    data = string("") + count + b"".join(map(string, names)) + count
    return data + bytes(-len(data) % 8)


def hear_ticks(
    node: Node, topic: str, callback: Callable[[bytes], None], newest: bool = False
) -> Subscription:
    """Subscribe to a topic of ticks, which arrive serialised. `newest` drops those that queue."""
    qos = HEAR_NEWEST if newest else HEAR
    return node.create_subscription(JointState, topic, callback, qos, raw=True)
