"""The plants on which the force laws are compared, the score, and cheap trials of a law's gains."""

import math
import multiprocessing
from typing import NamedTuple

import numpy as np

from tendon_control import Run, load_scenario, open_stages
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.core import channels

SCENARIO = "finger_step"
PLANTS = {
    "nominal": {},
    "hard": {"surface.stiffness": 8e4},
    "soft": {"surface.stiffness": 1e3},
    "stiff and delayed": {
        "surface.stiffness": 8e4,
        "sim.tendon_stiffness_scale": 3,
        "sim.delay": 0.01,
    },
    "late sensor": {"sim.force_delay": 0.04},
    "hobby": {"sim.preset": "hobby"},
}
COLUMNS = ("t", "tip/fx", "tip/fy", "tip/fz")  # what a run is judged on: the true force

# As the scenario has them.
WANTED = np.array([3.0, -6.0, 0.0])  # [N]
PRESS_AT = 0.5  # [s] from when that force is wanted
STEP_AT = 1.2  # [s] when the surface steps
END_AT = 1.8  # [s]
PERIOD = 0.001  # [s]

TOUCH_FORCE = 0.1  # [N], as for the metric `touch_time`
BAND = 0.05  # of the wanted force, as for the metric `settling_time`
STEADY_TICKS = 100  # before the step, over which the error is averaged
OVERSHOOT_COST = 5.0  # [ms] for each per cent
ERROR_COST = 500.0  # [ms/N]
CHECK_TICKS = 20  # between two looks at a trial's score


class Figures(NamedTuple):
    """How a run went. None of them falls as the run goes on, so nor does the score."""

    overshoot: float  # [%] before the step
    settling: float  # [ms] from the touch until the error stays in the band
    error: float  # [N] the mean, just before the step
    step_peak: float  # [%] the largest error from the step on
    recovery: float  # [ms] from the step until the error stays in the band

    @property
    def score(self):
        """[ms] The lower, the better."""
        penalty = OVERSHOOT_COST * self.overshoot + ERROR_COST * self.error
        return self.settling + self.recovery + penalty


def measure(rows):
    """Return the figures of a run, or of its beginning. `rows` is (ticks, 4), as in `COLUMNS`."""
    t, force = rows[:, 0], rows[:, 1:]
    size = np.linalg.norm(force, axis=1)
    error = np.linalg.norm(force - WANTED, axis=1)
    wanted = np.linalg.norm(WANTED)

    def since(moment):
        return t > moment - PERIOD / 2

    def time_to_settle(window, start):
        outside = t[window & (error > BAND * wanted)]
        return 1e3 * (outside[-1] + PERIOD - start) if len(outside) else 0.0

    stepped = since(STEP_AT)
    pressing = since(PRESS_AT) & ~stepped
    steady = since(STEP_AT - STEADY_TICKS * PERIOD) & ~stepped
    touched_at = t[pressing & (size > TOUCH_FORCE)].min(initial=STEP_AT)
    return Figures(
        overshoot=100 * (size[~stepped].max(initial=wanted) / wanted - 1),
        settling=time_to_settle(pressing & since(touched_at), touched_at),
        error=error[steady].sum() / STEADY_TICKS,
        step_peak=100 * error[stepped].max(initial=0.0) / wanted,
        recovery=time_to_settle(stepped, STEP_AT),
    )


class PausedRun:
    """A run that is held where the finger first feels the surface, which is before any law acts.

    Each trial goes on from there in a forked process. So it is the very run that `simulate` would
    give, with all that the force observer has learnt, and pays for neither loading nor approach.

    Args:
        plant: A key of `PLANTS`.
        stack: An `ExitStack`, which closes the run.

    Attributes:
        press_checks: How many of a trial's checks come before the error is averaged.
    """

    def __init__(self, plant, stack):
        self._run = run = stack.enter_context(Run(load_scenario(SCENARIO, PLANTS[plant])))
        self._stages = stack.enter_context(open_stages(run))
        self._rows = []
        columns = [run.columns.index(name) for name in COLUMNS]
        run.open()
        run.observers[:] = [lambda row: self._rows.append(row[columns])]
        self._tick = run.supervisor.begin()
        while not self._tick[run.setup.layout[channels.TIP_CONTACT]].any():
            if not self._advance():
                raise RuntimeError(f"The finger never touches on the plant '{plant}'.")
        ticks_left = round((STEP_AT - run.supervisor.t) / PERIOD) - STEADY_TICKS
        self.press_checks = ticks_left // CHECK_TICKS

    def trial(self, section, limits):
        """Return the score after every `CHECK_TICKS`, or None at a fault or if it passes a limit.

        Args:
            section: The scenario's `impedance` section.
            limits: The highest score allowed at each of those checks, or None.
        """
        context = multiprocessing.get_context("fork")
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=lambda: sender.send(self._finish(section, limits)))
        child.start()
        sender.close()  # so that a child that dies is an error here, not an endless wait
        with receiver:
            scores = receiver.recv()
        child.join()
        return scores

    def _finish(self, section, limits):
        stage = next(stage for stage in self._stages if stage.section == "impedance")
        stage.retune(ImpedanceSettings.model_validate(section))
        rows = np.empty((0, len(COLUMNS)))
        scores = []
        goes_on = True
        while goes_on:
            goes_on = all(self._advance() for _ in range(CHECK_TICKS))
            rows = np.vstack([rows, *self._rows[len(rows) :]])
            score = measure(rows).score
            limit = math.inf if limits is None else limits[len(scores)]
            if self._run.supervisor.faults or not score <= limit:
                return None
            scores.append(score)
        return np.array(scores)

    def _advance(self):
        """Answer the waiting tick and begin the next. Return whether there is one."""
        supervisor = self._run.supervisor
        for stage in self._stages:
            stage.step(self._tick)
        supervisor.answer(self._tick)
        if self._run.is_over():
            return False
        supervisor.advance()
        self._tick = supervisor.begin()
        return True
