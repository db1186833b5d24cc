"""The keys of a scenario's `sim` section that say how the sensors err."""

from typing import Annotated

from pydantic import Field

from tendon_control.core.files.settings import Settings, Vector, setting

Gain = Annotated[float, Field(ge=-100, le=100)]
Error = Annotated[float, Field(ge=-1e3, le=1e3)]


class SensorErrorSettings(Settings):
    """How the simulated sensors err."""

    delay: float = setting(
        0.0,
        "s",
        "How late every sensor's reading arrives, rounded to whole ticks. Set it to your "
        "hardware's latency to see whether the loops stay stable.",
        ge=0,
        le=1,
    )
    force_delay: float = setting(
        0.0,
        "s",
        "How much later still the force readings arrive, on top of `delay`. Use it for a load "
        "cell with a slow amplifier or filter.",
        ge=0,
        le=1,
    )
    force_noise: float = setting(
        0.0,
        "N",
        "The standard deviation of the noise on each axis of each force sensor. Take it from your "
        "sensor at rest.",
        ge=0,
        le=100,
    )
    force_bias: Vector = setting(
        (0.0, 0.0, 0.0),
        "N",
        "A constant error in every force reading, along the sensor's own axes. Use it to try out "
        "the zeroing at the start of a run.",
    )
    joint_noise: float = setting(
        0.0,
        "rad",
        "The standard deviation of the noise on each measured joint position. "
        "Take it from your encoders at rest.",
        ge=0,
        le=1,
    )
    velocity_noise: float = setting(
        0.0,
        "rad/s",
        "The standard deviation of the noise on each measured joint velocity. "
        "Set it to see how much noise reaches the torques of effort-driven motors.",
        ge=0,
        le=100,
    )
    tension_noise: float = setting(
        0.0,
        "N",
        "The standard deviation of the noise on each measured tendon tension. "
        "Take it from your sensors at rest.",
        ge=0,
        le=100,
    )
    force_resolution: float = setting(
        0.0,
        "N",
        "The step to which each force is rounded. Set it to your converter's.",
        ge=0,
        le=100,
    )
    joint_resolution: float = setting(
        0.0, "rad", "The step to which each joint is rounded: one count of its encoder.", ge=0, le=1
    )
    tension_resolution: float = setting(
        0.0,
        "N",
        "The step to which each tension is rounded. Set it to your converter's.",
        ge=0,
        le=100,
    )
    force_filter: float = setting(
        0.0,
        "s",
        "The time constant of a first-order filter in each force sensor. Set it to your "
        "amplifier's, or to a quarter of its settling time.",
        ge=0,
        le=10,
    )
    force_rate: float | None = setting(
        None,
        "Hz",
        "How often each force sensor takes a sample, which it holds until the next. The default "
        "is the `rate` in the robot file, or else every tick.",
        gt=0,
    )
    joint_filter: float = setting(
        0.0,
        "s",
        "The time constant of a first-order filter in each joint sensor. Set it to your "
        "amplifier's, or to a quarter of its settling time.",
        ge=0,
        le=10,
    )
    joint_rate: float | None = setting(
        None,
        "Hz",
        "How often each joint sensor takes a sample, which it holds until the next. The default "
        "is every tick.",
        gt=0,
    )
    tension_filter: float = setting(
        0.0,
        "s",
        "The time constant of a first-order filter in each tension sensor. Set it to your "
        "amplifier's, or to a quarter of its settling time.",
        ge=0,
        le=10,
    )
    tension_rate: float | None = setting(
        None,
        "Hz",
        "How often each tension sensor takes a sample, which it holds until the next. The default "
        "is every tick.",
        gt=0,
    )
    force_gain: Gain = setting(
        1.0,
        "",
        "What each force sensor reads per newton. Use it to try a sensor that was calibrated "
        "badly.",
    )
    joint_gain: Gain | dict[str, Gain] = setting(
        1.0,
        "",
        "What each joint sensor reads per radian: one number, or one by joint. A negative one is "
        "wired backwards.",
    )
    tension_gain: Gain | dict[str, Gain] = setting(
        1.0,
        "",
        "What each tension sensor reads per newton: one number, or one by tendon. Use it to try "
        "sensors that were calibrated badly.",
    )
    force_drift: Vector = setting(
        (0.0, 0.0, 0.0),
        "N/s",
        "How fast the error of every force reading grows, along the sensor's own axes. Use it for "
        "a load cell that warms up.",
    )
    joint_drift: Error | dict[str, Error] = setting(
        0.0,
        "rad/s",
        "How fast the error of each joint sensor grows: one number, or one by joint.",
    )
    tension_drift: Error | dict[str, Error] = setting(
        0.0,
        "N/s",
        "How fast the error of each tension sensor grows: one number, or one by tendon.",
    )
    joint_offset: Error | dict[str, Error] = setting(
        0.0,
        "rad",
        "What each joint sensor reads with its joint at zero: one number, or one by joint. Use it "
        "to try encoders that were zeroed by eye.",
    )
    tension_bias: Error | dict[str, Error] = setting(
        0.0,
        "N",
        "What each tension sensor reads without a load: one number, or one by tendon.",
    )
    torque_noise: float = setting(
        0.0,
        "N m",
        "The standard deviation of the noise on each torque of a six-axis sensor. Its filter, "
        "rate, delay and gain are those of its forces.",
        ge=0,
        le=100,
    )
    torque_bias: Vector = setting(
        (0.0, 0.0, 0.0),
        "N m",
        "A constant error in every torque reading, about the sensor's own axes.",
    )
    torque_drift: Vector = setting(
        (0.0, 0.0, 0.0),
        "N m/s",
        "How fast that error grows.",
    )
    joint_delay: float = setting(
        0.0,
        "s",
        "How much later still the joint readings arrive, on top of `delay`.",
        ge=0,
        le=1,
    )
    tension_delay: float = setting(
        0.0,
        "s",
        "How much later still the tension readings arrive, on top of `delay`.",
        ge=0,
        le=1,
    )
