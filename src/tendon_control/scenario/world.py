"""Make the hardware that a scenario asks for."""

from tendon_control.backends.interface import Hardware
from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.stepper.wiring import as_wired
from tendon_control.core.errors import InputError
from tendon_control.model.load import load_robot
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.on_boards import BOARD_HARDWARE, require_calibration


def make_hardware(scenario: Scenario, port: str | None = None) -> Hardware:
    """Return hardware that has not been opened, so that nothing has moved."""
    if scenario.hardware == "sim":
        from tendon_control.backends.pybullet.simulator import Simulator

        world = scenario.settings.sim, scenario.period, scenario.start, make_props(scenario)
        return Simulator(scenario.robot, *world)
    if scenario.hardware in BOARD_HARDWARE:
        return _make_boards(scenario, port)
    raise InputError(f"--hardware {scenario.hardware} needs ROS. Leave out --no-ros.")


def make_props(scenario: Scenario) -> list[Prop]:
    """Return the simulated things that the robot can touch."""
    from tendon_control.backends.pybullet.objects import FreeObject
    from tendon_control.backends.pybullet.surface import Surface

    surface, held = scenario.settings.surface, scenario.settings.object
    return [*([Surface(surface)] if surface else []), *([FreeObject(held)] if held else [])]


def _make_boards(scenario: Scenario, port: str | None) -> Hardware:
    from tendon_control.backends.stepper.clock import WallClock
    from tendon_control.backends.stepper.driver import StepperDriver
    from tendon_control.backends.stepper.ports import choose_ports
    from tendon_control.backends.stepper.virtual import PhysicalBench, VirtualHardware
    from tendon_control.scenario.preflight import preflight

    robot, settings, start = scenario.robot, scenario.settings, scenario.start
    preflight(scenario)
    if scenario.hardware == "serial":
        ports = choose_ports(robot.boards, port)
        require_calibration(robot, settings)
        return StepperDriver(robot, settings.stepper, start, ports, WallClock())
    built = as_wired(load_robot(robot.path)) if settings.stepper.calibration else robot
    bench = PhysicalBench(
        built, settings.sim, start, settings.stepper.latency, make_props(scenario)
    )
    return VirtualHardware(robot, settings.stepper, start, bench)
