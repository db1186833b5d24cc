"""A scenario's `impedance` section, and the force law that it names."""

import inspect
from typing import Annotated, Any, NewType

from pydantic import Field, ValidationInfo, field_validator

from tendon_control.control.impedance.batch_law import BatchLaw
from tendon_control.control.impedance.law import ForceLaw
from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.settings import Settings, setting
from tendon_control.core.registry import FORCE_LAWS

Positive = Annotated[float, Field(gt=0, le=1e9)]
NotNegative = Annotated[float, Field(ge=0, le=1e9)]
# Not a bare `str`, which as a ROS parameter is taken for a path and cannot be changed.
LawName = NewType("LawName", str)
LawType = type[ForceLaw] | type[BatchLaw]


def load_law(name: str) -> LawType:
    """Return the class of an installed force law. Raises InputError if it cannot be used."""
    law = FORCE_LAWS.load(name)
    if not (isinstance(law, type) and issubclass(law, ForceLaw | BatchLaw)):
        raise InputError(
            f"the force law '{name}' is {shorten(law)}. Make it a subclass of ForceLaw."
        )
    if inspect.isabstract(law):
        missing = ", ".join(sorted(law.__abstractmethods__))
        raise InputError(f"the force law '{name}' lacks the method {missing}. Add it.")
    if not (isinstance(law.settings_type, type) and issubclass(law.settings_type, Settings)):
        raise InputError(
            f"the force law '{name}' has the settings_type {shorten(law.settings_type)}. "
            "Make it a subclass of Settings."
        )
    return law


def takes_options(law: LawType) -> bool:
    """Return whether a law declares any setting of its own."""
    return bool(law.settings_type.model_fields)


def law_options(law: LawType, options: Settings | dict[str, Any]) -> Settings:
    """Return `impedance.options` as the law's `settings_type`.

    A law without options ignores them, so that a run can change to it and back again.
    """
    if not takes_options(law):
        return law.settings_type()
    if isinstance(options, Settings) and not isinstance(options, law.settings_type):
        options = options.model_dump(by_alias=True, exclude_unset=True)
    return law.settings_type.model_validate(options)


class SerajiSettings(Settings):
    """Chen and Han's gains, in SI units. All are as printed but `beta`."""

    force_weight: float = setting(
        0.27,
        "",
        "The weight wp of the force error in the signal that drives the adaptation. Raising it "
        "speeds up all three adaptive terms.",
        ge=0,
    )
    velocity_weight: float = setting(
        0.25,
        "",
        "The weight wv of the tip's velocity in that signal. Raise it for more damping.",
        ge=0,
    )
    alpha: float = setting(
        0.1,
        "",
        "How fast the integral term adapts, which sets the loop's speed. Lower it if the force "
        "oscillates.",
        ge=0,
    )
    beta: float = setting(
        1e-4,
        "",
        "How fast the proportional gain kp adapts. Keep it small: the paper's 0.1 is unstable in "
        "SI units.",
        ge=0,
    )
    gamma: float = setting(
        0.1,
        "",
        "How fast the velocity gain kv adapts; the paper calls it lambda. 0 leaves that term out.",
        ge=0,
    )
    sigma: tuple[NotNegative, NotNegative, NotNegative] = setting(
        (0.09, 0.001, 0.09),
        "1/s",
        "How fast the integral term, kp and kv each leak back to zero. More leakage keeps them "
        "from drifting, and leaves a larger steady error.",
    )


class ImpedanceSettings(Settings):
    """The force law. `adaptive` needs no setting. Gains by axis act along the root link's axes."""

    law: LawName = setting(
        "adaptive",
        "",
        "The force law. `adaptive` needs no tuning; `fixed` and `seraji` are the paper's, for "
        "comparison. An installed package can add others.",
    )
    options: Any = setting(
        {},
        "",
        "The settings of a law from another package, which declares and checks them. The three "
        "shipped laws have none.",
        validate_default=True,
    )
    approach_speed: float = setting(
        0.02,
        "m/s",
        "The top speed at which a tip seeks a surface, or returns to its reference. Lower it for "
        "a softer touch.",
        gt=0,
        le=1,
    )
    travel: float = setting(
        0.02,
        "m",
        "The run stops with `no_contact` when a tip has gone this far without finding half the "
        "wanted force. Raise it if the surface is farther away, or very soft.",
        gt=0,
        le=10,
    )
    stiffest: float = setting(
        2e5,
        "N/m",
        "The stiffness that a new contact is taken to have, until it is measured. Lower it to "
        "approach faster, if you know that the surface is soft.",
        ge=100,
        le=1e9,
    )
    tolerance: float = setting(
        0.25,
        "N",
        "A run warns if one step of a stepper motor changes the force by more than this. Raise it "
        "if a coarser force will do.",
        gt=0,
    )
    bandwidth: float = setting(
        150.0,
        "rad/s",
        "The highest bandwidth of the `adaptive` law, which uses less when the loop has a delay. "
        "Lower it if sensor noise shakes the tip.",
        gt=0,
        le=2000,
    )
    mass: Positive | tuple[Positive, Positive, Positive] = setting(
        200.0,
        "kg",
        "The virtual mass Md of the `fixed` and `seraji` laws: one value, or one for each axis. "
        "More mass smooths the response, and slows it.",
    )
    damping: NotNegative | tuple[NotNegative, NotNegative, NotNegative] = setting(
        3000.0,
        "N s/m",
        "The virtual damping Bd of the `fixed` and `seraji` laws: one value, or one for each "
        "axis. Lower it for a faster response, and raise it if the force oscillates.",
    )
    stiffness: NotNegative | tuple[NotNegative, NotNegative, NotNegative] = setting(
        100.0,
        "N/m",
        "The virtual stiffness Kd of the `fixed` and `seraji` laws: one value, or one for each "
        "axis. It pulls the tip back to its reference, so with `fixed` it leaves a force error.",
    )
    seraji: SerajiSettings = setting(
        SerajiSettings(), "", "The adaptation gains of the `seraji` law. No other law reads them."
    )

    @field_validator("law")
    @classmethod
    def _check_law(cls, name: LawName) -> LawName:
        load_law(name)
        return name

    @field_validator("options")
    @classmethod
    def _check_options(cls, options: Any, info: ValidationInfo) -> Any:
        """Turn the options into the law's own `Settings`, whose fields become ROS parameters."""
        if not isinstance(options, dict | Settings):
            raise ValueError(
                f"should be a section of 'key: value' entries; got {shorten(options)}."
            )
        if "law" not in info.data:  # it has been refused already
            return options
        name = info.data["law"]
        law = load_law(name)
        if not takes_options(law):
            return options
        if not options:  # without the section, the usual message could not give the whole key
            for key, field in law.settings_type.model_fields.items():
                if field.is_required():
                    raise ValueError(f"the law '{name}' needs options.{key}. Add it.")
        return law_options(law, options)
