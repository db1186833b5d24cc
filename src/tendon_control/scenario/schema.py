"""The scenario file: a robot, what it should do, its world, and what must come of it."""

from typing import Any, Literal

from pydantic import model_validator

from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.backends.world.settings import SimSettings, SurfaceSettings
from tendon_control.control.grasp.settings import GraspSettings
from tendon_control.control.ik.settings import IkSettings
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.tendons.settings import TensionSettings
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.control.trajectory.settings import GeneratorSettings
from tendon_control.core.files.settings import Settings, setting
from tendon_control.safety.settings import SafetySettings

VERSION = 1


class Bounds(Settings):
    """What a metric must keep to. A bare number is its `max`."""

    min: float | None = setting(None, "", "The least.")
    max: float | None = setting(None, "", "The most.")

    @model_validator(mode="before")
    @classmethod
    def _from_short_forms(cls, data: Any) -> Any:
        if isinstance(data, list) and len(data) == 2:
            return {"min": data[0], "max": data[1]}
        return data if isinstance(data, dict) else {"max": data}


class ScenarioFile(Settings):
    """A scenario file."""

    version: Literal[1] = setting(1, "", "Format version.")
    description: str = setting("", "", "One line for `tendonctl list`.")
    robot: str = setting(..., "", "A shipped robot, a robot file, or a bare URDF.")
    rate: float = setting(1000.0, "Hz", "Ticks per second. A board may lower it.", ge=10, le=1e4)
    duration: float | None = setting(
        None, "s", "Default: until Ctrl-C, in real time.", gt=0, le=1e7
    )
    start: dict[str, float] = setting({}, "rad", "By joint. Default: the robot's `home`.")
    reference: Any = setting(None, "", "Formulas by channel, waypoints, or the path of a table.")
    generator: GeneratorSettings = setting(GeneratorSettings(), "", "Limits on the reference.")
    grasp: GraspSettings | None = setting(None, "", "Present: the tips hold an object.")
    impedance: ImpedanceSettings | None = setting(
        None, "", "The force law. It runs if this is present, or a force is asked for."
    )
    ik: IkSettings = setting(IkSettings(), "", "Inverse kinematics.")
    dynamics: DynamicsSettings | None = setting(
        None, "", "The torque law. It runs if any motor is effort-driven."
    )
    tension: TensionSettings = setting(TensionSettings(), "", "Keeping tendons taut.")
    safety: SafetySettings = setting(SafetySettings(), "", "When to stop.")
    surface: SurfaceSettings | None = setting(None, "", "Simulation: something to press on.")
    object: ObjectSettings | None = setting(None, "", "Simulation: something to hold.")
    sim: SimSettings = setting(SimSettings(), "", "Simulation: how the robot truly is.")
    stepper: StepperSettings = setting(StepperSettings(), "", "With stepper boards.")
    ros2_control: Ros2ControlSettings = setting(Ros2ControlSettings(), "", "With ros2_control.")
    measure_from: float | None = setting(
        None, "s", "Where error metrics start. Default: 0; for forces, 0.5 s after touch.", ge=0
    )
    expect: dict[str, Bounds] = setting({}, "", "Bounds by metric. A miss exits with 1.")
    expect_on_boards: dict[str, Bounds] | None = setting(
        None, "", "In place of `expect` on stepper boards, which add delay."
    )
