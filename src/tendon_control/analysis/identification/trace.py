"""What a robot's sensors read during a motion, and the smoothed samples to which it is fitted.

There are N samples, d degrees of freedom, T tendons and A actuators.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tendon_control.core.compiled import Bools, Floats, Ints
from tendon_control.model.robot import Robot
from tendon_control.model.schema import ReversedSensors

SAMPLE_TIME = 0.04  # [s] between smoothed samples
_SMOOTHING_TIME = 0.02  # [s] the deviation of the Gaussian window that smooths them
_FINE_STEPS = 20  # to a sample, of the grid on which that is done
_FINE_TIME = SAMPLE_TIME / _FINE_STEPS  # [s]


class HungWeight(NamedTuple):
    """A known mass that hangs from some tips, from the last pause of the motion on."""

    mass: float  # [kg] on each
    tips: tuple[str, ...]


class Smoothed(NamedTuple):
    """Some smoothed channels, on a grid that is much finer than the samples."""

    fine: Floats  # (channels, steps)

    @property
    def value(self) -> Floats:
        """Each channel at the samples (N, channels)."""
        return self.fine.T[::_FINE_STEPS]

    def derivative(self) -> "Smoothed":
        """Return the channels' rates of change."""
        return Smoothed(np.gradient(self.fine, _FINE_TIME, axis=1))

    def later(self, times: Floats) -> Floats:
        """Return each channel (N, channels) as it is a time [s] (channels,) after the samples."""
        channels, steps = self.fine.shape
        whole, part = np.divmod(np.asarray(times) / _FINE_TIME, 1.0)
        before = np.arange(0, steps, _FINE_STEPS)[:, None] + whole.astype(int)
        first, second = (
            self.fine[np.arange(channels), np.clip(at, 0, steps - 1)] for at in (before, before + 1)
        )
        return np.array(first + part * (second - first))

    def of(self, channels: Ints | list[int]) -> "Smoothed":
        """Return some of the channels, by their places."""
        return Smoothed(self.fine[channels])


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for each tick. NaN stands for what the robot does not measure.

    Attributes:
        t: [s] (N,) rising.
        running: (N,) False during a pause.
        applied: [m, rad, N or N m] (N, A) the motors' commands.
        motors: [m or rad] (N, A) their positions.
        efforts: [N or N m] (N, A) what they bear: as they report it, or as they are commanded.
        joints: [rad or m] (N, d) measured, or without joint sensors estimated from the motors.
        tensions: [N] (N, T).
        forces: [N] (N, 3 tips) by the tips' sensors, in the root link's frame.
        estimates: [N] (N, 3 tips) the same by the model.
        pressing: (N, tips) whether a force is asked of each tip.
    """

    t: Floats
    running: Bools
    applied: Floats
    motors: Floats
    efforts: Floats
    joints: Floats
    tensions: Floats
    forces: Floats
    estimates: Floats
    pressing: Bools

    @property
    def sample_times(self) -> Floats:
        """The times [s] of the samples that `smooth` gives."""
        return self._fine_times()[::_FINE_STEPS]

    def smooth(self, values: Floats | Bools) -> Smoothed:
        """Return channels (N, channels) of this trace, smoothed, at the `sample_times`.

        All channels get the same symmetric window, which keeps the linear relations among them.
        """
        times = self._fine_times()
        edges = np.append(times, times[-1] + _FINE_TIME) - _FINE_TIME / 2
        edges = np.clip(edges, self.t[0], self.t[-1])
        fine = np.empty((values.shape[1], len(times)))
        for row, channel in enumerate(np.asarray(values, dtype=float).T):
            areas = np.diff(self.t) * (channel[1:] + channel[:-1]) / 2  # so that no tick is skipped
            integral = np.interp(edges, self.t, np.append(0.0, np.cumsum(areas)))
            fine[row] = np.diff(integral) / np.diff(edges)
        width = _SMOOTHING_TIME / _FINE_TIME
        return Smoothed(gaussian_filter1d(fine, width, axis=1, mode="nearest"))

    def throughout(self, holds: Bools) -> Bools:
        """Return for each sample whether something (N, ...) holds in all the ticks around it."""
        failures = self.smooth(~holds.reshape(len(holds), -1)).value
        return np.array(failures < 1e-3).reshape(-1, *holds.shape[1:])

    def negated(self, robot: Robot, sensors: ReversedSensors) -> "Trace":
        """Return the trace with these joint and tension sensors turned the other way round."""
        joints = np.where(np.isin(robot.dofs, sensors.joints), -1.0, 1.0)
        tensions = np.where(np.isin(robot.tendons.names, sensors.tensions), -1.0, 1.0)
        return dataclasses.replace(
            self, joints=joints * self.joints, tensions=tensions * self.tensions
        )

    def _fine_times(self) -> Floats:
        return self.t[0] + _FINE_TIME * np.arange(int((self.t[-1] - self.t[0]) / _FINE_TIME) + 1)


def trace_columns(robot: Robot) -> dict[str, list[str]]:
    """Return the columns of a run's log that `make_trace` reads, by what they hold."""

    def named(kind: str, *suffixes: str) -> list[str]:
        return [f"{name}/{suffix}" for name in robot.names_of(kind) for suffix in suffixes]

    return {
        "clock": ["t", "running", "fault"],
        "applied": named("actuator", "applied"),
        "motors": named("actuator", "motor_position"),
        "efforts": named("actuator", "effort_measured"),
        "joints": named("dof", "position_measured"),
        "tensions": named("tendon", "tension_measured"),
        "forces": named("tip", "fx_measured", "fy_measured", "fz_measured"),
        "estimates": named("tip", "fx_estimate", "fy_estimate", "fz_estimate"),
        "wanted": named("tip", "fx_ref", "fy_ref", "fz_ref"),
    }


