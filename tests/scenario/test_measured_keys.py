"""The robot file's keys that hold what `identify` measures: `slack` and `sensors.reversed`."""

import numpy as np
import pytest

from tendon_control import InputError, Kinematics, load_robot, simulate


def finger_with(folder, text):
    path = folder / "robot.yaml"
    path.write_text(f"extends: finger\n{text}\n")
    return path


def test_a_reversed_sensor_that_the_file_lists_reads_as_a_sound_one(tmp_path):
    robot = finger_with(tmp_path, "sensors: {reversed: {joints: [pip], tensions: [t2]}}")
    also_in_sim = [{"at": 0, "kind": "reverse", "sensor": "joints", "name": "pip"}]
    _, sound = simulate("finger_free", {"duration": 0.3})
    _, log = simulate(
        "finger_free", {"duration": 0.3, "robot": str(robot), "sim.events": also_in_sim}
    )
    for column in ("pip/position_measured", "t2/tension_measured", "pip/position"):
        assert np.array_equal(log[column], sound[column])


def test_a_reversed_sensor_must_exist(tmp_path):
    with pytest.raises(InputError, match=r"line 2: sensors.reversed.tensions: there is no tendon"):
        load_robot(finger_with(tmp_path, "sensors: {reversed: {tensions: [t9]}}"))


def test_slack_adds_to_what_a_motor_must_reel_in(tmp_path):
    robot = load_robot(finger_with(tmp_path, "tendons: {t2: {slack: 0.001}, t3: {slack: -0.002}}"))
    assert Kinematics(robot).tendon_map()[0] == pytest.approx([0, 0.001, -0.002, 0])
