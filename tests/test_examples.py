"""The example packages, installed with pip and run as their first lines say."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ros_runs import Command, needs_ros, run

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Return an environment in which every example package is installed."""
    folder = tmp_path_factory.mktemp("examples")
    shutil.copytree(EXAMPLES, folder / "sources")  # building leaves files beside the source
    packages = [path.parent for path in (folder / "sources").glob("*/pyproject.toml")]
    options = [
        "--quiet",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        folder / "site",
    ]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *packages], check=True)
    search_path = [str(folder / "site"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(search_path)}


@pytest.mark.parametrize("runner", ["--no-ros", pytest.param("--separate", marks=needs_ros)])
def test_the_back_end_presses(installed, tmp_path, runner):
    with run(tmp_path, "finger_press", "--hardware=spring_rig", runner, env=installed) as command:
        assert command.wait() == 0
    assert command.summary["hardware"] == "spring_rig"
    assert command.log["tip/fy"][-1] == pytest.approx(-6, abs=0.05)


def test_the_back_end_passes_its_own_test(installed, tmp_path):
    words = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", EXAMPLES / "backend"]
    with Command(tmp_path, words, env=installed) as command:
        assert command.wait() == 0


@pytest.mark.parametrize("runner", [["--no-ros"], pytest.param([], marks=needs_ros)])
def test_the_stage_keeps_the_tip_above_its_plane(installed, tmp_path, runner):
    settings = ["--set=keep_out.height=1.05", "--set=duration=6", "--set=expect={tip_error: 0.1}"]
    with run(tmp_path, "arm_circle", *settings, *runner, env=installed) as command:
        assert command.wait() == 0
    log = command.log
    assert np.abs(log["tip/z"][log["t"] > 5] - 1.05).max() < 1e-3
    assert log["tip/lift"][-1] == pytest.approx(0.05)
