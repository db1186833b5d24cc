"""Run a scenario on the plain runner, and act on it at set times."""

import numpy as np

from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run


def run_with(
    scenario, overrides=None, actions=None, *, waits_for_reset=False, alter=None, hardware="sim"
):
    """Return the result and the log's columns by name, as `simulate` does.

    Args:
        scenario: A shipped scenario's name, or a path.
        overrides: Values by dotted key.
        actions: By time [s], a function of the run and of its stages by section.
        waits_for_reset: A fault does not end the run.
        alter: Takes the run and its stages, and returns the stages to use.
        hardware: The simulator, as for `--hardware`.
    """
    due = sorted((actions or {}).items())
    rows = []
    loaded = load_scenario(scenario, overrides, hardware=hardware)
    with Run(loaded) as run, open_stages(run) as stages:
        run.waits_for_reset = waits_for_reset
        run.observers.append(rows.append)

        def between_ticks():
            while due and run.supervisor.t >= due[0][0]:
                _, action = due.pop(0)
                action(run, {stage.section: stage for stage in stages})

        run_plain(run, alter(run, stages) if alter else stages, between_ticks)
        return run.result(), dict(zip(run.columns, np.array(rows).T, strict=True))


def vectors(log, pattern):
    """The columns of a pattern such as "tip/f{}_ref", shape (ticks, 3)."""
    return np.column_stack([log[pattern.format(axis)] for axis in "xyz"])


def columns(log, suffix):
    return np.column_stack([values for name, values in log.items() if name.endswith(suffix)])


def force(log):
    return np.linalg.norm(vectors(log, "tip/f{}"), axis=1)


def force_error(log):
    return np.linalg.norm(vectors(log, "tip/f{}") - vectors(log, "tip/f{}_ref"), axis=1)


def fault_names(result):
    return [fault["name"] for fault in result.faults]
