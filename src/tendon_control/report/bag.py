"""Write a run as a rosbag2 recording in MCAP, which is whole after every batch of rows.

An MCAP file is readable only once it has a footer. So each batch is followed by a footer without
an index, which the next batch overwrites. The index is written last, on `close`.
"""

import copy
import io
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from mcap.writer import MCAP0_MAGIC, Writer
from numpy.typing import NDArray
from rosbags.typesys import Stores, get_typestore

from tendon_control.report.log import write_at
from tendon_control.report.names import RunNames

_JOINT_STATE = "sensor_msgs/msg/JointState"
_STRING = "std_msgs/msg/String"
_CHUNK_BYTES = 4_000_000  # larger than a batch, so that each batch is one compressed chunk
_NANOSECONDS = 10**9  # in a second
_LATEST_STAMP = 2e9  # [s] a ROS stamp keeps its seconds in an int32

# An MCAP record is an opcode, the length of its content, and the content. The zeros say that the
# file has no checksum and no index.
_DATA_END_RECORD = struct.pack("<BQI", 0x0F, 4, 0)
_FOOTER_RECORD = struct.pack("<BQQQI", 0x02, 20, 0, 0, 0)
_ENDING_WITHOUT_INDEX = _DATA_END_RECORD + _FOOTER_RECORD + MCAP0_MAGIC

# Where things lie in a JointState that is serialised in CDR.
_STAMP_BYTES = slice(4, 12)  # seconds and nanoseconds, after a prefix that names the encoding
_BYTES_AFTER_POSITIONS = 8  # the lengths of `velocity` and `effort`, which are empty

_NO_TIME_LIMIT = {"sec": 0, "nsec": 0}
_LATCHED_QOS = {  # in the numbers of ROS's middleware layer
    "history": 1,  # keep the last
    "depth": 1,
    "reliability": 1,  # reliable
    "durability": 1,  # transient local
    "deadline": _NO_TIME_LIMIT,
    "lifespan": _NO_TIME_LIMIT,
    "liveliness": 1,  # automatic
    "liveliness_lease_duration": _NO_TIME_LIMIT,
    "avoid_ros_namespace_conventions": False,
}
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class _JointStateTopic(NamedTuple):
    """A topic that gets one JointState for each row."""

    channel: int  # its number in the MCAP file
    template: NDArray[np.uint8]  # a serialised message, whose stamp and positions are zero
    columns: slice | list[int]  # the values of a row that become its positions


