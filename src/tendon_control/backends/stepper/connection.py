"""Reach a robot's boards outside a run, to jog or to calibrate it."""

import contextlib
from collections.abc import Callable, Iterator

from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.clock import WallClock
from tendon_control.backends.stepper.driver import REAL_BUFFER
from tendon_control.backends.stepper.ports import choose_ports
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.backends.world.settings import SimSettings
from tendon_control.model.robot import Robot

BOARD_BACKENDS = ("serial", "virtual")  # the values of `--hardware` with boards; the real one first


@contextlib.contextmanager
def real_boards(robot: Robot, port: str | None, confirm: Callable[[], None]) -> Iterator[Boards]:
    """Connect to a robot from `as_wired`. `confirm` may refuse, before a port is opened."""
    ports = choose_ports(robot.boards, port)
    confirm()
    with contextlib.closing(Boards(robot, WallClock(), REAL_BUFFER)) as boards:
        boards.connect(ports)
        yield boards


@contextlib.contextmanager
def emulated_boards(robot: Robot) -> Iterator[Boards]:
    """Connect to emulated boards, which move a simulated robot from its home pose."""
    from tendon_control.backends.stepper.virtual import PhysicalBench

    start = robot.home[: len(robot.dofs)]
    bench = PhysicalBench(robot, SimSettings(), start, StepperSettings().latency)
    with contextlib.closing(bench), contextlib.closing(Boards(robot, bench)) as boards:
        boards.connect(bench.ports)
        yield boards
