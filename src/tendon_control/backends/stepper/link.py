"""The connection to one board. Nothing in `poll` or `send` waits."""

import os

from tendon_control.backends.stepper import protocol
from tendon_control.backends.stepper.clock import BoardClock, Clock
from tendon_control.backends.stepper.ports import open_port
from tendon_control.backends.stepper.protocol import (
    BoardConfig,
    BoardState,
    Frame,
    Identity,
    Message,
    ReplyCode,
)
from tendon_control.core.errors import RunError

_BOOTLOADER_WAIT = 1.2  # [s] bytes sent sooner could keep a bootloader from starting the firmware
_HELLO_PERIOD = 0.1  # [s] between greetings to a board that has not answered
_HANDSHAKE_POLL = 0.01  # [s] between looks for an answer
_HANDSHAKE_TIMEOUT = 6.0  # [s]
_READ_BYTES = 4096
_MAX_READS = 32  # in one poll, so that a flood cannot hold up the loop


class BoardLink:
    """An open port, and the newest of what the board on it has said.

    Args:
        path: The port. Opening it resets an Arduino.
        clock: Gives every host time.

    Attributes:
        identity: Who the board last said that it is, or None.
        state: Its newest state, or None if none has come since `expect`.
        state_count: How many states have come.
        heard_at: [s] the host's time when the newest state came.
        sent_at: [s] the host's time when the last command was sent.
        restarted: Whether the board has lost the configuration that it had.
        broken: Whether the port itself is gone.
        downlink: [s] that a target may take to reach the board. The caller measures and sets it.
        board_clock: Maps host times to the board's.
        parser: Cuts what arrives into frames, and counts the damaged ones.

    Raises:
        InputError: If the port cannot be opened.
    """

    def __init__(self, path: str, clock: Clock) -> None:
        self.path = path
        self.identity: Identity | None = None
        self.state: BoardState | None = None
        self.state_count = 0
        self.heard_at = self.sent_at = clock.now()
        self.restarted = False
        self.broken = False
        self.downlink = 0.0
        self.board_clock = BoardClock()
        self.parser = protocol.Parser()
        self._clock = clock
        self._port = open_port(path)
        self._sequence = 0  # of the last command
        self._sent_host_times: dict[int, float] = {}  # by sequence number, of a frame's last byte
        self._replies: dict[tuple[int, int], int] = {}  # by a command's type and sequence number
        self.expect(BoardConfig(axes=0, state_period=0, timeout=0))

    def close(self) -> None:
        """Release the port. The board is not reset by that, and keeps its motors as they are."""
        self._port.close()

    def expect(self, config: BoardConfig) -> None:
        """Read states as a board with this configuration sends them, and forget those so far."""
        self._state_layout = config.state_layout
        self._axes = config.axes
        self.state = None
        self.restarted = False
        self.board_clock = BoardClock()

    def send(self, message: Message, payload: bytes = b"") -> int:
        """Send a command and return its sequence number. A full port drops it, as noise would."""
        self._sequence = (self._sequence + 1) % protocol.SEQUENCE_RANGE
        self._replies.pop((message, self._sequence), None)
        self.sent_at = self._clock.now()
        frame = protocol.encode(message, self._sequence, payload)
        if message != Message.TARGET:
            frame = protocol.FRAME_END + frame  # ends any half frame that the board still holds
        self._sent_host_times[self._sequence] = self.sent_at + len(frame) * protocol.BYTE_TIME
        try:
            os.write(self._port.fileno(), frame)
        except BlockingIOError:
            pass
        except OSError:
            self.broken = True
        return self._sequence

    def reply(self, message: Message, sequence: int) -> int | None:
        """Return the board's ReplyCode for a command, or None if it has not come."""
        return self._replies.get((message, sequence))

    def poll(self) -> None:
        """Take in all that has arrived."""
        for _ in range(_MAX_READS):
            try:
                data = os.read(self._port.fileno(), _READ_BYTES)
            except BlockingIOError:
                return
            except OSError:
                self.broken = True
                return
            if not data:
                return
            for frame in self.parser.feed(data):
                self._take(frame)

    def _take(self, frame: Frame) -> None:
        """Act on a frame. One of an unknown type, or of the wrong size, is ignored."""
        if frame.type == Message.STATE and len(frame.payload) == self._state_layout.size:
            self._take_state(BoardState.unpack(frame.payload, self._state_layout, self._axes))
        elif frame.type == Message.REPLY and len(frame.payload) == protocol.REPLY_BYTES:
            message, sequence, result = frame.payload
            self._replies[message, sequence] = result
            if result == ReplyCode.NOT_CONFIGURED:
                self._note_unconfigured()
        elif frame.type == Message.IDENTITY:
            self.identity = Identity.unpack(frame.payload)
            if not self.identity.configured:
                self._note_unconfigured()

    def _take_state(self, state: BoardState) -> None:
        previous = self.state
        if previous is not None and not state.is_later_than(previous):
            return
        heard_new_command = previous is None or state.heard_time != previous.heard_time
        sent = self._sent_host_times.get(state.heard_sequence) if heard_new_command else None
        self.state = state
        self.heard_at = self._clock.now()
        self.state_count += 1
        self.board_clock.observe(state, sent)

    def _note_unconfigured(self) -> None:
        """Conclude that the board has restarted, if it was sending states before."""
        if self.state is not None:
            self.restarted = True


def handshake(links: list[BoardLink], clock: Clock) -> list[Identity]:
    """Wait out the boards' reset, and return who each one is.

    Raises:
        RunError: If a board does not answer, or speaks another version of the protocol.
    """
    start = clock.now()
    for link in links:
        link.identity = None
    while silent := [link for link in links if link.identity is None]:
        waited = clock.now() - start
        if waited > _HANDSHAKE_TIMEOUT or silent[0].broken:
            raise _no_answer(silent[0], waited)
        for link in silent:
            if waited > _BOOTLOADER_WAIT and clock.now() - link.sent_at > _HELLO_PERIOD:
                link.send(Message.HELLO)
        clock.sleep(_HANDSHAKE_POLL)
        for link in links:
            link.poll()
    identities = [link.identity for link in links if link.identity]
    for link, identity in zip(links, identities, strict=True):
        if identity.protocol != protocol.VERSION:
            raise RunError(
                f"The firmware on {link.path} speaks protocol {identity.protocol}, and this "
                f"release speaks {protocol.VERSION}. Run `tendonctl flash`."
            )
    return identities


def _no_answer(link: BoardLink, waited: float) -> RunError:
    heard = "only noise" if link.parser.bad_frames else "nothing"
    return RunError(
        f"{link.path} sent {heard} in {waited:.0f} s. Check the port and the cable, "
        "and put the firmware on the board with `tendonctl flash`."
    )
