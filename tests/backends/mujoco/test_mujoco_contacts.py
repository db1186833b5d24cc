"""MuJoCo's contacts, surfaces and objects against closed forms."""

import math

import numpy as np
import pytest
import trimesh
from mujoco_rigs import PERIOD, G, effort_motors, hold, joint, link, make_plant
from scipy.spatial.transform import Rotation

from tendon_control.core.errors import InputError

BALL = '<sphere radius="0.02"/>'
FAR = (5.0, 0.0, 0.0)


def puck(folder, mass=1.0, body=BALL, sim=None, **surface):
    """A body that is free along x and z, and just touches a level surface."""
    parts = link("cart") + joint("x", "prismatic", "base cart", "1 0 0")
    parts += link("tip", mass, shape=body) + joint("z", "prismatic", "cart tip")
    keys = "tips: [tip]\n" + effort_motors("x", "z")
    surface = {"point": (0, 0, -0.02), "size": 1.0, **surface}
    return make_plant(folder, parts, keys, surface=surface, **(sim or {}))


def lone_object(folder, surface=None, **settings):
    """An object of 0.1 kg that the robot is far from."""
    parts = link("tip", 1.0) + joint("z", "prismatic", "base tip")
    return make_plant(folder, parts, surface=surface, object={"position": FAR, **settings})


@pytest.mark.parametrize(
    ("mass", "stiffness", "step"),
    [(0.002, 10, None), (0.002, 1e6, None), (1, 1e4, 1e-3), (1, 1e4, 5e-5), (50, 1e8, None)],
)
def test_a_weight_sinks_by_force_over_stiffness(tmp_path, mass, stiffness, step):
    critical = 2 * math.sqrt(stiffness * mass)
    plant = puck(tmp_path, mass, sim={"step": step}, stiffness=stiffness, damping=critical)
    log = hold(plant, [0, 0], 0.3)
    assert log["z/position"][-1] == pytest.approx(-mass * G / stiffness, rel=1e-4)
    assert log["tip/fz"][-1] == pytest.approx(-mass * G, rel=1e-4)


@pytest.mark.parametrize("damping", [0, 10, 60])
def test_a_weight_rings_as_on_a_spring_and_a_damper(tmp_path, damping):
    log = hold(puck(tmp_path, sim={"step": 1e-5}, stiffness=1e4, damping=damping), [0, 0], 0.15)
    t = PERIOD * np.arange(1, 151)
    decay = damping / 2
    rate = math.sqrt(1e4 - decay**2)
    left = np.exp(-decay * t) * (np.cos(rate * t) + decay / rate * np.sin(rate * t))
    assert -log["z/position"] * 1e4 / G == pytest.approx(1 - left, abs=0.01)


@pytest.mark.parametrize("friction", [0, 0.28, 1.2])
def test_friction_holds_up_to_coulombs_limit_and_then_slides(tmp_path, friction):
    plant = puck(tmp_path, friction=friction, damping=40)
    hold(plant, [0, 0], 0.5)
    assert abs(hold(plant, [0.95 * friction * G, 0], 1)["x/position"][-1]) < 1e-6
    log = hold(plant, [friction * G + 0.5, 0], 0.2)
    assert plant.velocities[0] == pytest.approx(0.5 * 0.2, rel=2e-3)
    assert log["tip/fx"][-1] == pytest.approx(-friction * log["tip/fz"][-1], abs=1e-4)


@pytest.mark.parametrize("stiffness", [1e5, 1e7, 1e9])
@pytest.mark.parametrize("mass", [0.005, 5])
def test_a_fast_slide_on_a_hard_surface_neither_lifts_nor_hops(tmp_path, stiffness, mass):
    motion = [{"at": 0.1, "duration": 0.1, "by": (0.03, 0, 0)}]
    damping = 2 * math.sqrt(stiffness * mass)
    held = {"joint_friction": {"x": 1e3}}
    plant = puck(tmp_path, mass, sim=held, stiffness=stiffness, damping=damping, motion=motion)
    log = hold(plant, [0, mass * G - 5], 0.25)
    assert log["tip/fz"][90:] == pytest.approx(-5, abs=0.01)
    assert log["tip/fx"][101:200] == pytest.approx(-0.28 * 5, abs=0.01)


