"""Attach a Recorder to a run, for either runner."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from tendon_control.core.errors import RunError
from tendon_control.report.recorder import Recorder
from tendon_control.scenario.run import Run
from tendon_control.scenario.verdict.result import Result


class Recording:
    """What a `record` block leaves. Both attributes are set only once it has ended.

    Attributes:
        result: What came of the run.
        report: The path of its `report.html`.
    """

    result: Result
    report: Path


@contextlib.contextmanager
def record(run: Run, out: Path | None = None) -> Iterator[Recording]:
    """Record the run that is driven inside this block. The files are completed even if it raises.

    Args:
        run: Before its first tick.
        out: The run's folder. With None, a new one under `runs/`.
    """
    scenario = run.scenario
    recording = Recording()
    known_at_start = {
        "scenario": scenario.name,
        "description": scenario.settings.description,
        "robot_file": str(scenario.robot.path.absolute()),
        "hardware": scenario.hardware,
        "realtime": run.setup.realtime,
        "speed": scenario.speed,
        "settings": scenario.settings.model_dump(mode="json"),
    }
    with Recorder(out, run.columns, scenario.robot, known_at_start, run.setup.realtime) as recorder:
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
