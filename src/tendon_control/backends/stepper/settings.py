"""The scenario's `stepper` section, for `--hardware serial` and `--hardware virtual`."""

from typing import Literal

from tendon_control.core.files.settings import Settings, setting


class StepperSettings(Settings):
    """Driving the boards that the robot file lists. The wiring itself is in that file."""

    buffer: float | None = setting(
        None,
        "s",
        "How late a command may be without a bump. It adds to the loop's delay. "
        "Default: 0.004 on a real port, 0 on an emulated board.",
        ge=0,
        le=0.02,
    )
    calibration: str | None = setting(
        None, "", "The calibration file. Default: where `tendonctl calibrate` saves it."
    )
    following_error: float = setting(
        0.1, "rad", "Steps count as lost when a joint sensor is this far from its motors.", gt=0
    )
    floor: float | Literal["auto", "none"] = setting(
        "auto", "m", "Its height over the root link. Auto: 0, or none if `home` reaches lower."
    )
    self_collision: bool = setting(True, "", "Refuse a reference in which two links collide.")
    latency: float = setting(
        0.004, "s", "Emulated boards only: the time that USB adds to a round trip.", ge=0, le=0.016
    )
