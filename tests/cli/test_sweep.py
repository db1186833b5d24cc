import csv

import pytest

from tendon_control.cli.main import main
from tendon_control.scenario.plain import simulate

SHORT = ["--set", "duration=0.8", "--set", "expect={touch_time: 0.6}"]


def test_each_case_gives_what_it_gives_alone(tmp_path, capsys):
    alone, _ = simulate("finger_press", {"duration": 0.8, "surface.stiffness": 1e5})
    grid = ["--vary", "surface.stiffness=1e3,1e5", "--vary", "surface.point.0=0.058762,0.064"]
    status = main(["sweep", "finger_press", *grid, *SHORT, "--jobs", "2", "--out", str(tmp_path)])
    rows = list(csv.DictReader((tmp_path / "sweep.csv").open()))
    printed = capsys.readouterr()
    assert status == 1 and [row["status"] for row in rows] == ["passed", "missed"] * 2
    assert float(rows[2]["tension_max"]) == alone.metrics["tension_max"]
    assert "touch_time" in rows[1]["reason"]
    assert "2 of 4 cases passed" in printed.out and "4 of 4 done" in printed.err
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "surface.stifness=1,2"], "Did you mean 'stiffness'"),
        (["--vary", "surface.stiffness=1e3,-1"], "surface.stiffness"),
        (["--vary", "surface.stiffness"], "KEY=A,B,C"),
        (["--vary", "duration=null"], "never end"),
        (["--vary", "sim.seed=1", "--metric", "overshot"], "Did you mean 'overshoot'"),
        ([f"--vary=key{n}=1,2,3,4" for n in range(9)], "over the limit"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(options, message, tmp_path, capsys):
    assert main(["sweep", "finger_press", *options, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
