"""How a robot is wired: which motor is on which axis of a board, and which sensor on which pin."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, model_validator

from tendon_control.core.errors import shorten, suggest
from tendon_control.core.files.settings import Settings, setting

MAX_LOAD_CELLS = 8  # HX711 on one board
MAX_CELLS_PER_CLOCK = 3  # with more, there may be no moment at which all can be read
CELL_SETTLING = 4  # samples that an HX711 takes to settle: 50 ms at 80 Hz
MAX_NAME_BYTES = 16  # of the name that a board stores
SUPPLY = 5.0  # [V] the top of every analog input's range
_SERIAL_PINS = ("D0", "D1")  # carry the link to the computer
_LEAST_SCALE = 1e-15  # a sensor's gain below this counts as zero


@dataclass(frozen=True)
class BoardKind:
    """What is fixed about one kind of board. Pins go by Arduino's names, such as `D9`.

    Attributes:
        chip: The microcontroller, as the compiler and avrdude call it.
        programmer: avrdude's name for the protocol of its bootloader.
        axes: The names of the places for stepper drivers.
        step_pins: The STEP pin of each axis.
        direction_pins: The DIR pin of each axis.
        enable_pin: Powers all drivers at once.
        pins: For each of Arduino's names, the chip's port and bit, such as `B1`.
    """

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
        taken = {*_SERIAL_PINS, self.enable_pin, *self.step_pins, *self.direction_pins}
        return [pin for pin in self.pins if pin not in taken]


def _pins(digital: str, analog: str) -> dict[str, str]:
    """Map D0, D1, ... and A0, A1, ... to the chip's pins, which are listed in that order."""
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
    """Return a pin's name in capitals. A bare number means a digital pin."""
    name = _upper(value)
    return f"D{name}" if isinstance(name, str) and name.isdecimal() else name


def _not_zero(scale: float) -> float:
    if abs(scale) < _LEAST_SCALE:
        raise ValueError("a scale of 0 measures nothing. Give the gain from the data sheet.")
    return scale


Gain = Annotated[float, AfterValidator(_not_zero)]
Pin = Annotated[str, BeforeValidator(_pin_name)]
_AnyCase = BeforeValidator(_lower)


class HomeSettings(Settings):
    """How a motor finds its position. Units are the actuator's: m of tendon, or rad of joint."""

    switch: Pin | None = setting(
        None,
        "",
        "The pin of the motor's home switch. Without a switch, put the motor at `position` by "
        "hand before each run.",
    )
    contact: Annotated[Literal["normally_closed", "normally_open"], _AnyCase] = setting(
        "normally_closed",
        "",
        "Whether the switch, wired between its pin and ground, is closed or open when it is not "
        "pressed. Prefer `normally_closed`, with which a broken wire is a fault.",
    )
    toward: Annotated[Literal["lower", "upper"], _AnyCase] = setting(
        "lower",
        "",
        "The end of the travel at which the switch is. It must stay pressed all the way from "
        "`position` to that end.",
    )
    position: float | None = setting(
        None,
        "m or rad",
        "The motor's position at which the switch lets go. The default is that end of the travel, "
        "or 0 without a switch.",
    )
    speed: float | None = setting(
        None,
        "m/s or rad/s",
        "How fast the motor searches for its switch. Lower it if the motor overruns the switch. "
        "The default is a quarter of its top speed.",
        gt=0,
    )
    order: int = setting(
        0,
        "",
        "When this motor homes: lower numbers go first, and equal numbers together. Set it if "
        "links would collide while homing at once.",
        ge=0,
    )


class MotorSettings(Settings):
    """Where one actuator's driver is plugged in."""

    axis: Annotated[str, BeforeValidator(_upper)] = setting(
        ...,
        "",
        "The axis that the motor's driver is plugged into: X, Y, Z or A on the Uno's CNC shield, "
        "or 1 to 8 on the Mega.",
    )
    reverse: bool = setting(
        False,
        "",
        "Whether a high DIR pin pays the tendon out or lowers the joint's position. Change it if "
        "`tendonctl jog` moves the motor the wrong way.",
    )
    home: HomeSettings = setting(
        HomeSettings(), "", "How the motor finds its position before a run."
    )


