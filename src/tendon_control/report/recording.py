"""Attach a Recorder to a run, for either runner."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from tendon_control.core.errors import RunError
from tendon_control.report.recorder import Recorder
from tendon_control.scenario.run import Result, Run


class Recording:
    """Once the `record` block has ended: what came of the run, and the path of its report."""

    result: Result
    report: Path


@contextlib.contextmanager
def record(run: Run, out: Path | None = None) -> Iterator[Recording]:
    """Write the run's folder, also when the block raises. With None, a new one under `runs/`."""
    scenario, recording = run.scenario, Recording()
    start = {
        "scenario": scenario.name,
        "description": scenario.settings.description,
        "robot_file": str(scenario.robot.path.absolute()),
        "hardware": scenario.hardware,
        "realtime": run.setup.realtime,
        "speed": scenario.speed,
        "settings": scenario.settings.model_dump(mode="json"),
    }
    with Recorder(out, run.columns, scenario.robot, start, run.setup.realtime) as recorder:
        run.observers.append(recorder.record)
        try:
            yield recording
        except Exception as error:
            failed = run.result().summary() | {"status": "fault", "error": str(error)}
            with contextlib.suppress(RunError):  # the first error is the one to tell
                recorder.finish(failed)
            raise
        recording.result = run.result()
        recording.report = recorder.finish(recording.result.summary())
