"""The robot as it truly is in the simulator: its file, altered by the `sim` keys."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Floats
from tendon_control.model.robot import Robot, Tendons


def true_robot(robot: Robot, sim: SimSettings) -> Robot:
    """Return a copy of the robot with the masses, damping, friction and tendons of `sim`."""
    mass_scales = _mass_scales(robot, sim)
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
        tendons=_stiffened_tendons(robot, sim.tendon_stiffness_scale),
    )


def _mass_scales(robot: Robot, sim: SimSettings) -> Floats:
    """Return each link's true mass over its mass in the file, (links,)."""
    if isinstance(sim.mass_scale, dict):
        return _replaced(np.ones(len(robot.links)), robot.links, sim.mass_scale)
    return np.full(len(robot.links), sim.mass_scale)


def _stiffened_tendons(robot: Robot, scale: float) -> Tendons:
    """Return the tendons with their stiffness and damping scaled, and their preloads [N] kept."""
    tendons = robot.tendons
    preloads = np.array([tendon.preload for tendon in robot.settings.tendons.values()])
    spared_stretch = (1 - 1 / scale) * preloads / tendons.stiffness  # [m] at the preload
    lengths = tendons.routing.length_at_zero + spared_stretch
    return dataclasses.replace(
        tendons,
        routing=tendons.routing._replace(length_at_zero=lengths),
        stiffness=scale * tendons.stiffness,
        damping=scale * tendons.damping,
    )


def _replaced(values: Floats, names: Sequence[str], changes: Mapping[str, float]) -> Floats:
    """Return the values, one for each name, with those that `changes` names replaced."""
    return np.array([changes.get(name, value) for name, value in zip(names, values, strict=True)])
