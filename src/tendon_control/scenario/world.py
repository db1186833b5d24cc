"""Make the hardware that a scenario asks for."""

from tendon_control.errors import InputError
from tendon_control.hardware.interface import Hardware
from tendon_control.hardware.sim.props import Prop
from tendon_control.scenario.load import Scenario


def make_hardware(scenario: Scenario, port: str | None = None) -> Hardware:
    """Return hardware that has not been opened, so that nothing has moved."""
    if scenario.hardware == "sim":
        from tendon_control.hardware.sim.simulator import Simulator

        world = scenario.settings.sim, scenario.period, scenario.start, make_props(scenario)
        return Simulator(scenario.robot, *world)
    raise InputError(f"--hardware {scenario.hardware} needs ROS. Leave out --no-ros.")


def make_props(scenario: Scenario) -> list[Prop]:
    """Return the simulated things that the robot can touch."""
    from tendon_control.hardware.sim.objects import FreeObject
    from tendon_control.hardware.sim.surface import Surface

    surface, held = scenario.settings.surface, scenario.settings.object
    return [*([Surface(surface)] if surface else []), *([FreeObject(held)] if held else [])]
