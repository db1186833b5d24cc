import base64
import contextlib
import json
import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from tendon_control.core.errors import InputError, RunError
from tendon_control.model.load import load_robot
from tendon_control.report.names import RunNames
from tendon_control.report.overview import Overview
from tendon_control.report.recorder import Recorder
from tendon_control.scenario.plain import simulate

COLUMNS = ["t", "mcp/position", "tip/fx", "tip/fx_ref", "tip/fy_ref", "=odd, name"]


def make_rows(count):
    rows = np.random.default_rng(0).normal(size=(count, len(COLUMNS)))
    rows[:, 0], rows[:, 4] = np.arange(count) / 1000, np.nan
    return rows


def recorder_in(folder, name="test"):
    return Recorder(folder, COLUMNS, load_robot("finger"), {"scenario": name, "settings": {}})


def read_log(folder):
    assert (folder / "log.csv").read_bytes().endswith(b"\n")
    return np.genfromtxt(folder / "log.csv", delimiter=",", skip_header=1)


def read_bag(folder):
    messages = {}
    with AnyReader([folder / "recording"]) as reader:
        for link, _, data in reader.messages():
            messages.setdefault(link.topic, []).append(reader.deserialize(data, link.msgtype))
        assert {link.topic: link.msgcount for link in reader.connections} == {
            topic: len(own) for topic, own in messages.items()
        }
    return messages


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_every_row_reaches_the_log_and_the_recording(tmp_path):
    rows = make_rows(3000)
    rows[:1000, 3] = np.nan  # a force that is first asked for in mid-run
    with recorder_in(tmp_path, "<script>") as recorder:
        for number, row in enumerate(rows):
            recorder.record(row)
            if number == 500:
                wait_for((tmp_path / "log.csv").exists)
        report = recorder.finish({"status": "passed", "metrics": {"overshoot": np.nan}})
    header = (tmp_path / "log.csv").read_text().partition("\n")[0]
    assert header == 't,mcp/position,tip/fx,tip/fx_ref,"\'=odd, name"'
    np.testing.assert_allclose(read_log(tmp_path), np.delete(rows, 4, axis=1), atol=1e-12, rtol=0)
    bag = read_bag(tmp_path)
    np.testing.assert_array_equal([message.position for message in bag["/log"]], rows)
    assert bag["/joint_states"][-1].name == ["mcp"]
    assert bag["/joint_states"][-1].header.stamp.nanosec == 999_000_000
    assert "<robot" in bag["/robot_description"][0].data
    assert read_summary(tmp_path)["metrics"] == {"overshoot": None}
    assert "<script" not in report.read_text()
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"log.csv", "recording", "report.html", "summary.json"}


def test_no_earlier_run_and_no_other_file_is_lost(tmp_path):
    for name in ("first", "second"):
        with recorder_in(tmp_path, name), pytest.raises(InputError, match="another run"):
            recorder_in(tmp_path)
    assert read_summary(tmp_path / "earlier/1")["scenario"] == "first"
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/log.csv").write_text("precious")
    with pytest.raises(InputError, match="in the way"):
        recorder_in(tmp_path / "mine")


def test_when_writes_start_to_fail_the_files_end_whole(tmp_path):
    rows = make_rows(40_000)
    with recorder_in(tmp_path) as recorder:
        resource.prlimit(recorder._writer.pid, resource.RLIMIT_FSIZE, (1_500_000, 1_500_000))
        for row in rows:
            recorder.record(row)
        with pytest.raises(RunError, match="Free some space"):
            recorder.finish({"status": "passed"})
    log, summary = read_log(tmp_path), read_summary(tmp_path)
    assert 1000 < len(log) == summary["rows"] < len(rows) and "recording_error" in summary
    np.testing.assert_allclose(log[:, :3], rows[: len(log), :3], atol=1e-12, rtol=0)
    assert 1000 < len(read_bag(tmp_path)["/log"]) <= len(log)
    assert "Free some space" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("writer_too", [False, True])
def test_a_killed_run_leaves_its_files_readable(writer_too, tmp_path):
    command = ["run", "arm_circle", "--no-ros", "--realtime", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "tendon_control", *command]) as run:
        try:
            wait_for((tmp_path / "recording/metadata.yaml").exists)
            children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        finally:
            run.kill()
    if writer_too:
        for child in children:
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(child), signal.SIGKILL)
    else:
        wait_for((tmp_path / "report.html").exists)
    assert read_summary(tmp_path)["status"] == ("unfinished" if writer_too else "killed")
    log = np.atleast_2d(read_log(tmp_path))
    assert np.isfinite(log[:, :8]).all()
    assert writer_too or len(read_bag(tmp_path)["/log"]) == len(log)


def test_a_run_ten_times_longer_needs_no_more_memory(tmp_path):
    peaks, reports = [], []
    for duration in (3, 30):
        out = tmp_path / str(duration)
        arguments = ["run", "arm_circle", "--no-ros", "--set", f"duration={duration}"]
        arguments += ["--set", "measure_from=2"]
        if not peaks:  # compiling would count as memory
            simulate("arm_circle", {"duration": 0.01})
        script = (
            "import sys; from tendon_control.cli.main import main; main(sys.argv[1:]);"
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        command = [sys.executable, "-c", script, *arguments]
        printed = subprocess.run([*command, "--out", out], capture_output=True, check=True).stdout
        peaks.append(int(printed.split()[-1]))
        reports.append((out / "report.html").read_text())
    assert peaks[1] < 1.05 * peaks[0] and len(reports[1]) < 2_000_000
    assert read_summary(out)["rows"] == (out / "log.csv").read_bytes().count(b"\n") - 1 == 15_001
    pictures = dict(
        re.findall(r'alt="([^"]*)" src="data:image/svg\+xml;base64,([^"]*)', reports[1])
    )
    for title in ("Path in XY", "Path in XZ", "Poses along the way", "x [m]", "y [m]"):
        assert title.encode() in base64.b64decode(pictures[title])


def test_the_plots_of_a_long_run_keep_a_spike_of_one_tick():
    overview, rows = Overview(RunNames(tuple(COLUMNS), (), (), (), "", b"")), make_rows(500_000)
    rows[123_457, 2] = 99
    for batch in np.array_split(rows, 77):
        overview.add(batch)
    times, values = overview.outline("tip/fx")
    assert len(times) <= 4096 and values.max() == 99
    assert times[values.argmax()] == pytest.approx(123.457, abs=0.3)
