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
_NO_VELOCITY_OR_EFFORT = bytes(8)  # the lengths of two empty sequences
_POSITION = struct.Struct("<d")
_LATEST_STAMP = 2**31  # [s] a stamp's seconds are an int32


class TickCodec:
    """Turns an array of named channels into a serialised JointState, and back.

    Converting a few hundred names at each hop would cost several times what the controllers do.
    So they are serialised once, and a message that starts with the same bytes is read in place.
    Any other JointState is matched by name.

    Args:
        names: Of the channels, in order, with `t` [s] first.

    Attributes:
        names: Those in a message: the channels, and then RUN_CHANNEL.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = (*names, RUN_CHANNEL)
        self._index = {name: index for index, name in enumerate(self.names)}
        self._serialised_names = _serialise_names(self.names)
        self._values_start = _HEAD.size + len(self._serialised_names)  # [bytes]
        self._values_end = self._values_start + _POSITION.size * len(self.names)
        # For the last message that was matched by name: `values[ours] = position[theirs]`.
        self._their_names: list[str] = []
        self._ours = np.empty(0, dtype=np.int64)
        self._theirs = np.empty(0, dtype=np.int64)

    def encode(self, values: Floats, run_number: float) -> bytes:
        """Serialise one value per channel. The first, `t` [s], is also the message's stamp."""
        t = values.item(0)
        stamp = round(t * 1e9) if 0 < t < _LATEST_STAMP else 0  # [ns]
        seconds, nanoseconds = divmod(stamp, 10**9)
        head = _HEAD.pack(_LITTLE_ENDIAN_CDR, seconds, nanoseconds)
        tail = _POSITION.pack(run_number) + _NO_VELOCITY_OR_EFFORT
        return b"".join((head, self._serialised_names, values.tobytes(), tail))

    def decode(self, data: bytes) -> tuple[Floats, float]:
        """Return a new array of the channels, and the run's number. What is absent is NaN."""
        has_our_names = data.startswith(self._serialised_names, _HEAD.size)
        if has_our_names and len(data) >= self._values_end:
            values = np.frombuffer(data, "<f8", len(self.names), self._values_start)
        else:
            values = self._match(deserialize_message(data, JointState))
        return values[:-1].copy(), float(values[-1])

    def _match(self, message: JointState) -> Floats:
        """Return a message's positions in the order of `names`."""
        names = message.name[: len(message.position)]
        if names != self._their_names:
            self._their_names = names
            known = [place for place, name in enumerate(names) if name in self._index]
            self._theirs = np.array(known, dtype=np.int64)
            self._ours = np.array([self._index[names[place]] for place in known], dtype=np.int64)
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
    frame_id = string("")
    data = frame_id + count + b"".join(map(string, names)) + count  # the last is the positions'
    return data + bytes(-len(data) % 8)


def hear_ticks(
    node: Node, topic: str, callback: Callable[[bytes], None], newest: bool = False
) -> Subscription:
    """Subscribe to a topic of ticks, which arrive serialised. `newest` drops those that queue."""
    qos = HEAR_NEWEST if newest else HEAR
    return node.create_subscription(JointState, topic, callback, qos, raw=True)