class InputSettings(Settings):
    """One sensor channel: value = scale * (reading - zero). A reading is in V, or HX711 counts."""

    pin: Pin = setting(
        ...,
        "",
        "The pin that the sensor is on: an analog pin, or for an HX711 the pin of its DOUT.",
    )
    type: Annotated[Literal["analog", "hx711"], _AnyCase] = setting(
        "analog",
        "",
        "What is on the pin: `analog` for a voltage from 0 to 5 V, or `hx711` for that load cell "
        "amplifier.",
    )
    clock: Pin | None = setting(
        None, "", "The pin of an HX711's PD_SCK. Up to three of them may share one."
    )
    scale: Gain = setting(
        ...,
        "N, rad or m per reading",
        "The sensor's gain from its data sheet, per volt or per count, and negative if it is "
        "wired backwards. `tendonctl calibrate` measures the true one.",
    )
    zero: float = setting(
        0.0,
        "V or counts",
        "What the sensor nominally reads at a value of 0, such as 2.5 V for one that measures "
        "both ways. `tendonctl calibrate` measures the true one.",
    )

    @model_validator(mode="after")
    def _check_clock(self) -> "InputSettings":
        if (self.type == "hx711") != (self.clock is not None):
            raise ValueError("an HX711 needs both `type: hx711` and its `clock` pin.")
        return self


class BoardSettings(Settings):
    """One Arduino, and what is wired to it."""

    kind: Annotated[Literal["uno", "mega"], _AnyCase] = setting(
        ..., "", "The board: `uno` for an Uno with a CNC shield, or `mega` for a Mega 2560."
    )
    port: str | None = setting(
        None,
        "",
        "The board's serial port, such as `/dev/ttyACM0`. By default the USB ports are searched, "
        "so set it if that finds the wrong device.",
    )
    motors: dict[str, MotorSettings] = setting(
        {}, "", "The motors that are wired to this board, by the actuator's name."
    )
    sensors: dict[str, InputSettings] = setting(
        {},
        "",
        "The sensors that are wired to this board, by channel: `TIP/fx`, `TIP/fy`, `TIP/fz`, "
        "`TENDON/tension` or `JOINT/position`, with your own names for the capitals.",
    )
    hx711_rate: Literal[10, 80] = setting(
        80,
        "Hz",
        "How many samples a second the board's HX711 take. It must match how their RATE pins are "
        "wired: high for 80, and low for 10.",
    )
    emergency_stop: Pin | None = setting(
        None,
        "",
        "The pin of a normally closed button to ground. All motors stop when it opens, or when "
        "its wire breaks.",
    )
    limit_switches: Pin | None = setting(
        None,
        "",
        "The pin of normally closed overtravel switches, wired in series to ground. All motors "
        "stop when one opens.",
    )
    enable_level: Annotated[Literal["low", "high"], _AnyCase] = setting(
        "low",
        "",
        "The level of the enable pin that powers the motors. Change it if your drivers hold while "
        "they should be off, and are limp in a run.",
    )

    def inputs(self, kind: str) -> dict[str, InputSettings]:
        """Return the `analog` or the `hx711` sensors by channel, in the order of their clocks."""
        ordered = sorted(self.sensors, key=lambda name: self.sensors[name].clock or "")
        return {name: self.sensors[name] for name in ordered if self.sensors[name].type == kind}

    @model_validator(mode="after")
    def _check_axes(self) -> "BoardSettings":
        axes = KINDS[self.kind].axes
        users: dict[str, str] = {}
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
        free = KINDS[self.kind].free_pins
        users: dict[str, str] = {}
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
