"""What the wiring leaves of a robot, and how wrong wiring is refused."""

import pytest
from stepper_rigs import write_robot

from tendon_control.backends.stepper.plan import plan_boards
from tendon_control.backends.stepper.wiring import as_wired, link_rate
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import share_folder
from tendon_control.core.files.yaml_file import load_yaml
from tendon_control.model.load import load_robot
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.run import Run


def rewired(folder, changes):
    """Return the shipped finger, with changes by dotted key."""
    wiring = load_yaml(share_folder() / "config/boards/finger_uno.yaml")
    wiring.data = {"extends": "finger", "boards": wiring.data}
    for key, value in changes.items():
        wiring.set(key, value)
    return as_wired(load_robot(write_robot(folder, wiring.data)))


@pytest.mark.parametrize(
    ("name", "rate", "joints", "tensions", "force_rates"),
    [
        ("finger", 500, False, False, [None]),
        ("finger_hx711", 500, False, False, [80]),
        ("finger_mega", 500, True, True, [None]),
        ("arm", 250, False, False, []),
        ("hand_megas", 250, False, False, [None] * 5),
    ],
)
def test_a_wired_robot_has_only_its_boards_sensors(name, rate, joints, tensions, force_rates):
    robot = as_wired(load_robot(name))
    assert (link_rate(robot), robot.sensors.joints, robot.sensors.tensions) == (
        rate,
        joints,
        tensions,
    )
    assert [sensor.rate for sensor in robot.sensors.force.values()] == force_rates
    assert sum(len(plan.axes) for plan in plan_boards(robot)) == len(robot.actuators)
    assert max(a.speed / a.step for a in robot.actuators) <= 31_000.001


def test_the_force_limit_stays_within_what_the_converter_can_read(tmp_path):
    robot = rewired(tmp_path, {"boards.finger.sensors.tip/fy.scale": -4})
    assert robot.sensors.force["tip"].limit == pytest.approx(0.95 * 4 * 2.5)


def test_pins_and_axes_may_be_typed_in_any_case_or_as_numbers(tmp_path):
    changes = {
        "kind": "UNO",
        "motors.m1": {"axis": "x", "home": {"switch": 9}},
        "emergency_stop": "a0",
    }
    robot = rewired(tmp_path, {f"boards.finger.{key}": value for key, value in changes.items()})
    assert robot.boards == load_robot("finger").boards


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("motors.m1.axis", "Y", "'m1' and 'm2' are both on axis Y"),
        ("motors.m1.axis", 1, "the uno has no axis '1'"),
        ("motors.m1.home.switch", "D2", "not a free pin of the uno"),
        ("motors.m1.home.switch", "A0", "both on A0"),
        ("motors.m1.home.position", 0.03, "outside its travel"),
        ("motors.m1.reversed", True, "Did you mean 'reverse'"),
        ("motors", {"m1": {"axis": "X"}}, "actuators.m2: is on no board"),
        ("motors", {"m11": {"axis": "X"}}, "no 'm11'. Did you mean 'm1'"),
        ("sensors", {"tip/fx": {"pin": "A1", "scale": 1}}, "set sensors.force.tip.axes to x"),
        ("sensors.tip/fx.scale", 0, "measures nothing"),
        ("sensors.tip/fx.type", "hx711", "needs both"),
        ("sensors.tip/Fx", {"pin": "A5", "scale": 1}, "Did you mean 'tip/fx'"),
    ],
)
def test_wrong_wiring_is_refused_with_its_place(tmp_path, key, value, message):
    with pytest.raises(InputError, match=message) as error:
        rewired(tmp_path, {f"boards.finger.{key}": value})
    assert "robot.yaml" in str(error.value)


def test_a_robot_without_boards_or_steps_is_refused(tmp_path):
    with pytest.raises(InputError, match="boards: is missing"):
        as_wired(load_robot("hand"))
    with pytest.raises(InputError, match=r"actuators\.m1: is no stepper"):
        rewired(tmp_path, {"actuators.m1.steps_per_turn": None})


def test_a_scenario_that_needs_a_sensor_that_is_not_wired_is_refused():
    scenario = load_scenario("arm_circle", {"reference.fz": -5}, hardware="virtual")
    with pytest.raises(InputError, match=r"needs a force sensor.*Wire one"):
        Run(scenario)
