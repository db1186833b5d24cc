"""How a robot is wired: which motor is on which axis of a board, and which sensor on which pin."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, model_validator

from tendon_control.core.errors import shorten, suggest
from tendon_control.core.files.settings import Settings, setting

MAX_LOAD_CELLS = 8
MAX_CELLS_PER_CLOCK = 3  # with more, there may be no moment at which all can be read
CELL_SETTLING = 4  # samples that an HX711 takes to settle: 50 ms at 80 Hz
MAX_NAME_BYTES = 16
SUPPLY = 5.0  # [V] the top of every analog input's range


@dataclass(frozen=True)
class BoardKind:
    """What is fixed about one kind of board. Pins map Arduino's names to the chip's (`B1`)."""

    chip: str
    programmer: str
    axes: tuple[str, ...]
    step_pins: tuple[str, ...]
    direction_pins: tuple[str, ...]
    enable_pin: str
    pins: dict[str, str]

    @property
    def free_pins(self) -> list[str]:
        """The pins that are left for switches and sensors."""
        taken = {"D0", "D1", self.enable_pin, *self.step_pins, *self.direction_pins}
        return [pin for pin in self.pins if pin not in taken]


def _pins(digital: str, analog: str) -> dict[str, str]:
    return {
        f"{prefix}{number}": pin
        for prefix, pins in (("D", digital), ("A", analog))
        for number, pin in enumerate(pins.split())
    }


KINDS = {
    "uno": BoardKind(
        chip="atmega328p",
        programmer="arduino",
        axes=("X", "Y", "Z", "A"),
        step_pins=("D2", "D3", "D4", "D12"),
        direction_pins=("D5", "D6", "D7", "D13"),
        enable_pin="D8",
        pins=_pins("D0 D1 D2 D3 D4 D5 D6 D7 B0 B1 B2 B3 B4 B5", "C0 C1 C2 C3 C4 C5"),
    ),
    "mega": BoardKind(
        chip="atmega2560",
        programmer="wiring",
        axes=tuple("12345678"),
        step_pins=tuple(f"D{22 + axis}" for axis in range(8)),
        direction_pins=tuple(f"D{37 - axis}" for axis in range(8)),
        enable_pin="D38",
        pins=_pins(
            "E0 E1 E4 E5 G5 E3 H3 H4 H5 H6 B4 B5 B6 B7 J1 J0 H1 H0 D3 D2 D1 D0 "
            "A0 A1 A2 A3 A4 A5 A6 A7 C7 C6 C5 C4 C3 C2 C1 C0 D7 G2 G1 G0 "
            "L7 L6 L5 L4 L3 L2 L1 L0 B3 B2 B1 B0",
            "F0 F1 F2 F3 F4 F5 F6 F7 K0 K1 K2 K3 K4 K5 K6 K7",
        ),
    ),
}


def _upper(value: Any) -> Any:
    return str(value).strip().upper() if isinstance(value, str | int) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _pin_name(value: Any) -> Any:
    name = _upper(value)
    return f"D{name}" if isinstance(name, str) and name.isdecimal() else name


def _not_zero(scale: float) -> float:
    if abs(scale) < 1e-15:
        raise ValueError("a scale of 0 measures nothing. Give the gain from the data sheet.")
    return scale


Gain = Annotated[float, AfterValidator(_not_zero)]
Pin = Annotated[str, BeforeValidator(_pin_name)]
_AnyCase = BeforeValidator(_lower)


class HomeSettings(Settings):
    """How a motor finds its position. Units are the actuator's: m of tendon, or rad of joint."""

    switch: Pin | None = setting(
        None, "", "The switch's pin. Without one, put the motor at `position` before each run."
    )
    contact: Annotated[Literal["normally_closed", "normally_open"], _AnyCase] = setting(
        "normally_closed", "", "The switch, between its pin and ground, when it is not pressed."
    )
    toward: Annotated[Literal["lower", "upper"], _AnyCase] = setting(
        "lower", "", "The switch is pressed from `position` to this end of the travel."
    )
    position: float | None = setting(
        None, "m or rad", "Where the switch lets go. Default: that end; 0 without a switch."
    )
    speed: float | None = setting(
        None, "m/s or rad/s", "Speed of the search. Default: a quarter of the motor's.", gt=0
    )
    order: int = setting(0, "", "Lower numbers home first; equal numbers together.", ge=0)


class MotorSettings(Settings):
    """Where one actuator's driver is plugged in."""

    axis: Annotated[str, BeforeValidator(_upper)] = setting(
        ..., "", "X, Y, Z or A on the Uno's CNC shield; 1 to 8 on the Mega."
    )
    reverse: bool = setting(False, "", "True if DIR high pays the tendon out or lowers the angle.")
    home: HomeSettings = setting(HomeSettings(), "", "How it finds its position.")


