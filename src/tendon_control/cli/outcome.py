"""Print what came of a run."""

import sys
from pathlib import Path

from tendon_control.report.wording import check_cells
from tendon_control.scenario.metrics import METRICS
from tendon_control.scenario.verdict.result import Result


def print_result(result: Result, report: Path | None) -> int:
    """Print the verdict, the bounds, every metric and the report's path. Return the exit status.

    Programs read the lines `name value unit`, `Result:` and `Report:`, and `Missed:` on stderr.
    """
    print(" ".join(result.verdict.split()))
    for note in result.notes:
        if note not in result.verdict:
            print(f"Note: {note}")
    print()
    if result.checks:
        for mark, name, value, bounds in map(check_cells, result.checks):
            print(f"  {mark:<8}{name:<20}{value:>14}   {bounds}")
        print()
    for name, figure in result.metrics.items():
        print(f"{name:<22}{figure:>11.4g} {METRICS[name].unit}")
    if result.late_ticks:
        print(f"{'late_ticks':<22}{result.late_ticks:>11} of {result.ticks}")
    sys.stdout.flush()  # so that both streams keep their order in one file
    for miss in result.misses:
        print(f"Missed: {miss}", file=sys.stderr)
    cause = f" ({result.faults[-1]['name']})" if result.status == "fault" else ""
    print(f"Result: {result.status}{cause}")
    if report:
        print(f"Report: {report}")
    return 0 if result.status == "passed" else 1
