"""The robot as it truly is in the simulator: its file, altered by the `sim` keys."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tendon_control.backends.world.presets import with_preset
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import place_links
from tendon_control.kinematics.tendons import route_tendons
from tendon_control.model.robot import Robot, Tendons
from tendon_control.model.urdf import Link


def true_robot(robot: Robot, sim: SimSettings) -> Robot:
    """Return a copy of the robot with the lengths, masses, friction and tendons of `sim`."""
    sim = with_preset(sim, robot)
    length_scales = by_name(sim.link_length_scale, robot.links, 1.0)
    if (length_scales != 1).any():
        robot = _with_lengths(robot, length_scales)
    mass_scales = by_name(sim.mass_scale, robot.links, 1.0)
    bodies = tuple(
        dataclasses.replace(body, mass=scale * body.mass, inertia=scale * body.inertia)
        for body, scale in zip(robot.bodies, mass_scales, strict=True)
    )
    links = robot.tree.links.copy()
    links["mass"] *= mass_scales
    loops = robot.tree.loops.copy()
    loops["damping"] = _replaced(loops["damping"], list(robot.settings.loops), sim.joint_damping)
    return dataclasses.replace(
        robot,
        bodies=bodies,
        tree=robot.tree._replace(links=links, loops=loops),
        damping=_replaced(robot.damping, robot.joints, sim.joint_damping),
        friction=_replaced(robot.friction, robot.joints, sim.joint_friction),
        tendons=_true_tendons(robot, sim),
    )


def by_name(given: float | Mapping[str, float], names: Sequence[str], default: float) -> Floats:
    """Return a value for each name, from one for all, or from some by name and a default."""
    if isinstance(given, Mapping):
        return _replaced(np.full(len(names), default), names, given)
    return np.full(len(names), float(given))


def named_parts(sim: SimSettings, robot: Robot) -> Iterator[tuple[str, str, Sequence[str], str]]:
    """Yield each name that a key of `sim` gives, as (key, name, the valid names, their kind)."""
    tendon_keys = "moment_arm_scale tendon_slack tension_gain tension_bias tension_drift"
    for keys, valid, kind in (
        ("mass_scale link_length_scale", robot.links, "link"),
        (tendon_keys, robot.tendons.names, "tendon"),
        ("backlash", robot.names_of("actuator"), "actuator"),
        ("joint_offset joint_gain joint_drift", robot.dofs, "independent joint"),
        ("joint_damping", (*robot.joints, *robot.settings.loops), "moving joint"),
        ("joint_friction", robot.joints, "moving joint"),
    ):
        for key in keys.split():
            if isinstance(given := getattr(sim, key), dict):
                yield from ((key, name, valid, kind) for name in given)


def _with_lengths(robot: Robot, scales: Floats) -> Robot:
    """Return the robot with all that each link carries moved from its origin by a factor (L,).

    That is the next joints, its centre of mass, its shapes, its tendon guides and its loops' ends.
    Shapes and pulleys keep their size, and tendons their tension with all joints at zero.
    """
    links = robot.tree.links.copy()
    parent_scales = scales[links["parent"]]  # the root has no position to scale
    links["position"] *= parent_scales[:, None]
    links["center"] *= scales[:, None]
    loops = robot.tree.loops.copy()
    loops["position"] *= scales[loops["link"]][..., None]
    points = robot.tendons.routing.points.copy()
    points["position"] *= scales[points["link"]][:, None]
    wraps = points["wrap"]
    wraps["center"] *= scales[wraps["link"]][:, None]
    wraps["side"] *= scales[wraps["side_link"]][:, None]
    routing = robot.tendons.routing._replace(points=points)
    scaled = dataclasses.replace(
        robot,
        bodies=tuple(map(_scaled_link, robot.bodies, scales, parent_scales)),
        tree=robot.tree._replace(links=links, loops=loops),
        tendons=dataclasses.replace(robot.tendons, routing=routing),
    )
    lengths = routing.length_at_zero + _travel_at_zero(robot) - _travel_at_zero(scaled)
    tendons = dataclasses.replace(robot.tendons, routing=routing._replace(length_at_zero=lengths))
    return dataclasses.replace(scaled, tendons=tendons)


def _scaled_link(body: Link, scale: float, parent_scale: float) -> Link:
    """Return a link with its own points moved by one factor, and its joint by its parent's."""
    joint = body.joint
    if joint is not None:
        joint = dataclasses.replace(joint, position=parent_scale * joint.position)
    shapes = tuple(
        dataclasses.replace(shape, position=scale * shape.position) for shape in body.collisions
    )
    return dataclasses.replace(body, joint=joint, center=scale * body.center, collisions=shapes)


def _travel_at_zero(robot: Robot) -> Floats:
    """Return each tendon's travel [m] (T,) with every joint at zero, and any loops left open."""
    frames = Kinematics(robot).frames
    frames.q[:] = 0.0
    place_links(robot.tree, frames)
    travel = np.zeros(len(robot.tendons.names))
    arms = np.zeros((len(travel), len(robot.joints)))
    route_tendons(robot.tree, robot.tendons.routing, frames, travel, arms)
    return travel


def _true_tendons(robot: Robot, sim: SimSettings) -> Tendons:
    """Return the tendons with arms, stiffness and damping scaled, and their preloads [N] kept."""
    tendons = robot.tendons
    scale = sim.tendon_stiffness_scale
    arms = tendons.routing.arms.copy()
    arms *= by_name(sim.moment_arm_scale, tendons.names, 1.0)
    preloads = np.array([tendon.preload for tendon in robot.settings.tendons.values()])
    spared_stretch = (1 - 1 / scale) * preloads / tendons.stiffness  # [m] at the preload
    lengths = tendons.routing.length_at_zero + spared_stretch
    return dataclasses.replace(
        tendons,
        routing=tendons.routing._replace(arms=arms, length_at_zero=lengths),
        stiffness=scale * tendons.stiffness,
        damping=scale * tendons.damping,
    )


def _replaced(values: Floats, names: Sequence[str], changes: Mapping[str, float]) -> Floats:
    """Return the values, one for each name, with those that `changes` names replaced."""
    return np.array([changes.get(name, value) for name, value in zip(names, values, strict=True)])