class InputSettings(Settings):
    """One sensor channel: value = scale * (reading - zero). A reading is in V, or HX711 counts."""

    pin: Pin = setting(..., "", "An analog pin, or the pin of the HX711's DOUT.")
    type: Annotated[Literal["analog", "hx711"], _AnyCase] = setting(
        "analog", "", "What is on the pin."
    )
    clock: Pin | None = setting(None, "", "The pin of the HX711's PD_SCK. Three may share one.")
    scale: Gain = setting(..., "N, rad or m per reading", "Nominal gain, with its sign.")
    zero: float = setting(0.0, "V or counts", "Nominal reading at a value of 0.")

    @model_validator(mode="after")
    def _check_clock(self) -> "InputSettings":
        if (self.type == "hx711") != (self.clock is not None):
            raise ValueError("an HX711 needs both `type: hx711` and its `clock` pin.")
        return self


class BoardSettings(Settings):
    """One Arduino, and what is wired to it."""

    kind: Annotated[Literal["uno", "mega"], _AnyCase] = setting(
        ..., "", "An Uno with a CNC shield, or a Mega 2560."
    )
    port: str | None = setting(None, "", "Its serial port. Default: search the USB ports.")
    motors: dict[str, MotorSettings] = setting({}, "", "By the actuator's name.")
    sensors: dict[str, InputSettings] = setting(
        {}, "", "By channel: TIP/fx, TIP/fy, TIP/fz, TENDON/tension or JOINT/position."
    )
    hx711_rate: Literal[10, 80] = setting(80, "Hz", "Samples a second, as set by their RATE pins.")
    emergency_stop: Pin | None = setting(
        None, "", "The pin of a normally closed button to ground. Open means stop."
    )
    limit_switches: Pin | None = setting(
        None, "", "The pin of normally closed overtravel switches, in series to ground."
    )
    enable_level: Annotated[Literal["low", "high"], _AnyCase] = setting(
        "low", "", "The level of the enable pin that powers the motors."
    )

    def inputs(self, kind: str) -> dict[str, InputSettings]:
        """Return the sensors of one type, by channel. Those on one clock pin come together."""
        ordered = sorted(self.sensors.items(), key=lambda item: item[1].clock or "")
        return {name: sensor for name, sensor in ordered if sensor.type == kind}

    @model_validator(mode="after")
    def _check_axes(self) -> "BoardSettings":
        axes, users = KINDS[self.kind].axes, dict[str, str]()
        for name, motor in self.motors.items():
            if motor.axis not in axes:
                raise ValueError(
                    f"motor '{name}': the {self.kind} has no axis {shorten(motor.axis)}. "
                    f"{suggest(motor.axis, axes)}"
                )
            if (other := users.setdefault(motor.axis, name)) != name:
                raise ValueError(f"'{other}' and '{name}' are both on axis {motor.axis}. Move one.")
        return self

    @model_validator(mode="after")
    def _check_pins(self) -> "BoardSettings":
        wanted = {f"the switch of '{name}'": m.home.switch for name, m in self.motors.items()}
        wanted |= {f"sensor '{name}'": sensor.pin for name, sensor in self.sensors.items()}
        wanted["the emergency stop"] = self.emergency_stop
        wanted["the limit switches"] = self.limit_switches
        wanted |= {f"the HX711 clock {s.clock}": s.clock for s in self.sensors.values()}
        free, users = KINDS[self.kind].free_pins, dict[str, str]()
        for user, pin in wanted.items():
            if pin is not None and pin not in free:
                raise ValueError(
                    f"{user}: {shorten(pin)} is not a free pin of the {self.kind}. "
                    f"Choose from: {', '.join(free)}."
                )
            if pin is not None and (other := users.setdefault(pin, user)) != user:
                raise ValueError(f"{other} and {user} are both on {pin}. Move one.")
        return self

    @model_validator(mode="after")
    def _check_sensors(self) -> "BoardSettings":
        for name, sensor in self.inputs("analog").items():
            if not sensor.pin.startswith("A"):
                raise ValueError(f"sensor '{name}': {sensor.pin} reads no voltage. Use an A pin.")
        clocks = [sensor.clock for sensor in self.inputs("hx711").values()]
        for clock in clocks:
            if clocks.count(clock) > MAX_CELLS_PER_CLOCK:
                raise ValueError(
                    f"over {MAX_CELLS_PER_CLOCK} HX711 share {clock}. Add a clock pin."
                )
        if len(clocks) > MAX_LOAD_CELLS:
            raise ValueError(f"a board reads {MAX_LOAD_CELLS} HX711 at most. Move some to another.")
        return self
