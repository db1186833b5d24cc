"""The robot as it truly is in the simulator: its file, altered by the `sim` keys."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Floats
from tendon_control.model.robot import Robot


def true_robot(robot: Robot, sim: SimSettings) -> Robot:
    """Return the robot with the masses, friction and tendons that `sim` gives it."""
    if isinstance(sim.mass_scale, dict):
        scales = _replaced(np.ones(len(robot.links)), robot.links, sim.mass_scale)
    else:
        scales = np.full(len(robot.links), sim.mass_scale)
    links = robot.tree.links.copy()
    links["mass"] *= scales
    loops = robot.tree.loops.copy()
    loops["damping"] = _replaced(loops["damping"], list(robot.settings.loops), sim.joint_damping)
    tendons, stiffer = robot.tendons, sim.tendon_stiffness_scale
    preloads = np.array([tendon.preload for tendon in robot.settings.tendons.values()])
    lengths = tendons.routing.length_at_zero + (1 - 1 / stiffer) * preloads / tendons.stiffness
    return dataclasses.replace(
        robot,
        bodies=tuple(
            dataclasses.replace(body, mass=scale * body.mass, inertia=scale * body.inertia)
            for body, scale in zip(robot.bodies, scales, strict=True)
        ),
        tree=robot.tree._replace(links=links, loops=loops),
        damping=_replaced(robot.damping, robot.joints, sim.joint_damping),
        friction=_replaced(robot.friction, robot.joints, sim.joint_friction),
        tendons=dataclasses.replace(
            tendons,
            routing=tendons.routing._replace(length_at_zero=lengths),
            stiffness=stiffer * tendons.stiffness,
            damping=stiffer * tendons.damping,
        ),
    )


def _replaced(values: Floats, names: Sequence[str], changes: Mapping[str, float]) -> Floats:
    return np.array([changes.get(name, value) for name, value in zip(names, values, strict=True)])
