"""The robot as it truly is in the simulator: its file, altered by the `sim` keys."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Floats
from tendon_control.model.robot import Robot, Tendons


def true_robot(robot: Robot, sim: SimSettings) -> Robot:
    """Return a copy of the robot with the masses, damping, friction and tendons of `sim`."""
    mass_scales = _scales(sim.mass_scale, robot.links)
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


def _scales(given: float | dict[str, float], names: Sequence[str]) -> Floats:
    """Return a factor for each name, from one for all or from some by name."""
    if isinstance(given, dict):
        return _replaced(np.ones(len(names)), names, given)
    return np.full(len(names), given)


def _true_tendons(robot: Robot, sim: SimSettings) -> Tendons:
    """Return the tendons with arms, stiffness and damping scaled, and their preloads [N] kept."""
    tendons = robot.tendons
    scale = sim.tendon_stiffness_scale
    arms = tendons.routing.arms.copy()
    arms *= _scales(sim.moment_arm_scale, tendons.names)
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
