"""The scenario's `stepper` section, for `--hardware serial` and `--hardware virtual`."""

from typing import Literal

from tendon_control.core.files.settings import Settings, setting


class StepperSettings(Settings):
    """How to drive the boards that the robot file lists. The wiring itself is in that file."""

    buffer: float | None = setting(
        None,
        "s",
        "How late a command may reach a board without a bump in the motion. Raise it if a run "
        "stops because targets come too late, but no further than needed, as it adds to the loop's "
        "delay. The default is 0.004 on a real port, and 0 on an emulated board.",
        ge=0,
        le=0.02,
    )
    calibration: str | None = setting(
        None,
        "",
        "The calibration file to apply. By default a real robot uses the one that `tendonctl "
        "calibrate` saved, and an emulated one uses none. Set it if you saved yours with `--out`.",
    )
    following_error: float = setting(
        0.1,
        "rad",
        "The run stops for lost steps when a joint sensor reads this far from where the motors "
        "should have put the joint. Raise it if backlash or a rough sensor stops a run in which no "
        "step was lost. It has no effect without joint sensors.",
        gt=0,
    )
    floor: float | Literal["auto", "none"] = setting(
        "auto",
        "m",
        "An older spelling of `safety.floor`, the height of the floor over the root link. Use that "
        "key in new files; if both are given, it decides.",
    )
    self_collision: bool = setting(
        True,
        "",
        "An older spelling of `safety.self_collision`, which refuses a reference in which two "
        "links collide. Use that key in new files; if both are given, it decides.",
    )
    latency: float = setting(
        0.004,
        "s",
        "The time that USB adds to a round trip to an emulated board. Raise it to try a scenario "
        "on a slow link: 0.016 is an FTDI bridge that is not in its low-latency mode. Real boards "
        "ignore it, as their latency is measured.",
        ge=0,
        le=0.016,
    )
