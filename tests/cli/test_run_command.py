"""`tendonctl run` on the plain runner: its folder, its statuses, and its refusals."""

import csv
import html
import json

import pytest

from tendon_control.cli.main import main


def run(tmp_path, *words):
    return main(["run", *words, "--no-ros", "--out", str(tmp_path / "out")])


def test_a_run_leaves_its_folder_and_prints_its_metrics(tmp_path, capsys):
    assert run(tmp_path, "finger_press", "--set", "surface.stiffness=8e4") == 0
    printed = capsys.readouterr().out
    folder = tmp_path / "out"
    summary = json.loads((folder / "summary.json").read_text())
    with open(folder / "log.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert "force_error" in printed
    assert str(folder / "report.html") in printed
    assert (summary["status"], summary["faults"], summary["late_ticks"]) == ("passed", [], 0)
    assert summary["settings"]["surface"]["stiffness"] == 8e4
    assert len(rows) == 1501
    assert {"t", "dip/position", "pip/position_ref", "tip/x_ref", "tip/fz_ref", "t1/tension"} < set(
        rows[0]
    )
    assert float(rows[-1]["tip/fy"]) == pytest.approx(-6, abs=0.1)


def test_a_missed_expectation_and_a_fault_exit_with_one(tmp_path, capsys):
    assert run(tmp_path / "a", "finger_free", "--set", "expect.joint_error=1e-6") == 1
    assert "Missed: joint_error" in capsys.readouterr().err
    assert run(tmp_path / "b", "finger_press", "--set", "surface=null", "--set", "duration=3") == 1
    assert "fault (no_contact)" in capsys.readouterr().out


def test_a_slowed_reference_takes_longer_to_the_same_pose(tmp_path):
    assert run(tmp_path, "finger_free", "--speed", "0.5") == 0
    with open(tmp_path / "out/log.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert float(rows[-1]["t"]) == 2
    assert float(rows[500]["pip/position_ref"]) == pytest.approx(-0.625, abs=0.01)


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["finger_pres"], "Did you mean 'finger_press'"),
        (["finger_press", "--set", "sim.dealy=0.01"], "Did you mean 'delay'"),
        (["finger_press", "--set", "sim.delay=0,01"], "decimals with a point"),
        (["finger_press", "--set", "sim.delay"], "KEY=VALUE"),
        (["finger_press", "--set", "start.pip=-72"], "Give radians"),
        (["finger_press", "--set", "start.dip=0"], "independent joint"),
        (["finger_press", "--set", "expect.overshot=5"], "Did you mean 'overshoot'"),
        (["finger_press", "--set", "robot=missing.yaml"], "no file"),
        (["finger_press", "--set", "sim.events=[{at: 1, kind: snap, tendon: t9}]"], "t9"),
        (["finger_press", "--speed", "0"], "--speed"),
        (["finger_press", "--port", "COM3"], "--hardware serial"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capsys, words, told):
    assert run(tmp_path, *words) == 2
    assert told in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_terminal_and_both_files_say_first_what_happened(tmp_path, capsys):
    words = ["--set", "reference.pip=-7", "--set", "description=<b>mine</b>"]
    assert run(tmp_path, "finger_free", *words) == 1
    lines = capsys.readouterr().out.splitlines()
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    page = html.unescape((tmp_path / "out/report.html").read_text().replace("<b>", "MARKUP"))
    assert "is the file in degrees?" in lines[0]
    assert lines[2].split()[0] == "MISSED"
    assert lines[-2] == "Result: missed"
    for name, value in summary["metrics"].items():
        assert [name, f"{value:.4g}", summary["units"][name]] in [line.split() for line in lines]
    assert list(summary)[:4] == ["format", "version", "verdict", "status"]
    assert summary["verdict"] == lines[0]
    assert "beyond the joint's limit" in summary["warnings"][0]
    assert page.index(lines[0]) < page.index("at most") < page.index(summary["warnings"][0])
    assert "MARKUP" not in page