class Bag:
    """A recording with the topics `/log`, `/joint_states` and `/robot_description`.

    `/log` has every column. No node obeys any of the three, so playing the recording never moves
    a robot.

    Args:
        folder: Where the recording goes. It is made with the first rows.
        run: Names the columns and the joints.
    """

    def __init__(self, folder: Path, run: RunNames) -> None:
        self._folder = folder
        self._file = folder / f"{folder.name}_0.mcap"
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._pending = _PendingBytes()
        self._writer = Writer(self._pending, chunk_size=_CHUNK_BYTES)  # type: ignore[arg-type]
        self._writer.start("ros2", "tendon_control")
        self._topic_metadata: list[dict[str, str]] = []
        self._time_column = run.columns.index("t")
        self._row_count = 0
        self._last_time = 0  # [ns]
        self._bytes_written = 0  # without the ending, which the next batch overwrites
        self._failed = False

        self._add_robot_description(run.urdf)
        joints = [joint for joint in run.joints if f"{joint}/position" in run.columns]
        positions = [run.columns.index(f"{joint}/position") for joint in joints]
        self._row_topics = [
            self._add_row_topic("/log", run.columns, slice(None)),
            self._add_row_topic("/joint_states", joints, positions),
        ]

    def add(self, rows: np.ndarray) -> None:
        """Append rows, shape (n, columns).

        Raises:
            OSError: If they cannot be written. The recording is then as it was before.
        """
        seconds = np.nan_to_num(rows[:, self._time_column]).clip(0, _LATEST_STAMP)
        stamps = np.rint(seconds * _NANOSECONDS).astype(np.int64)
        # Readers need the messages' times never to fall.
        times = np.maximum.accumulate(np.maximum(stamps, self._last_time))
        messages_by_channel = {
            topic.channel: _joint_states(topic.template, stamps, rows[:, topic.columns])
            for topic in self._row_topics
        }
        for row, time in enumerate(times.tolist()):
            for channel, messages in messages_by_channel.items():
                self._writer.add_message(channel, time, messages[row].tobytes(), time)
        self._writer.flush()
        self._write_pending(_ENDING_WITHOUT_INDEX)
        self._row_count += len(rows)
        self._last_time = int(times[-1])
        self._write_metadata()

    def close(self) -> None:
        """Add the index, which lets a reader jump to a time."""
        if not self._failed:
            self._writer.finish()
            self._write_pending(ending=b"")
        if self._bytes_written:
            self._write_metadata()

    def _add_robot_description(self, urdf: str) -> None:
        """Add the URDF as a latched message at time zero."""
        qos = yaml.dump([_LATCHED_QOS], Dumper=_Dumper)
        channel = self._register_topic("/robot_description", _STRING, qos)
        message = self._types.serialize_cdr(self._types.types[_STRING](urdf), _STRING)
        self._writer.add_message(channel, log_time=0, data=bytes(message), publish_time=0)

    def _add_row_topic(
        self, topic: str, names: Sequence[str], columns: slice | list[int]
    ) -> _JointStateTopic:
        channel = self._register_topic(topic, _JOINT_STATE)
        return _JointStateTopic(channel, self._template(names), columns)

    def _register_topic(self, topic: str, message_type: str, qos: str = "") -> int:
        """Declare a topic in the file and in its metadata, and return its channel's number."""
        definition, _ = self._types.generate_msgdef(message_type, ros_version=2)
        schema = self._writer.register_schema(message_type, "ros2msg", definition.encode())
        self._topic_metadata.append(
            {
                "name": topic,
                "type": message_type,
                "serialization_format": "cdr",
                "offered_qos_profiles": qos,
                "type_description_hash": self._types.hash_rihs01(message_type),
            }
        )
        return self._writer.register_channel(topic, "cdr", schema, {"offered_qos_profiles": qos})

    def _template(self, names: Sequence[str]) -> NDArray[np.uint8]:
        """Return the bytes of a JointState with these names, and zeros for their positions."""
        types = self._types.types
        stamp = types["builtin_interfaces/msg/Time"](sec=0, nanosec=0)
        message = types[_JOINT_STATE](
            header=types["std_msgs/msg/Header"](stamp=stamp, frame_id=""),
            name=list(names),
            position=np.zeros(len(names)),
            velocity=np.empty(0),
            effort=np.empty(0),
        )
        data = self._types.serialize_cdr(message, _JOINT_STATE, little_endian=True)
        return np.frombuffer(data, np.uint8)

    def _write_pending(self, ending: bytes) -> None:
        """Write what the MCAP writer has made, then `ending`. On failure, put the old end back."""
        data = self._pending.take()
        try:
            self._folder.mkdir(exist_ok=True)
            write_at(self._file, self._bytes_written, data + ending)
        except OSError:
            self._failed = True
            if self._bytes_written:
                write_at(self._file, self._bytes_written, _ENDING_WITHOUT_INDEX)
            raise
        self._bytes_written += len(data)

    def _write_metadata(self) -> None:
        """Replace `metadata.yaml`, from which rosbag2 learns the topics and the length."""
        counts = [1]  # the robot's description
        counts += [self._row_count] * len(self._row_topics)
        extent = {
            "starting_time": {"nanoseconds_since_epoch": 0},
            "duration": {"nanoseconds": self._last_time},
            "message_count": sum(counts),
        }
        information = {
            "version": 8,
            "storage_identifier": "mcap",
            **extent,
            "topics_with_message_count": [
                {"topic_metadata": topic, "message_count": count}
                for topic, count in zip(self._topic_metadata, counts, strict=True)
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file.name],
            # A copy, or YAML would write the second mention as an alias.
            "files": [{"path": self._file.name, **copy.deepcopy(extent)}],
            "custom_data": None,
            "ros_distro": "jazzy",
        }
        text = yaml.dump({"rosbag2_bagfile_information": information}, Dumper=_Dumper)
        draft = self._folder / ".metadata.tmp"
        draft.write_text(text)
        draft.replace(self._folder / "metadata.yaml")


class _PendingBytes(io.BytesIO):
    """Stands in for the MCAP writer's file, and holds what is not yet on disk."""

    _bytes_taken = 0

    def tell(self) -> int:
        """Return the position in the whole file, which the writer puts in its index."""
        return self._bytes_taken + super().tell()

    def take(self) -> bytes:
        """Remove and return what was written since the last call."""
        data = self.getvalue()
        self._bytes_taken += len(data)
        self.seek(0)
        self.truncate()
        return data


def _joint_states(
    template: NDArray[np.uint8], stamps: np.ndarray, positions: np.ndarray
) -> NDArray[np.uint8]:
    """Serialise many JointStates at once, by filling in copies of a template.

    Args:
        template: (bytes,) a serialised message with the right names.
        stamps: [ns] (n,) one for each message.
        positions: (n, names) the values of each message.

    Returns:
        (n, bytes), with one message in each row.
    """
    messages = np.tile(template, (len(stamps), 1))
    seconds_and_nanoseconds = np.column_stack(np.divmod(stamps, _NANOSECONDS))
    messages[:, _STAMP_BYTES] = seconds_and_nanoseconds.astype("<u4").view(np.uint8)
    position_bytes = np.ascontiguousarray(positions, "<f8").view(np.uint8)
    end = len(template) - _BYTES_AFTER_POSITIONS
    messages[:, end - position_bytes.shape[1] : end] = position_bytes
    return messages
