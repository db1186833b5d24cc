"""What the force laws know of a tip. Vectors are in the root link's frame, and units are SI."""

import numpy as np

from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.model.robot import Records

LAWS = ("adaptive", "seraji", "fixed")
ADAPTIVE, SERAJI, FIXED = range(3)
VECTOR = ("f8", (3,))

GAINS = np.dtype(
    [
        ("law", "i8"),
        ("period", "f8"),
        ("approach_speed", "f8"),
        ("travel", "f8"),
        ("least_compliance", "f8"),
        ("bandwidth", "f8"),
        ("mass", *VECTOR),
        ("damping", *VECTOR),
        ("stiffness", *VECTOR),
        ("force_weight", "f8"),
        ("velocity_weight", "f8"),
        ("alpha", "f8"),
        ("beta", "f8"),
        ("gamma", "f8"),
        ("sigma", *VECTOR),
    ],
    align=True,
)
TIP = np.dtype(
    [
        # Of the robot.
        ("link", "i8"),
        ("threshold", "f8"),  # the least force that counts as contact
        ("motor_lag", "f8"),  # [s] as the file gives it
        ("sample_time", "f8"),  # [s] of a sensor that is slower than the ticks
        ("one_axis", "?"),  # it has too few motors to steer its force
        ("by_effort", "?"),  # its motors take efforts, and the dynamics controller presses
        # Given each tick.
        ("wanted", *VECTOR),  # Fd
        ("force", *VECTOR),  # F
        ("position", *VECTOR),  # X
        ("velocity", *VECTOR),
        ("reference", *VECTOR),  # Xd
        ("reference_step", *VECTOR),  # its change since the last tick
        ("shortfall", *VECTOR),  # of the last command
        ("give", "f8", (3, 3)),  # C [m/N]: how the tip yields with its motors held, by the file
        ("contact", "?"),
        ("limited_for", "f8"),  # [s] that one of its motors has been at a limit
        ("link_lag", "f8"),  # of the link to the motors and back
        # Xr = Xd + Xf + dX
        ("filtered", *VECTOR),  # Xf
        ("adapted", *VECTOR),  # dX
        ("direction", *VECTOR),  # n, along which it presses
        ("travelled", "f8"),  # without finding half the wanted force
        ("free_for", "f8"),  # [s] since it last touched
        ("last_force", "f8"),  # |F| a tick ago
        # `fixed` and `seraji`.
        ("filtered_rate", *VECTOR),
        ("integral", *VECTOR),  # g
        ("kp", *VECTOR),
        ("kv", *VECTOR),
        # `adaptive`.
        ("surface", "f8"),  # b [m/N]
        ("tendon_scale", "f8"),  # a: the true compliance of the tendons, over C
        ("lag", "i8"),  # d [ticks] from command to force
        ("latency", "f8"),  # [s] by which its motors' readings trail their commands
        ("fit", "f8", (2,)),  # the sums behind that
        ("caution", "f8"),  # below 1 after an oscillation
        ("age", "f8"),  # [s] since the touch
        ("ticks", "i8"),  # the same, counted
        ("newest", "i8"),  # its row in the history
        ("touch", "f8", (3,)),  # r - x, x and f at the touch
        ("peak_force", "f8"),
        ("peak_give", "f8"),
        ("swing", "f8"),  # the sign of the last large error
        ("swing_for", "f8"),  # [s] since that changed
        ("swings", "i8"),  # how many times in a row it changed at the loop's pace
        ("anchor", *VECTOR),  # A: where it belongs sideways, from Xd
        ("first_anchor", *VECTOR),
        ("slip", *VECTOR),  # s: how far it is from the anchor, smoothed
    ],
    align=True,
)


def store_gains(gains: Records, settings: ImpedanceSettings, period: float) -> None:
    """Write the settings into an array of one GAINS record."""
    values = dict(settings) | dict(settings.seraji)
    values |= {"law": LAWS.index(settings.law), "period": period}
    values["least_compliance"] = 1 / settings.stiffest
    for name in GAINS.names or ():
        gains[name] = values[name]
