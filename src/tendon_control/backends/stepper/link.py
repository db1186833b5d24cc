"""The connection to one board. Nothing in `poll` or `send` waits."""

import os

from tendon_control.backends.stepper import protocol
from tendon_control.backends.stepper.clock import BoardClock, Clock
from tendon_control.backends.stepper.ports import open_port
from tendon_control.backends.stepper.protocol import BoardConfig, Frame, Identity, Message, State
from tendon_control.core.errors import RunError

_BOOTLOADER_WAIT = 1.2  # [s] bytes sent sooner could keep a bootloader from starting the firmware
_HELLO_PERIOD = 0.1  # [s]
_HANDSHAKE_TIMEOUT = 6.0  # [s]
_READ_BYTES = 4096
_MAX_READS = 32  # in one poll, so that a flood cannot hold up the loop


class BoardLink:
    """An open port, and the newest of what the board on it has said."""

    def __init__(self, path: str, clock: Clock) -> None:
        self.path = path
        self.identity: Identity | None = None
        self.state: State | None = None
        self.states = 0  # how many have come
        self.restarted = False  # the board has lost the configuration that it had
        self.downlink = 0.0  # [s] for a target to reach the board
        self.broken = False  # the port itself is gone
        self.board_clock = BoardClock()
        self.parser = protocol.Parser()
        self.heard_at = self.sent_at = clock.now()  # [s] of the last state, and the last command
        self._clock = clock
        self._port = open_port(path)
        self._sequence = 0
        self._sent: dict[int, float] = {}  # by sequence number, the host time of its last byte
        self._replies: dict[tuple[int, int], int] = {}
        self.expect(BoardConfig(0, 0, 0))

    def close(self) -> None:
        """Release the port. The board is not reset by that, and keeps its motors as they are."""
        self._port.close()

    def expect(self, config: BoardConfig) -> None:
        """Read states as a board with this configuration sends them, forgetting those so far."""
        self._layout, self._axes = config.state_layout, config.axes
        self.state, self.restarted, self.board_clock = None, False, BoardClock()

    def send(self, message: Message, payload: bytes = b"") -> int:
        """Send a command and return its sequence number. A full port drops it, as noise would."""
        self._sequence = (self._sequence + 1) % 256
        self._replies.pop((message, self._sequence), None)
        self.sent_at = self._clock.now()
        frame = protocol.encode(message, self._sequence, payload)
        if message != Message.TARGET:
            frame = b"\0" + frame  # ends any half frame that the board holds from before
        self._sent[self._sequence] = self.sent_at + len(frame) * protocol.BYTE_TIME
        try:
            os.write(self._port.fileno(), frame)
        except BlockingIOError:
            pass
        except OSError:
            self.broken = True
        return self._sequence

    def reply(self, message: Message, sequence: int) -> int | None:
        """Return the ReplyCode of a command, if it has come."""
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
        if frame.type == Message.STATE and len(frame.payload) == self._layout.size:
            state = State.unpack(frame.payload, self._layout, self._axes)
            if self.state is None or 0 < (state.time - self.state.time) % 2**32 < 2**31:
                is_news = self.state is None or state.heard_time != self.state.heard_time
                sent_host_time = self._sent.get(state.heard_sequence) if is_news else None
                self.state, self.heard_at = state, self._clock.now()
                self.states += 1
                self.board_clock.observe(state, sent_host_time)
        elif frame.type == Message.REPLY and len(frame.payload) == 3:
            message, sequence, result = frame.payload
            self._replies[message, sequence] = result
            self.restarted |= self.state is not None and result == protocol.ReplyCode.NOT_CONFIGURED
        elif frame.type == Message.IDENTITY:
            self.identity = Identity.unpack(frame.payload)
            self.restarted |= self.state is not None and not self.identity.configured


def handshake(links: list[BoardLink], clock: Clock) -> list[Identity]:
    """Wait out the boards' reset, and return who each one is. Raises RunError if one cannot say."""
    start = clock.now()
    for link in links:
        link.identity = None
    while silent := [link for link in links if link.identity is None]:
        waited = clock.now() - start
        if waited > _HANDSHAKE_TIMEOUT or silent[0].broken:
            heard = "only noise" if silent[0].parser.bad_frames else "nothing"
            raise RunError(
                f"{silent[0].path} sent {heard} in {waited:.0f} s. Check the port and the cable, "
                "and put the firmware on the board with `tendonctl flash`."
            )
        for link in silent:
            if waited > _BOOTLOADER_WAIT and clock.now() - link.sent_at > _HELLO_PERIOD:
                link.send(Message.HELLO)
        clock.sleep(0.01)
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