def make_trace(robot: Robot, columns: Sequence[str], rows: Floats) -> Trace:
    """Return the part of a log (N, columns) before its first fault. Absent columns read NaN."""
    place: Mapping[str, int] = {name: index for index, name in enumerate(columns)}
    padded = np.column_stack([rows, np.full(len(rows), np.nan)])
    parts = {
        kind: padded[:, [place.get(name, -1) for name in names]]
        for kind, names in trace_columns(robot).items()
    }
    t, running, fault = parts["clock"].T
    kept = ~np.logical_or.accumulate(fault > 0)
    kept &= np.isfinite(np.column_stack([t, parts["motors"], parts["joints"]])).all(axis=1)
    by_effort = np.array([actuator.effort_driven for actuator in robot.actuators])
    # A row has the command of the tick before, which is the one that has just acted.
    efforts = np.where(by_effort, parts["applied"], parts["efforts"])
    wanted = np.nan_to_num(parts["wanted"]).reshape(len(rows), -1, 3)
    return Trace(
        t=t[kept],
        running=running[kept] != 0,
        applied=parts["applied"][kept],
        motors=parts["motors"][kept],
        efforts=efforts[kept],
        joints=parts["joints"][kept],
        tensions=parts["tensions"][kept],
        forces=parts["forces"][kept],
        estimates=parts["estimates"][kept],
        pressing=wanted[kept].any(axis=2),
    )


def directions(positions: Floats, play: Floats) -> Floats:
    """Return which way each of some parts (N, parts) leans, from -1 to 1.

    It is 1 once a part has risen by its whole `play` (parts,) since it last fell, and -1 the other
    way round. In between, friction and backlash may be anywhere.
    """
    leaning = np.zeros_like(positions)
    steps = 2.0 * np.diff(positions, axis=0) / play
    for index, step in enumerate(steps):
        leaning[index + 1] = np.clip(leaning[index] + step, -1.0, 1.0)
    return leaning
