"""Write a run as a rosbag2 recording in MCAP, which is whole after every batch of rows.

An MCAP file is readable only once it has a footer. So each batch is followed by a footer without
an index, which the next batch overwrites; the index comes last, on `close`.
"""

import copy
import io
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml
from mcap.writer import MCAP0_MAGIC, Writer
from rosbags.typesys import Stores, get_typestore

from tendon_control.report.log import write_at
from tendon_control.report.names import RunNames

_JOINT_STATE, _STRING = "sensor_msgs/msg/JointState", "std_msgs/msg/String"
_DATA_END, _FOOTER = struct.pack("<BQI", 0x0F, 4, 0), struct.pack("<BQQQI", 0x02, 20, 0, 0, 0)
_ENDING = _DATA_END + _FOOTER + MCAP0_MAGIC
_NEVER = {"sec": 0, "nsec": 0}
_LATCHED = {  # in rmw's numbers: keep the last, reliable, transient local
    "history": 1, "depth": 1, "reliability": 1, "durability": 1, "deadline": _NEVER,
    "lifespan": _NEVER, "liveliness": 1, "liveliness_lease_duration": _NEVER,
    "avoid_ros_namespace_conventions": False,
}  # fmt: skip
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class Bag:
    """Has `/log` with every column, `/joint_states` and `/robot_description`.

    None is a topic that a node obeys, so playing the recording never moves a robot.
    """

    def __init__(self, folder: Path, run: RunNames) -> None:
        self._folder, self._file = folder, folder / f"{folder.name}_0.mcap"
        self._types = get_typestore(Stores.ROS2_JAZZY)
        self._pending = _Pending()
        self._writer = Writer(self._pending, chunk_size=4_000_000)  # type: ignore[arg-type]
        self._writer.start("ros2", "tendon_control")
        self._topics: list[dict[str, str]] = []
        self._time_at = run.columns.index("t")
        self._rows = self._last_time = self._written = 0
        self._failed = False

        latched = yaml.dump([_LATCHED], Dumper=_Dumper)
        text = self._types.serialize_cdr(self._types.types[_STRING](run.urdf), _STRING)
        self._writer.add_message(
            self._topic("/robot_description", _STRING, latched), 0, bytes(text), 0
        )
        joints = [joint for joint in run.joints if f"{joint}/position" in run.columns]
        positions = [run.columns.index(f"{joint}/position") for joint in joints]
        self._streams: list[tuple[int, np.ndarray, slice | list[int]]] = [
            (self._topic("/log", _JOINT_STATE), self._template(run.columns), slice(None)),
            (self._topic("/joint_states", _JOINT_STATE), self._template(joints), positions),
        ]

    def add(self, rows: np.ndarray) -> None:
        """Append rows, shape (n, columns). After OSError the recording is as it was before."""
        stamps = np.rint(np.nan_to_num(rows[:, self._time_at]).clip(0, 2e9) * 1e9).astype(np.int64)
        times = np.maximum.accumulate(np.maximum(stamps, self._last_time))  # readers need order
        streams = [
            (channel, _joint_states(template, stamps, rows[:, columns]))
            for channel, template, columns in self._streams
        ]
        for row, time in enumerate(times.tolist()):
            for channel, messages in streams:
                self._writer.add_message(channel, time, messages[row].tobytes(), time)
        self._writer.flush()
        self._store(_ENDING)
        self._rows, self._last_time = self._rows + len(rows), int(times[-1])
        self._write_metadata()

    def close(self) -> None:
        """Add the index, which lets a reader jump to a time."""
        if not self._failed:
            self._writer.finish()
            self._store(b"")
        if self._written:
            self._write_metadata()

    def _topic(self, name: str, kind: str, qos: str = "") -> int:
        definition, _ = self._types.generate_msgdef(kind, ros_version=2)
        schema = self._writer.register_schema(kind, "ros2msg", definition.encode())
        self._topics.append(
            {"name": name, "type": kind, "serialization_format": "cdr"}
            | {"offered_qos_profiles": qos, "type_description_hash": self._types.hash_rihs01(kind)}
        )
        return self._writer.register_channel(name, "cdr", schema, {"offered_qos_profiles": qos})

    def _template(self, names: Sequence[str]) -> np.ndarray:
        """Return the bytes of a JointState with these names, and zeros for their positions."""
        types, nothing = self._types.types, np.empty(0)
        header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](0, 0), "")
        message = types[_JOINT_STATE](header, list(names), np.zeros(len(names)), nothing, nothing)
        data = self._types.serialize_cdr(message, _JOINT_STATE, little_endian=True)
        return np.frombuffer(data, np.uint8)

    def _store(self, ending: bytes) -> None:
        data = self._pending.take()
        try:
            self._folder.mkdir(exist_ok=True)
            write_at(self._file, self._written, data + ending)
        except OSError:
            self._failed = True
            if self._written:
                write_at(self._file, self._written, _ENDING)
            raise
        self._written += len(data)

    def _write_metadata(self) -> None:
        counts = [1] + [self._rows] * len(self._streams)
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
                for topic, count in zip(self._topics, counts, strict=True)
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file.name],
            "files": [{"path": self._file.name, **copy.deepcopy(extent)}],
            "custom_data": None,
            "ros_distro": "jazzy",
        }
        text = yaml.dump({"rosbag2_bagfile_information": information}, Dumper=_Dumper)
        draft = self._folder / ".metadata.tmp"
        draft.write_text(text)
        draft.replace(self._folder / "metadata.yaml")


class _Pending(io.BytesIO):
    """Holds what the MCAP writer has made since it was last taken, and counts all of it."""

    taken = 0

    def tell(self) -> int:
        return self.taken + super().tell()

    def take(self) -> bytes:
        data = self.getvalue()
        self.taken += len(data)
        self.seek(0)
        self.truncate()
        return data


def _joint_states(template: np.ndarray, stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a serialised message in each row, by filling in the stamp [ns] and the positions.

    In CDR the stamp follows a 4-byte prefix, and the lengths of two empty arrays come last.
    """
    messages = np.tile(template, (len(stamps), 1))
    messages[:, 4:12] = np.column_stack(np.divmod(stamps, 10**9)).astype("<u4").view(np.uint8)
    positions = np.ascontiguousarray(values, "<f8").view(np.uint8)
    messages[:, -8 - positions.shape[1] : -8] = positions
    return messages