def test_a_moving_surface_drags_and_a_changed_one_yields_anew(tmp_path):
    motion = [
        {"at": 0.2, "duration": 1.0, "by": (0.025, 0, 0)},
        {"at": 1.2, "duration": 0.1, "towards": 0.001, "stiffness_scale": 4},
    ]
    held = {"joint_friction": {"x": 100}}
    log = hold(puck(tmp_path, sim=held, friction=0.3, motion=motion), [0, 0], 3)
    sliding = slice(1000, 1200)
    assert log["tip/fx"][sliding] == pytest.approx(0.3 * log["tip/fz"][sliding], rel=1e-4)
    assert log["z/position"][sliding].mean() == pytest.approx(-G / 1e4, rel=2e-4)
    assert log["surface/x"][699] == pytest.approx(0.0125)
    assert log["z/position"][-1] == pytest.approx(0.001 - G / 4e4, rel=1e-3)


@pytest.mark.parametrize("surface", ["plane", "cylinder", "sphere"])
def test_each_surface_has_its_skin_at_its_point(tmp_path, surface):
    log = hold(puck(tmp_path, shape=surface, damping=200), [0, 0], 0.2)
    assert log["z/position"][-1] == pytest.approx(-G / 1e4, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "counts"),
    [
        ('<box size="0.1 0.2 0.04"/>', [4]),
        ('<cylinder radius="0.05" length="0.04"/>', [4, 5]),  # by MuJoCo's version
        ('<capsule radius="0.005" length="0.03"/>', [1]),
        ('<mesh filename="cube.stl" scale="0.05 -0.05 0.04"/>', [4]),
        ('<mesh filename="sheet.stl"/>', [3]),
        ('<mesh filename="millimetres.dae"/>', [4]),
    ],
)
def test_each_shape_ends_where_the_urdf_says(tmp_path, shape, counts):
    trimesh.creation.box().export(tmp_path / "cube.stl")
    collada = trimesh.creation.box((50, 50, 40)).export(file_type="dae").decode()
    in_millimetres = collada.replace("</asset>", '<unit meter="0.001" name="mm"/></asset>', 1)
    (tmp_path / "millimetres.dae").write_text(in_millimetres)
    corners = [(-0.1, -0.1, -0.02), (0.1, -0.1, -0.02), (0, 0.1, -0.02)]
    trimesh.Trimesh(corners, [(0, 1, 2)]).export(tmp_path / "sheet.stl")
    log = hold(puck(tmp_path, body=shape, damping=200), [0, 0], 0.2)
    points = -G / 1e4 / log["z/position"][-1]
    assert points == pytest.approx(round(points), abs=0.05)  # each of them is one spring
    assert round(points) in counts


def test_the_objects_in_a_mesh_file_stay_apart(tmp_path):
    legs = {f"leg{x}": trimesh.creation.box((0.1, 0.1, 0.04)) for x in (-0.1, 0.1)}
    for leg, x in zip(legs.values(), (-0.1, 0.1), strict=True):
        leg.apply_translation((x, 0, 0))
    trimesh.Scene(legs).export(tmp_path / "legs.obj")
    between = puck(tmp_path, body='<mesh filename="legs.obj"/>', shape="sphere")
    assert not hold(between, [0, 0], 0.1)["tip/fz"].any()


def test_a_damaged_mesh_is_named(tmp_path):
    (tmp_path / "pad.stl").write_text("no mesh")
    with pytest.raises(InputError, match=r"pad\.stl.*Save it as"):
        puck(tmp_path, body='<mesh filename="pad.stl"/>')


