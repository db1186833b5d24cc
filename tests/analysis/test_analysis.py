import json
from pathlib import Path

import numpy as np
import pytest

from tendon_control.analysis.forces import analyse_forces
from tendon_control.cli.main import main
from tendon_control.core.errors import InputError
from tendon_control.core.files.yaml_file import load_yaml

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, **changes):
    document = load_yaml(EXAMPLES / f"{name}.yaml")
    for key, value in changes.items():
        document.set(key.replace("__", "."), value)
    return document.data


def test_the_command_prints_json_and_draws(capsys, tmp_path):
    picture = tmp_path / "net.png"
    assert main(["forces", str(EXAMPLES / "tendon_net.yaml"), "--json", "--out", str(picture)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["feasible"] is True
    assert printed["tensions"]["t1"] == pytest.approx(17.9304, abs=1e-4)
    assert printed["forces"]["pad"] == pytest.approx([0.4098, 7.7375, 0], abs=1e-4)
    assert printed["dimensions"] == {"active": 2, "co_contraction": 1, "preload": 1}
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_weak_tendons_are_named_and_no_solution_is_printed(capsys, tmp_path):
    path = tmp_path / "weak.yaml"
    path.write_text((EXAMPLES / "tendon_net.yaml").read_text().replace("[0.1, 20]", "[0.1, 2]"))
    assert main(["forces", str(path)]) == 1
    text = capsys.readouterr().out
    assert "cannot be held" in text
    assert ["t1", "max_tension"] in [line.split()[:2] for line in text.splitlines()]
    assert main(["forces", str(path), "--json"]) == 1
    printed = json.loads(capsys.readouterr().out)
    assert (printed["feasible"], printed["tensions"], printed["forces"]) == (False, {}, {})


def test_a_load_that_nothing_resists_names_the_body():
    result = analyse_forces(example("tendon_net", loads__0__body="knot", loads__0__force=[0, 0, 1]))
    assert (result.feasible, result.unresisted) == (False, ["knot"])


def test_ligaments_keep_a_rolling_pair_compressed():
    slack = {f"tendons__{name}__tension": [0, 1] for name in ("flexor", "extensor")}
    result = analyse_forces(example("rolling_joint", loads=[], **slack))
    at_rest = result.subspaces.at_rest
    assert at_rest[list(result.statics.tendons.values())] == pytest.approx([0, 0, 10, 10])
    assert result.statics.wrenches["knee"] @ at_rest == pytest.approx([20, 0, 0, 0, 0, 0])
    assert result.feasible
    loose = {f"tendons__{side}_ligament__preload": 1 for side in ("left", "right")}
    result = analyse_forces(example("rolling_joint", loads=[], **slack, **loose))
    assert ("knee", "min_force") in [(item.part, item.limit) for item in result.blocking]


def test_a_motor_bears_the_preload_of_a_return_spring():
    spring = example("rolling_joint")["tendons"]["extensor"] | {"motor": False, "preload": 4}
    result = analyse_forces(example("rolling_joint", tendons__extensor=spring))
    assert result.subspaces.at_rest[result.statics.tendons["flexor"]] == pytest.approx(4)


def test_one_motor_may_wind_two_tendons():
    shared = {f"tendons__{name}__motor": "winch" for name in ("flexor", "extensor")}
    result = analyse_forces(example("rolling_joint", **shared))
    assert list(result.reel_in) == ["winch"]
    assert result.tensions["flexor"] - result.tensions["extensor"] == pytest.approx(2 * 60 / 8)


def test_effort_trades_margin_for_lower_tensions():
    gentle = analyse_forces(example("tendon_net", effort=1.0))
    assert gentle.feasible
    assert gentle.tensions["t1"] < 0.6 * analyse_forces(example("tendon_net")).tensions["t1"]


def test_a_system_without_motors_or_freedom_is_only_checked():
    problem = {
        "bodies": ["block"],
        "connections": {
            "floor": {
                "bodies": ["block", "world"],
                "type": "hard_finger",
                "point": [0, 0, 0],
                "normal": [0, 0, 1],
                "friction": 0.5,
            }
        },
    }
    for sideways, held in ((0.49, True), (0.5, True), (0.51, False)):
        load = {"body": "block", "point": [0, 0, 0], "force": [sideways, 0, -1]}
        assert analyse_forces(problem | {"loads": [load]}).feasible == held


def test_a_tension_may_be_pinned_and_a_contact_frictionless():
    pinned = analyse_forces(example("tendon_net", tendons__t2__tension=[3, 3]))
    assert pinned.tensions["t2"] == pytest.approx(3)
    smooth = example("tendon_net", connections__pad__friction=0)
    assert analyse_forces(smooth).unresisted == ["object"]
    assert np.allclose(analyse_forces(smooth | {"loads": []}).forces["pad"][[0, 2]], 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"connections__base__bodies": ["proximl", "world"]}, "Did you mean 'proximal'"),
        ({"connections__base__axis": None}, "base.axis: is missing"),
        ({"connections__base__friction": 0.5}, "means nothing to a hinge"),
        ({"connections__base__type": "hing"}, "should be 'hinge'"),
        ({"connections__pad__normal": [0, 0, 0]}, "needs a length"),
        ({"tendons__t1__tension": None}, "t1.tension: is missing"),
        ({"tendons__t1__tension": [-1, 5]}, "between 0 and"),
        ({"tendons__t1__preload": 2}, "is for a ligament"),
        ({"tendons__t2__path__1__1": [0.103, 0.141, 0]}, "coincide"),
        ({"tendons__t4__preload": 1, "tendons__t5__preload": 9}, "cannot be balanced"),
        ({"loads__0__point": None}, "Say where"),
        ({"bodies": [f"b{i}" for i in range(101)]}, "over the limit"),
        ({"version": 2}, "Upgrade"),
    ],
)
def test_bad_problems_are_refused_with_the_cure(changes, message):
    with pytest.raises(InputError, match=message):
        analyse_forces(example("tendon_net", **changes))
