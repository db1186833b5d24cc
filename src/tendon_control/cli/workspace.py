"""`tendonctl workspace`: plot the space that a robot can reach."""

import argparse
import re
from pathlib import Path

import matplotlib
import numpy as np

from tendon_control.analysis.workspace import sample_workspace
from tendon_control.core.errors import InputError
from tendon_control.model.load import load_robot
from tendon_control.report.plots import STYLE, save_figure
from tendon_control.report.workspace_picture import draw_workspace

# Of all tips together.
DEFAULT_POINTS = 150_000
MAX_POINTS = 5_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("robot", metavar="ROBOT", help="a shipped name, a robot file or a URDF")
    parser.add_argument(
        "--out",
        metavar="PNG",
        type=Path,
        help="a .png, .svg or .pdf (default: ROBOT_workspace.png)",
    )
    parser.add_argument(
        "--tip", metavar="LINK", action="append", help="repeat for several (default: the robot's)"
    )
    parser.add_argument("--samples", metavar="N", type=int, help="how many poses to draw")


def run(arguments: argparse.Namespace) -> int:
    """Write the picture, and print each tip's extent and the picture's path."""
    robot = load_robot(arguments.robot)
    tips = arguments.tip or robot.tips
    count = DEFAULT_POINTS // len(tips) if arguments.samples is None else arguments.samples
    if not 1 <= count * len(tips) <= MAX_POINTS:
        raise InputError(f"--samples {count}: give 1 to {MAX_POINTS // len(tips):,}.")
    points = sample_workspace(robot, tips, count)
    if not len(points):
        raise InputError(f"{robot.path}: the loops closed in no sample. Narrow the joints' limits.")
    out = arguments.out or Path(re.sub(r"\W+", "_", robot.name) + "_workspace.png")
    with matplotlib.rc_context(STYLE):
        save_figure(draw_workspace(robot, tips, points), out)
    for tip, cloud in zip(tips, points.swapaxes(0, 1), strict=True):
        ends = zip("xyz", cloud.min(axis=0), cloud.max(axis=0), strict=True)
        extent = ", ".join(f"{axis} {low:.3f} to {high:.3f}" for axis, low, high in ends)
        print(f"{tip}: {extent} m; up to {np.linalg.norm(cloud, axis=1).max():.3f} m from the root")
    print(out)
    return 0
