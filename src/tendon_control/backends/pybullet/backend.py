"""What `--hardware sim` is. PyBullet is imported only once a run needs it."""

from typing import TYPE_CHECKING

from tendon_control.backends.backend import Backend, ScenarioView
from tendon_control.backends.interface import Hardware
from tendon_control.backends.world.settings import SimSettings

if TYPE_CHECKING:
    from tendon_control.backends.pybullet.props import Prop


def make_props(scenario: ScenarioView) -> "list[Prop]":
    """Return the simulated things that the robot can touch: the surface and the object."""
    from tendon_control.backends.pybullet.objects import FreeObject
    from tendon_control.backends.pybullet.surface import Surface

    props: list[Prop] = []
    if scenario.settings.surface:
        props.append(Surface(scenario.settings.surface))
    if scenario.settings.object:
        props.append(FreeObject(scenario.settings.object))
    return props


def _make_simulator(scenario: ScenarioView) -> Hardware:
    from tendon_control.backends.pybullet.simulator import Simulator

    sim = scenario.section(SimSettings)
    return Simulator(scenario.robot, sim, scenario.period, scenario.start, make_props(scenario))


SIM = Backend(make=_make_simulator, simulated=True, section="sim", settings_type=SimSettings)
