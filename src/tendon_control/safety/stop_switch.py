"""Stop work that keeps the loop from running: connecting, homing, compiling.

While ticks run, a stop is a flag that the next tick sees. Slow work sees no flag and serves no
service, so a second thread listens for it, and breaks it off with an exception.
"""

import contextlib
import logging
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType

_LISTENING_PERIOD = 0.005  # [s]
_GRACE = 1.0  # [s] for work that is ending by itself, before an exception is raised in it
_RETRY_TIME = 0.25  # [s] after which an exception that has not ended the work is raised again
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}
_WAKE_SIGNAL = signal.SIGURG  # it is ignored by default, so one that comes late does no harm
_READ_BYTES = 256

_log = logging.getLogger(__name__)


class Stopped(KeyboardInterrupt):
    """Ends slow work. A back end can clean up as for Ctrl-C, and `except Exception` misses it."""


class StopSwitch:
    """Makes a `with` block end with Stopped as soon as it is pressed, or a signal to end comes.

    On the main thread the exception is raised wherever the block is, even in a blocking system
    call, and again if it is swallowed. On any other thread it is raised when the block ends.
    Blocks may be nested. A Ctrl-C that has no handler but Python's gives a KeyboardInterrupt.

    Args:
        ask_to_stop: Is called once after a press, from another thread. It returns whether the
            work will now end by itself.
        on_stopped: Is called once, on the block's thread, when a press has ended a block.

    Attributes:
        listeners: Are called every few milliseconds during a block, from another thread, to look
            for reasons to press.
        is_pressed: It stays so: no later block begins.
        is_emergency: Whether it was pressed as an emergency stop.
        has_tripped: Whether it has ended a block.
    """

    def __init__(
        self,
        ask_to_stop: Callable[[], bool] = lambda: False,
        on_stopped: Callable[[], None] = lambda: None,
    ) -> None:
        self.listeners: list[Callable[[], None]] = []
        self.is_pressed = False
        self.is_emergency = False
        self.has_tripped = False
        self._ask_to_stop = ask_to_stop
        self._on_stopped = on_stopped
        self._depth = 0  # of the nested blocks
        self._depth_lock = threading.RLock()  # so that no press falls between two states
        self._watching = contextlib.ExitStack()
        self._error_type: type[KeyboardInterrupt] = Stopped
        self._raise_at = 0.0  # [s] of `monotonic`, before which the block is left alone

    def press(self, emergency: bool = False) -> None:
        """End the block, or else the next one. Any thread or signal handler may call this."""
        self.is_emergency |= emergency
        self.is_pressed = True

    def press_in_block(self) -> bool:
        """Press it as an emergency stop if a block is running, and return whether one is."""
        with self._depth_lock:
            if self._depth:
                self.press(emergency=True)
            return self._depth > 0

    def __enter__(self) -> None:
        self._depth += 1
        try:
            if self._depth == 1:
                self._listen()
                self._start_watching()
        except BaseException:
            self.__exit__()
            raise
        if self.is_pressed:
            self.__exit__()

    def __exit__(self, *_: object) -> None:
        if self._depth == 1:
            self._watching.close()
        with self._depth_lock:
            self._depth -= 1
        if not self.is_pressed:
            return
        if not self.has_tripped:
            self.has_tripped = True
            self._on_stopped()
        raise self._error_type from None  # in place of whatever the work made of the stop

    def _start_watching(self) -> None:
        """Start the thread that listens, and leave in `_watching` what ends it."""
        undo = self._watching.callback
        reader, writer = os.pipe()
        undo(os.close, reader)
        undo(os.close, writer)
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread:
            before = signal.signal(_WAKE_SIGNAL, self._raise_in_block)
            undo(signal.signal, _WAKE_SIGNAL, before or signal.SIG_DFL)
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                undo(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._on_ctrl_c))
            # Python's handlers wait for a call into C to return. This pipe hears signals at once.
            os.set_blocking(writer, False)
            undo(signal.set_wakeup_fd, signal.set_wakeup_fd(writer, warn_on_full_buffer=False))

        has_ended = threading.Event()
        arguments = (reader, has_ended, on_main_thread)
        thread = threading.Thread(target=self._watch, args=arguments, daemon=True)
        thread.start()
        undo(thread.join)
        undo(os.write, writer, b"\0")
        undo(has_ended.set)

    def _watch(self, signals: int, has_ended: threading.Event, may_raise: bool) -> None:
        """Listen until the block has ended. `signals` is a pipe that gives each signal's number."""
        has_asked = False
        while not has_ended.is_set():
            readable, _, _ = select.select([signals], [], [], _LISTENING_PERIOD)
            if readable and _STOP_SIGNALS.intersection(os.read(signals, _READ_BYTES)):
                self.press()
            self._listen()
            if self.is_pressed and not has_asked:
                has_asked = True
                if self._ends_by_itself():
                    self._raise_at = time.monotonic() + _GRACE
            if has_asked and may_raise and time.monotonic() >= self._raise_at:
                signal.pthread_kill(threading.main_thread().ident or 0, _WAKE_SIGNAL)

    def _listen(self) -> None:
        for listener in self.listeners:
            listener()

    def _ends_by_itself(self) -> bool:
        """Ask the work to stop. If that fails, the exception must still be raised in it."""
        try:
            return self._ask_to_stop()
        except Exception:
            _log.exception("The hardware did not take the stop.")
            return False

    def _on_ctrl_c(self, *_: object) -> None:
        self._error_type = KeyboardInterrupt
        self.press()

    def _raise_in_block(self, _number: int, frame: FrameType | None) -> None:
        """Handle the wake signal, on the main thread. Cleaning up after a stop is left alone."""
        if not self.is_pressed or _is_delicate(frame):
            return
        self._raise_at = time.monotonic() + _RETRY_TIME
        if not _is_cleaning_up():
            raise Stopped


def _is_delicate(frame: FrameType | None) -> bool:
    """Return whether a frame is inside the switch or llvmlite, where no exception may be raised.

    LLVM calls back through ctypes, which drops an exception and leaves a kernel half made. And
    in contextlib's own lines, an exception could skip the switch's `__exit__`.
    """
    if frame is not None and frame.f_globals is vars(contextlib):
        return True
    while frame is not None:
        module = frame.f_globals.get("__name__") or ""
        if module == __name__ or module.startswith("llvmlite.binding"):
            return True
        frame = frame.f_back
    return False


def _is_cleaning_up() -> bool:
    """Return whether this thread is in an `except`, `finally` or `__exit__` because of a stop."""
    error = sys.exc_info()[1]
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
