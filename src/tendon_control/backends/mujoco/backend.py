"""What `--hardware mujoco` is. MuJoCo is imported only once a run needs it."""

from tendon_control.backends.backend import Backend, ScenarioView
from tendon_control.backends.interface import Hardware
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.optional_mujoco import require_mujoco


def _make_simulator(scenario: ScenarioView) -> Hardware:
    require_mujoco("--hardware mujoco")
    from tendon_control.backends.mujoco.plant import MujocoPlant
    from tendon_control.backends.mujoco.props import PropSettings
    from tendon_control.backends.world.hardware import SimulatedHardware

    sim = scenario.section(SimSettings)
    props = PropSettings(scenario.settings.surface, scenario.settings.object)
    plant = MujocoPlant(scenario.robot, sim, scenario.period, scenario.start, props)
    return SimulatedHardware(scenario.robot, sim, scenario.period, plant)


MUJOCO = Backend(make=_make_simulator, simulated=True, section="sim", settings_type=SimSettings)
