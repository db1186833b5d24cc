"""Run what `tendonctl init` writes for each hand in examples/hands, in both simulators.

    python benchmarks/hands.py [HAND]...

A hand whose model is not installed is skipped. Its robot file says how to get it.
"""

import contextlib
import io
import logging
import sys
import tempfile
from pathlib import Path

from tendon_control.cli.main import main as tendonctl
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run

GALLERY = Path(__file__).parents[1] / "examples" / "hands"
METRICS = {
    "scenario": ("joint_error",),
    "press": ("force_error_along", "force_error"),
    "pinch": ("object_drift",),
}


def result_of(scenario, hardware):
    """Return the result of a scenario's run in one of the simulators."""
    with Run(load_scenario(scenario, hardware=hardware)) as run, open_stages(run) as stages:
        run_plain(run, stages)
        return run.result()


def measure(robot_file, folder):
    """Print a line for each scenario and simulator."""
    with contextlib.redirect_stdout(io.StringIO()):
        if tendonctl(["init", str(robot_file), "--out", str(folder)]):
            return
    for name, metrics in METRICS.items():
        scenario = folder / f"{name}.yaml"
        for hardware in ("sim", "mujoco") if scenario.exists() else ():
            result = result_of(scenario, hardware)
            values = ", ".join(
                f"{key} {result.metrics.get(key, float('nan')):.2g}" for key in metrics
            )
            print(
                f"{robot_file.stem:10} {name:9} {hardware:7} {result.status:7} {values}", flush=True
            )


def main():
    """Measure the hands that are named, or all."""
    logging.disable(logging.WARNING)
    names = [word for word in sys.argv[1:] if not word.startswith("-")]
    for robot_file in sorted(GALLERY.glob("*.yaml")):
        if robot_file.stem in names or not names:
            with tempfile.TemporaryDirectory() as folder:
                measure(robot_file, Path(folder))


if __name__ == "__main__":
    main()
