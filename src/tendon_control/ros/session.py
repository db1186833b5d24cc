"""One process's nodes: their ROS context, their executor, and how they end."""

import contextlib
import gc
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from tendon_control.core.errors import InputError, RunError, shorten


class Session:
    """Runs nodes on one thread, so that no callback needs a lock. Use it in a `with`.

    Unless the environment says otherwise, as a sourced ROS does, it stays on this computer.

    Args:
        ros_arguments: What follows `--ros-args` on a command line.
        namespace: The namespace of every node.

    Raises:
        InputError: If ROS refuses the arguments.
    """

    def __init__(self, ros_arguments: Sequence[str] = (), namespace: str = "") -> None:
        os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        self.context = rclpy.Context()
        self.namespace = namespace
        self.ros_arguments = list(ros_arguments)
        words = ["tendonctl", "--ros-args", "--disable-external-lib-logs", *ros_arguments]
        try:
            rclpy.init(
                args=words, context=self.context, signal_handler_options=SignalHandlerOptions.NO
            )
        except RuntimeError as error:
            raise InputError(f"ROS did not start: {_cause(error)}") from None
        self._executor = _new_executor(self.context)
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._nodes: dict[str, Node] = {}
        self._done = rclpy.Future()
        self._error: BaseException | None = None

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        for node in self._nodes.values():
            node.destroy_node()
        self.context.try_shutdown()

    def node(self, name: str) -> Node:
        """Return this process's node of that name, making it on first use."""
        if name not in self._nodes:
            try:
                node = Node(name, context=self.context, namespace=self.namespace or None)
            except InvalidNamespaceException:
                raise InputError(
                    f"{shorten(self.namespace)} is no ROS namespace. Use letters, digits, '_' and "
                    "'/', and start each part with a letter."
                ) from None
            except RuntimeError as error:
                raise RunError(
                    f"ROS could not make the node {name}: {_cause(error)}. Check ROS_DOMAIN_ID "
                    "and the network, or run with --no-ros."
                ) from None
            self._nodes[name] = node
            self._executor.add_node(node)
        return self._nodes[name]

    def every(self, node: Node, period: float, callback: Callable[[], None]) -> Timer:
        """Call back each `period` [s] of wall time, whatever `/clock` does."""
        guarded = self.guard(callback)  # rclpy passes an argument to a callback that takes any
        return node.create_timer(period, lambda: guarded(), clock=self._steady)

    def guard(self, callback: Callable[..., None]) -> Callable[..., None]:
        """Wrap a callback. Its exception ends the spin, and after that it is called no more."""
        done = self._done.done

        def guarded(*arguments: Any) -> None:
            try:
                if not done():
                    callback(*arguments)
            except BaseException as error:
                self.finish(error)

        return guarded

    def finish(self, error: BaseException | None = None) -> None:
        """End the spin. Of several errors, the first is raised."""
        self._error = self._error or error
        if not self._done.done():
            self._done.set_result(None)

    def pause(self, seconds: float) -> None:
        """Before `spin`, run callbacks for a while. Raises the error that `finish` was given."""
        until = time.monotonic() + seconds
        while self._error is None:
            left = until - time.monotonic()
            if left <= 0:
                break
            self._executor.spin_once(timeout_sec=left)
        if self._error is not None:
            raise self._error

    def spin(self) -> None:
        """Run callbacks until `finish`. Raises the error that it was given."""
        gc.freeze()  # a full collection over all that Numba has loaded takes many ticks
        try:
            while not self._done.done():  # without a timeout, rclpy 7.1's events executor can hang
                self._executor.spin_until_future_complete(self._done, timeout_sec=1.0)
        finally:
            gc.unfreeze()
        if self._error is not None:
            raise self._error


def _new_executor(context: rclpy.Context) -> Executor:
    """Return the events executor, which is several times quicker, if this rclpy has it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    with contextlib.redirect_stderr(sys.__stderr__):  # it needs a file, which a notebook's is not
        return EventsExecutor(context=context)


def _cause(error: Exception) -> str:
    """Return an rcl error's message, without the place in its C source."""
    return str(error).split(", at ")[0]
