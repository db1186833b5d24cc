"""A force sensor with fewer than three axes."""

import math
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tendon_control.backends.stepper.wiring import as_wired
from tendon_control.core import channels
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.files.paths import find
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot
from tendon_control.model.reading import Reading
from tendon_control.safety.sensing import Sensing
from tendon_control.safety.settings import SafetySettings

RPY = [0.3, -0.5, 0.2]


def robot_with(folder, sensor, extends="servo_arm", more=""):
    path = folder / "robot.yaml"
    path.write_text(f"extends: {extends}\nsensors: {{force: {{tip: {{{sensor}}}}}}}\n{more}")
    return load_robot(path)


def measured_force(robot, raw):
    """Return the tip's force in the root frame, when its sensor reads `raw` in the home pose."""
    layout = channels.Layout(robot, channels.STATE)
    sensing = Sensing(robot, layout, layout.blank(), SafetySettings(), coarse=False)
    reading = Reading(robot)
    reading.motors[:] = reading.joints[:] = robot.home
    reading.forces[0] = raw
    sensing.start(reading, robot.home)
    return sensing.state[layout[channels.TIP_FORCE]]


@pytest.mark.parametrize("axes", ["z", "x", "xz", "xyz"])
@pytest.mark.parametrize("filler", [math.nan, 0.0, 1e6])
def test_only_the_sensed_axes_count_whatever_the_others_hold(tmp_path, axes, filler):
    robot = robot_with(tmp_path, f"axes: {axes}, rpy: {RPY}")
    own = Kinematics(robot).rotation("force_sensor") @ Rotation.from_euler("xyz", RPY).as_matrix()
    sensed = np.array([axis in axes for axis in "xyz"])
    force = np.array([1.0, -2.0, 3.0])
    raw = np.where(sensed, (force - 0.2 * robot.gravity) @ own, filler)
    projected = own[:, sensed] @ own[:, sensed].T @ force
    assert measured_force(robot, raw) == pytest.approx(projected)


def test_the_sensed_axis_must_give_a_number(tmp_path):
    with pytest.raises(RunError, match="gives no number"):
        measured_force(robot_with(tmp_path, "axes: z"), [0.0, 0.0, math.nan])


def test_a_board_needs_only_the_sensed_axis(tmp_path):
    wiring = find("robots", "finger").parents[1] / "boards" / "finger_uno_hx711.yaml"
    lines = [line for line in wiring.read_text().splitlines() if not re.search("/f[yz]", line)]
    (tmp_path / "board.yaml").write_text("\n".join(lines))
    robot = as_wired(robot_with(tmp_path, "axes: x", "finger_hx711", "boards: board.yaml"))
    assert list(robot.boards["finger"].sensors) == ["tip/fx"]
    assert robot.sensors.force["tip"].rate == 80


def test_torques_need_three_force_axes(tmp_path):
    with pytest.raises(InputError, match=r"sensors\.force\.tip.*all three force axes"):
        robot_with(tmp_path, "axes: z, torques: true")
