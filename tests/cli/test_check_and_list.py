import pytest

from tendon_control.cli.main import main
from tendon_control.core.files.paths import shipped


def test_list_has_a_described_line_for_everything_shipped(capsys):
    assert main(["list"]) == 0
    lines = dict(
        line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines() if line[0] == " "
    )
    assert set(lines) == {*shipped("robots"), *shipped("scenarios")}


@pytest.mark.parametrize(
    ("robot", "told"),
    [
        ("finger", "Degrees of freedom: 3"),
        ("finger", "can all stay taut and within bounds"),
        ("arm", "One motor step changes the force"),
        ("flexor_finger", "control 1 of the 3"),
        ("five_bar", "Coupled or passive joints"),
    ],
)
def test_check_says_what_a_robot_can_do(capsys, robot, told):
    assert main(["check", robot]) == 0
    assert told in capsys.readouterr().out


def test_check_finds_tendons_that_cannot_stay_taut(tmp_path, capsys):
    """With this one sign changed, no set of positive tensions is in balance."""
    (tmp_path / "wrong.yaml").write_text(
        "extends: finger\ntendons: {t4: {moment_arms: {pip: 0.005}}}"
    )
    assert main(["check", str(tmp_path / "wrong.yaml")]) == 1
    assert "taut at only 0 of" in capsys.readouterr().out