@pytest.mark.parametrize(("shape", "points"), [("sphere", 1), ("cylinder", 2), ("box", 4)])
def test_an_object_rests_on_its_support_and_then_falls(tmp_path, shape, points):
    lying = (math.pi / 2, 0, 0)
    plant = lone_object(tmp_path, shape=shape, length=0.08, rpy=lying, support_until=0.3)
    log = hold(plant, [0], 0.5)
    assert log["object/z"][299] == pytest.approx(-0.1 * G / (points * 3e4), rel=1e-3)
    assert log["object/supported"].tolist() == [1] * 300 + [0] * 200
    assert log["object/z"][-1] == pytest.approx(-G * 0.2**2 / 2, rel=2e-3)
    assert not log["object/grip"].any()
    turn = Rotation.from_quat([log[f"object/q{axis}"][-1] for axis in "xyzw"])
    assert turn.as_rotvec() == pytest.approx(lying, abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "inertia"),
    [
        ("sphere", 0.1 * 0.4 * 0.025**2),
        ("cylinder", 0.1 * (3 * 0.025**2 + 0.08**2) / 12),
        ("box", 0.1 * (0.05**2 + 0.08**2) / 12),
    ],
)
def test_a_push_gives_its_impulse_at_its_point(tmp_path, shape, inertia):
    push = {"at": 0.01, "duration": 0.02, "ramp": 0.005, "weights": (0.1, 0, 0)}
    pushes = [{**push, "point": (0, 0, 0.01)}]
    plant = lone_object(tmp_path, shape=shape, length=0.08, support_until=0, pushes=pushes)
    log = hold(plant, [0], 0.04)
    impulse = 0.1 * 0.1 * G * 0.015
    assert log["object/push_x"].max() == pytest.approx(0.1 * 0.1 * G)
    along_x, *_, about_y, _ = plant.data.joint("object").qvel
    assert along_x == pytest.approx(impulse / 0.1)
    assert about_y == pytest.approx(0.01 * impulse / inertia, rel=1e-3)


@pytest.mark.parametrize(("share", "spins"), [(0.9, False), (1.1, True)])
def test_a_patch_resists_spin_and_a_surface_is_in_series(tmp_path, share, spins):
    force = share * 0.5 * 0.8 * 0.002 * 0.1 * G / 0.02  # of a couple, 0.02 m apart
    pushes = [
        {"at": 0.2, "duration": 1, "ramp": 0, "force": (side * force, 0, 0), "point": (0, y, 0)}
        for side, y in ((1, -0.01), (-1, 0.01))
    ]
    table = {"point": (5, 0, -0.025), "friction": 0.8}
    plant = lone_object(tmp_path, table, friction=0.5, patch=0.002, support_until=0, pushes=pushes)
    log = hold(plant, [0], 0.3)
    assert log["object/z"][199] == pytest.approx(-0.1 * G * (1 / 3e4 + 1 / 1e4), rel=1e-3)
    assert log["object/grip"][199] == pytest.approx(0.1 * G, rel=1e-3)
    assert (log["object/qz"][-1] > 1e-3) == spins
    assert spins or abs(log["object/qz"][-1]) < 1e-4


def test_a_six_axis_sensor_feels_the_contacts_lever(tmp_path):
    parts = link("tip", 1.0) + joint("z", "prismatic", "base tip", xyz="0.3 0.2 0")
    parts += link("pad", shape=BALL) + joint("mount", "fixed", "tip pad", xyz="0.05 -0.01 0")
    keys = "tips: [tip]\nsensors: {force: {tip: {torques: true}}}\n" + effort_motors("z")
    table = {"point": (0, 0, -0.02), "size": 1.0, "damping": 200}
    hold(plant := make_plant(tmp_path, parts, keys, surface=table), [0], 0.2)
    assert plant.tip_torques[0] == pytest.approx(np.cross((0.05, -0.01, 0), (0, 0, -G)), abs=1e-4)
