"""The grasp solver and its stage on hand-made ticks, against models written apart and Clarabel."""

import conic
import numpy as np
import pytest
from hands import GraspBench, ring_hand
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tendon_control.control.grasp.contacts import GraspContact, refine_normals
from tendon_control.core import channels
from tendon_control.core.errors import InputError
from tendon_control.core.faults import Fault

WEIGHT = np.array([0.0, 0.0, 1.0])


@pytest.fixture(params=["shipped", "joint motors", "one flexor each", "shared motor"])
def bench(request, tmp_path):
    return GraspBench(
        "hand" if request.param == "shipped" else ring_hand(tmp_path, 3, request.param)
    )


def cone_margins(bench, forces, friction=0.5):
    normals = bench.stage.contacts["normal"]
    pressing = (forces * normals).sum(axis=-1)
    return friction * pressing - np.linalg.norm(forces - pressing[..., None] * normals, axis=-1)


def grip(bench, forces):
    return (forces * bench.stage.contacts["normal"]).sum(axis=(-1, -2))


def test_the_plan_is_clarabels_optimum(bench):
    bench.hold([0.1, -0.2, 0.5], 0.5)
    plan = bench.stage.plan
    expected = conic.solve(conic.barrier_program(plan.cost), 1e-10, 0.8).x[: len(plan.pulls)]
    assert_allclose(plan.pulls, expected, atol=0.02)


@pytest.mark.parametrize("bench", ["shipped", "one flexor each", "shared motor"], indirect=True)
def test_the_forces_of_springy_digits_add_up_to_what_is_measured(bench):
    forces = bench.hold([0.3, -0.2, 1.0], 0.5)[-1]
    points = bench.stage.contacts["point"]
    internal = forces - bench[channels.TIP_FORCE]
    assert_allclose([internal.sum(axis=0), np.cross(points, internal).sum(axis=0)], 0, atol=2e-3)


@pytest.mark.parametrize("load", [[0, 0, 0], [0, 0, 3], [2, 0, 1], [-2, 0, 1], [0, 2, 1]])
def test_the_hands_forces_are_in_their_cones_and_its_tendons_can_give_them(load):
    bench = GraspBench("hand")
    forces = bench.hold(load)[-1]
    robot = bench.robot
    pose = bench.pose
    assert (cone_margins(bench, forces) > 0).all()
    torque = pose.holding_torque()
    for tip, force, contact in zip(robot.tips, forces, bench.stage.contacts, strict=True):
        moment = np.cross(0.007 * contact["normal"], force)
        torque += pose.jacobian(tip).T @ np.concatenate([force, moment])
    digits = bench.stage.digits
    tensions = np.empty(21)
    for digit in digits.spans:
        drives = slice(digit.drives.start, digit.drives.stop)
        maps = digits.tension_maps[drives]
        tendons = digits.drives["tendon"][drives]
        pulls = bench.stage.plan.pulls[digit.motors.start : digit.motors.stop]
        tensions[tendons] = maps[:, : len(pulls)] @ pulls + maps[:, -1]
    assert_allclose(pose.tendon_map()[1] @ tensions, torque, atol=2e-4)
    assert ((tensions > 2) & (tensions < 150)).all()


def test_rigid_digits_yield_to_a_load(tmp_path):
    bench = GraspBench(ring_hand(tmp_path, 3, "joint motors"))
    assert 0.4 < bench.hold(WEIGHT)[-1, :, 2].sum() < 0.8
    bench[channels.TIP_POSITION_REF][:, 2] += 1e-4  # they have sagged as springs of 3,333 N/m would
    assert bench.hold(WEIGHT, 0.01)[-1, :, 2].sum() == pytest.approx(1, abs=0.02)


def test_an_even_grasp_squeezes_as_little_as_friction_allows(tmp_path):
    bench = GraspBench(ring_hand(tmp_path, 4), reserve=0.2, friction=0.4)
    assert grip(bench, bench.hold(3 * WEIGHT)[-1]) == pytest.approx(1.2 * 3 / 0.4, rel=0.02)


def test_the_grip_rises_at_once_and_relaxes_slowly():
    bench = GraspBench("hand")
    light = grip(bench, bench.hold(WEIGHT)[-1])
    rising, falling = (grip(bench, bench.hold(load)) for load in (3 * WEIGHT, WEIGHT))
    assert rising[-1] > 2.5 * light
    assert rising[5] > 0.9 * rising[-1]
    assert falling[25] > 1.5 * light
    assert falling[-1] == pytest.approx(light, rel=0.01)


def test_too_heavy_a_load_breaks_no_bound_on_force_or_tension():
    bench = GraspBench("hand")
    bench.hold(60 * WEIGHT)
    cost = bench.stage.plan.cost
    for weight, linear, norms in conic.limits_of(cost):
        if weight == cost.limits["weight"].max():
            pulls = np.append(bench.stage.plan.pulls, 1)
            assert linear @ pulls + sum(np.linalg.norm(norm @ pulls) for norm in norms) < 0.01


