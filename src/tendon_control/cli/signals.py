"""Ctrl-C and the other signals that end a command."""

import contextlib
import signal
from collections.abc import Callable, Iterator

from tendon_control.safety.stop_switch import StopSwitch


@contextlib.contextmanager
def hearing_signals(on_signal: Callable[[], None]) -> Iterator[None]:
    """Call `on_signal` for Ctrl-C, SIGTERM or a closed terminal, in place of their usual effect."""
    heard = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # under nohup, the command goes on
        heard.append(signal.SIGHUP)
    before = {number: signal.signal(number, lambda *_: on_signal()) for number in heard}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def ending_on_signals() -> Iterator[None]:
    """End the block with a KeyboardInterrupt at any of those signals, even in a compilation."""
    switch = StopSwitch()
    with hearing_signals(switch.press), switch:
        yield
