"""Bicchi and Prattichizzo's example: their printed values, and values computed independently."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tendon_control.analysis.forces import analyse_forces, optimise
from tendon_control.analysis.problem import load_problem
from tendon_control.analysis.statics import assemble
from tendon_control.core.files.yaml_file import load_yaml

EXAMPLE = Path(__file__).parents[2] / "examples/tendon_net.yaml"

# Each list has x and y of the four connections' forces, then the five tensions.
PRINTED_OPTIMUM = [22.8, -14.5, -4.4, 11, 0.41, 3.07, -0.59, 3.07, 7.8, 4.26, 10.02, 5.18, 5.18]
PRINTED_BASIS = [
    [1.9, -1.2, -0.29, 0.82, 0, 0.23, 0, 0.23, 0.52, 0.63, 0.79, 0.40, 0.40],
    [0.76, -0.45, 0.05, 0.13, 0, 0, 0, 0, 0.01, 0.63, 0.26, 0.13, 0.13],
]
# The cost; the particular solution; a squeeze of 1 N; co-contraction with 1 N in t2; the optimum.
COMPUTED = {
    "appendix": """2.279807
        -0.4268 0.2402 0.4908 -0.3624 0.4098 -0.4355 -0.5902 -0.4355
            -0.0397 -0.0466 0.1907 0.0968 0.1006
        5.0965 -3.2641 -1.4820 2.9961 0 1 0 1   2.2188 0 2.2276 1.1303 1.1754
        1.1974 -0.7057 0.0822 0.1970 0 0 0 0   0.0146 1 0.4042 0.2051 0.2133
        41.4546 -26.4243 -10.5717 22.9437 0.4098 7.1730 -0.5902 7.1730
            16.8798 2.5462 18.1875 9.2285 9.5965""",
    "physical": """1.951504
        -0.5667 0.3091 0.4514 -0.2542 0.4098 -0.4046 -0.5902 -0.4046
            0.0301 -0.4083 0.2915 0.1479 0.1538
        2.7316 -1.5643 -1.7727 2.2995 0 1 0 1   2.1673 0 0.7981 0.4049 0.4211
        1.8802 -1.1441 0.2511 0.6017 0 0 0 0   0.0445 1 1.2347 0.6265 0.6515
        32.4099 -18.9605 -12.5482 21.9037 0.4098 7.7375 -0.5902 7.7375
            17.9304 5.3016 13.8397 7.0224 7.3024""",
}


def solved(rule):
    """Return the analysis, and the rows that pick the listed entries from its f."""
    statics = assemble(load_problem(EXAMPLE))
    if rule == "appendix":  # add the spans to both neighbours, then normalise, as the paper did
        balance = statics.balance.copy().reshape(4, 6, -1)
        for name in ("t1", "t5"):
            before, point, after = np.array([at for _, at in statics.problem.tendons[name].path])
            pull = (before + after - 2 * point) / np.linalg.norm(before + after - 2 * point)
            moment = np.cross(point - statics.middle, pull) / statics.size
            balance[0, :, statics.tendons[name]] = [*pull, *moment]
        statics = dataclasses.replace(statics, balance=balance.reshape(24, -1))
    forces = [wrench[:2] for wrench in statics.wrenches.values()]
    return optimise(statics), np.vstack([*forces, np.eye(23)[-5:]])


@pytest.mark.parametrize("rule", COMPUTED)
def test_subspaces_and_optimum(rule):
    result, pick = solved(rule)
    cost, *values = map(float, COMPUTED[rule].split())
    particular, squeeze, co_contraction, optimum = np.reshape(values, (4, 13))
    spaces = result.subspaces
    assert (result.statics.balance.shape, spaces.rank) == ((24, 23), 20)
    assert result.dimensions == {"active": 2, "co_contraction": 1, "preload": 1}
    assert_allclose(pick @ spaces.particular, particular, atol=1e-3)
    active = pick @ spaces.active
    basis = active @ np.linalg.inv(active[[5, 9]])
    assert_allclose(basis.T, [squeeze, co_contraction], atol=1e-3)
    alone = pick @ spaces.co_contraction[:, 0]
    assert_allclose(alone / alone[9], co_contraction, atol=1e-3)
    forces = np.array(list(result.forces.values()))
    assert_allclose([*forces[:, :2].ravel(), *result.tensions.values()], optimum, atol=1e-3)
    assert_allclose([*forces[:, 2], *np.ravel(list(result.torques.values()))], 0, atol=1e-9)
    assert sum(0.5 / item.margin**2 for item in result.margins) == pytest.approx(cost, abs=1e-5)

    # The pad's spin axis is printed as -y.
    twists = [wrench[4] @ spaces.preload[:, 0] for wrench in result.statics.wrenches.values()]
    assert_allclose(np.divide(twists, twists[0]) * [1, 1, -1, 1], [1, -1, 1, -1], atol=1e-4)


@pytest.mark.parametrize(
    ("rule", "imbalance", "distances"),
    [("appendix", 0.069, [0.183, 0.025, 0.006]), ("physical", 4.2, [1.73, 0.15, 0.25])],
)
def test_the_printed_values_fit_the_appendix_rule_only(rule, imbalance, distances):
    result, pick = solved(rule)
    statics = result.statics
    spaces = result.subspaces
    printed = pick.T @ PRINTED_OPTIMUM
    left = (statics.balance @ printed + statics.load).reshape(4, 6)
    assert np.abs(left[:, :3]).max() == pytest.approx(imbalance, rel=0.03)
    if rule == "appendix":
        about_origin = left[:, 3:] * statics.size + np.cross(statics.middle, left[:, :3])
        assert np.abs(about_origin).max() == pytest.approx(0.0083, rel=0.03)
    vectors = np.column_stack([printed - spaces.particular, pick.T @ np.transpose(PRINTED_BASIS)])
    apart = np.abs(vectors - spaces.active @ spaces.active.T @ vectors).max(axis=0)
    assert_allclose(apart, distances, rtol=0.03, atol=5e-4)


def moved(rotation, shift, decimals=15):
    problem = load_yaml(EXAMPLE).data
    for item in [*problem["connections"].values(), *problem["loads"]]:
        item["point"] = np.round(rotation.apply(item["point"]) + shift, decimals).tolist()
        for key in {"axis", "normal", "force"} & set(item):
            if len(item[key]) == 3:
                item[key] = np.round(rotation.apply(item[key]), decimals).tolist()
    for tendon in problem["tendons"].values():
        for stop in tendon["path"]:
            stop[1] = np.round(rotation.apply(stop[1]) + shift, decimals).tolist()
    return problem


@pytest.mark.parametrize("seed", range(5))
def test_turning_and_moving_the_system_changes_no_tension(seed):
    rotation = Rotation.random(random_state=seed)
    original = analyse_forces(EXAMPLE)
    result = analyse_forces(
        moved(rotation, np.random.default_rng(seed).normal(0, 10.0**seed / 10, 3))
    )
    assert result.tensions == pytest.approx(original.tensions, rel=1e-7)
    assert result.reel_in == pytest.approx(original.reel_in, rel=1e-7)
    assert_allclose(result.forces["pad"], rotation.apply(original.forces["pad"]), atol=1e-6)


def test_rounded_points_are_warned_of_and_the_tolerance_cures_them(caplog):
    problem = moved(Rotation.random(random_state=1), 0.0, decimals=6)
    analyse_forces(problem)
    assert "set 'tolerance:" in caplog.text
    result = analyse_forces(problem | {"tolerance": 1e-4})
    assert result.tensions == pytest.approx(analyse_forces(EXAMPLE).tensions, rel=5e-3)
