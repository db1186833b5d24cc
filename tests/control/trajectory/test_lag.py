"""The generator tells how far its output is from the file, and whether that is an approach."""

import numpy as np
import pytest
from ticking import Loop

START = 0.785  # [rad] of the arm's joint1


def lag_that_counts(reference, seconds=4.0, channel="joint1/position_lag"):
    log = Loop("arm", reference).run(seconds)
    lag = np.abs(log[channel])
    assert lag.max() > 1e-4
    return lag[log["approaching"] == 0].max()


def test_the_reference_and_its_lag_add_up_to_the_file_even_past_a_limit():
    log = Loop("arm", {"joint1": "9*t"}).run(2.0)
    assert log["joint1/position_ref"][1:] + log["joint1/position_lag"][1:] == pytest.approx(
        9 * log["t"][1:]
    )
    assert np.isnan(log["joint2/position_lag"]).all()


@pytest.mark.parametrize(
    "formula",
    [
        "0.1",
        "0.3 + 0.2*sin(2*t)",
        f"{START} + 0.2*sin(2*t)",
        f"{START} + 0.5*(t > 1)",
        f"{START} + 0.001*(t > 1)",
        f"{START} + 0.1*t + 0.3*(t > 1)",
        f"{START} + 0.5*smoothstep((t - 1)/0.02)",
        "0.1 + 0.7*(t > 0.3)",
    ],
)
def test_the_way_to_a_distant_start_or_after_a_jump_is_an_approach(formula):
    assert lag_that_counts({"joint1": formula}) < 1e-6


@pytest.mark.parametrize(
    ("formula", "least"),
    [
        (f"{START} + smoothstep((t - 1)/0.2)", 0.5),
        (f"{START} + 0.5*sin(10*t)", 0.3),
        (f"{START} + 0.5*max(t - 1, 0)", 0.005),
        (f"{START} + (sin(20*t) > 0)", 0.3),
    ],
)
def test_falling_behind_a_reference_that_is_too_fast_or_bent_is_not(formula, least):
    assert lag_that_counts({"joint1": formula}) > least


def test_a_turn_has_a_lag_too():
    reference = {"yaw": "2*smoothstep((t - 3)/0.2)"}
    assert lag_that_counts(reference, channel="tip/turn_z_lag") > 1


def test_a_live_target_has_no_lag_and_a_pause_counts_none():
    loop = Loop("arm", [{"t": 3, "joint1": 0.2}])
    assert loop.run(1.0)["reference_left"][-1] == pytest.approx(2, abs=0.01)
    loop.running = 0
    assert loop.run(0.5)["approaching"].all()
    loop.generator.set_joint_target(["joint1"], [1.0])
    assert np.isnan(loop.run(0.1)["joint1/position_lag"]).all()


def test_nor_is_the_lag_an_error_where_a_table_starts_or_ends_at_speed(tmp_path):
    table = tmp_path / "ramp.csv"
    table.write_text(f"t,joint1\n1,{START}\n2,{START + 0.3}\n3,{START + 0.6}\n")
    assert lag_that_counts(str(table)) < 1e-6