def test_no_force_passes_three_quarters_of_its_sensors_limit():
    forces = GraspBench("hand", least=12.0, friction=0.01).hold(WEIGHT)
    assert 12 < np.linalg.norm(forces, axis=2).max() < 15.01


def test_the_others_take_over_smoothly_when_a_tip_is_let_go_and_comes_back():
    bench = GraspBench("hand")
    before = bench.hold(WEIGHT)[-1:]
    asked = bench.asked.copy()
    bench.asked[2] = 0.0
    leaving = bench.hold(WEIGHT, 0.3)
    assert not leaving[-1, 2].any()
    assert bench[channels.GRIPPING][:, 0].tolist() == [1, 1, 0, 1, 1]
    bench.asked = asked
    returning = bench.hold(WEIGHT)
    assert np.abs(np.diff(np.vstack([before, leaving]), axis=0)).max() < 0.05
    assert np.abs(np.diff(returning, axis=0)).max() < 0.05
    assert_allclose(returning[-1], before[0], atol=0.03)


def test_a_tip_that_strays_is_pulled_back():
    bench = GraspBench("hand")
    bench.hold(WEIGHT)
    bench[channels.TIP_POSITION_REF][:, 1] += 1e-3
    net = bench.hold(WEIGHT, 0.01)[-1].sum(axis=0) - WEIGHT
    assert net[1] > 2 * np.abs(net[[0, 2]]).max() > 0


def test_losing_all_but_one_contact_is_a_drop_but_letting_go_is_not():
    for let_go in (False, True):
        bench = GraspBench("hand")
        bench.hold(WEIGHT, 0.2)
        bench[channels.TIP_CONTACT][1:] = 0.0
        bench.asked *= not let_go
        bench.hold(0 * WEIGHT, 0.1)
        assert bench[channels.STOP_REQUEST][0, 0] == (0 if let_go else Fault.OBJECT_DROPPED)


def test_closing_on_nothing_is_a_named_stop():
    bench = GraspBench("hand")
    bench[channels.TIP_CONTACT][:] = 0.0
    bench.hold(0 * WEIGHT, 0.1)
    assert not bench[channels.STOP_REQUEST].any()
    bench[channels.TIP_POSITION_REF][:] -= 0.016 * bench.inwards
    assert not bench.hold(0 * WEIGHT, 0.01)[-1].any()
    assert bench[channels.STOP_REQUEST][0, 0] == Fault.NO_CONTACT


def test_a_reading_that_is_no_number_changes_nothing():
    bench = GraspBench("hand")
    before = bench.hold(WEIGHT)[-1]
    assert_allclose(bench.hold(np.nan * WEIGHT, 0.01)[-1], before)
    assert_allclose(bench.hold(WEIGHT, 0.002)[-1], before, atol=1e-3)


def test_a_blocked_tip_gives_up_but_a_paused_one_waits():
    bench = GraspBench("hand")
    bench[channels.TIP_CONTACT][4] = 0.0
    bench[channels.MODE][0, 0] = 0.0
    assert not bench.hold(0 * WEIGHT, 0.5).any()
    bench[channels.MODE][0, 0] = 1.0
    forces = np.linalg.norm(bench.hold(0 * WEIGHT, 0.5), axis=2)
    assert (forces[50] > 0.05).tolist() == [False] * 4 + [True]
    assert (forces[-1] > 0.05).tolist() == [True] * 4 + [False]


def test_robots_that_cannot_grasp_are_refused(tmp_path):
    with pytest.raises(InputError, match="needs two tips with force sensors"):
        GraspBench("finger")
    (tmp_path / "effort.yaml").write_text("extends: hand\nactuators: {ring_m1: {control: effort}}")
    with pytest.raises(InputError, match="needs position-driven motors, and 'ring_m1'"):
        GraspBench(tmp_path / "effort.yaml")


@pytest.mark.parametrize("shape", ["ball", "box", "turned box"])
def test_normals_are_found_from_where_the_pads_are(shape):
    across = np.array([0.0, 0.024, 0.008, -0.008, -0.024])
    sides = np.array([-1.0, 1, 1, 1, 1])
    depth = np.sqrt(0.037**2 - across**2) if shape == "ball" else 0.037
    centres = np.column_stack([sides * depth, across, np.zeros(5)])
    closing = -np.outer(sides, [1, 0, 0])
    normals = -centres / 0.037 if shape == "ball" else closing
    turn = Rotation.from_euler("z", 0.25 * (shape == "turned box"))
    anywhere = Rotation.random(random_state=0)
    contacts = GraspContact.array(5, share=1.0)
    contacts["centre"] = (anywhere * turn).apply(centres)
    contacts["closing"] = contacts["normal"] = anywhere.apply(closing)
    for _ in range(50):
        refine_normals(contacts)
    cosines = (contacts["normal"] * (anywhere * turn).apply(normals)).sum(axis=1)
    errors = np.degrees(np.arccos(np.minimum(cosines, 1)))
    assert errors[1:].max() < 3
    assert errors[0] < (15 if shape == "turned box" else 1)  # the thumb has no near neighbour
