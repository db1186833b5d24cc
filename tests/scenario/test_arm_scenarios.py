import os
import shutil
import time

import numpy as np
import openpyxl

from tendon_control.core.files.paths import find
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain, simulate
from tendon_control.scenario.run import Run


def test_arm_circle_is_on_time_and_its_laps_repeat():
    result, log = simulate("arm_circle")
    assert result.status == "passed"
    t = log["t"][log["t"] >= 5]
    assert t[-1] - t[0] > 6 * np.pi
    gaps = [log["tip/x"][-len(t) :] - 1 - 0.5 * np.cos(t), log["tip/z"][-len(t) :] - 1]
    gaps.append(log["tip/y"][-len(t) :] - 1 - 0.5 * np.sin(t))
    assert 1e-5 < np.linalg.norm(gaps, axis=0).max() < 1e-3  # the motors' steps show
    earlier = t[t < t[-1] - 2 * np.pi]
    for joint in range(1, 8):
        now, later = np.interp(
            [earlier, earlier + 2 * np.pi], log["t"], log[f"joint{joint}/position"]
        )
        assert np.degrees(np.abs(later - now).max()) < 0.1


def test_arm_table_passes_through_the_workbooks_rows():
    result, log = simulate("arm_table")
    assert result.status == "passed"
    at_6_s = [np.interp(6, log["t"], log[n]) for n in ("tip/x", "tip/y", "joint6/position")]
    assert np.abs(np.array(at_6_s) - [0.7, 0.7, np.radians(30)]).max() < 1e-3
    assert abs(np.ptp(log["tip/z"][log["t"] > 11]) - 0.24) < 1e-3


def test_saving_the_workbook_changes_a_run_within_a_second(tmp_path):
    for name in ("arm_table.yaml", "arm_table.xlsx"):
        shutil.copy(find("scenarios", "arm_table").with_name(name), tmp_path)
    book = openpyxl.load_workbook(tmp_path / "arm_table.xlsx")
    for cell in book.active["D"][4:]:
        cell.value = 1100
    book.save(tmp_path / "edited.xlsx")
    scenario = load_scenario(tmp_path / "arm_table.yaml")
    heights = []
    still = []
    with Run(scenario) as run, open_stages(run) as stages:

        def edit(row):
            heights.append(row[run.columns.index("tip/z")])
            if row[0] == 2:
                os.replace(tmp_path / "edited.xlsx", tmp_path / "arm_table.xlsx")
            elif row[0] > 2 and heights[-1] < 1.001:
                time.sleep(0.002)  # the pace of a real run
                still.append(row[0])
            run.interrupted = row[0] > 4

        run.observers.append(edit)
        run_plain(run, stages)
    assert still[-1] < 3 and abs(heights[-1] - 1.1) < 1e-3
    assert np.abs(np.diff(heights[1000::10], 2)).max() / 0.02**2 < 5.5
