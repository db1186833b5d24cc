"""PyBullet as hardware: the plant, seen through its simulated sensors."""

from collections.abc import Sequence

from tendon_control.backends.pybullet.plant import Plant
from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.world.hardware import SimulatedHardware
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Floats
from tendon_control.model.robot import Robot


class Simulator(SimulatedHardware[Plant]):
    """A simulated robot behind the interface of a real one.

    Args:
        robot: As its file describes it.
        sim: How it truly differs, and how its sensors err.
        period: [s] that each `advance` lets pass.
        start: [rad or m] (dofs,) its first pose.
        props: What it can touch. They appear with `open`.
        ideal_motors: Motors go straight to their commands, for a caller that models them itself.
    """

    def __init__(
        self,
        robot: Robot,
        sim: SimSettings,
        period: float,
        start: Floats,
        props: Sequence[Prop] = (),
        ideal_motors: bool = False,
    ) -> None:
        super().__init__(robot, sim, period, Plant(robot, sim, period, start, props, ideal_motors))
