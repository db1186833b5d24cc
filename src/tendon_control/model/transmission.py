"""Build the tendons and the actuators from the robot file."""

import math

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.files.yaml_file import Document
from tendon_control.model.mechanism import Mechanism
from tendon_control.model.names import index_of
from tendon_control.model.robot import Actuator, PathPoint, Routing, Tendons, Tree
from tendon_control.model.schema import ActuatorSettings, RobotFile


def build_transmission(
    mechanism: Mechanism, file: RobotFile, document: Document
) -> tuple[Tendons, tuple[Actuator, ...]]:
    """Return the tendons, and the actuators: the file's own, then a servo for whatever has none."""
    routing = _routing(mechanism, file, document)
    motors = _with_default_servos(mechanism, file, document, routing)
    names, each = tuple(file.tendons), list(file.tendons.values())
    winding = np.zeros((len(names), len(motors)))
    for column, (name, motor) in enumerate(motors.items()):
        wound = (
            motor.tendons if isinstance(motor.tendons, dict) else dict.fromkeys(motor.tendons, 1.0)
        )
        key = ("actuators", name, "tendons")
        for tendon, ratio in wound.items():
            row = index_of(tendon, names, "tendon", document, key)
            if winding[row].any() or not each[row].motor or ratio == 0:
                raise document.error(
                    key, f"'{tendon}' is passive, wound twice or by 0. Give it one motor and ratio."
                )
            winding[row, column] = ratio
    tendons = Tendons(
        names=names,
        routing=routing,
        winding=winding,
        stiffness=np.array([t.stiffness for t in each], dtype=float),
        damping=np.array([2e-4 * t.stiffness if t.damping is None else t.damping for t in each]),
        lowest=np.array([t.tension[0] for t in each], dtype=float),
        highest=np.array([t.tension[1] for t in each], dtype=float),
        wrap=np.array([t.wrap for t in each], dtype=float),
    )
    pulls = np.abs(winding).T @ tendons.highest
    actuators = tuple(
        _actuator(name, motor, pull, mechanism)
        for (name, motor), pull in zip(motors.items(), pulls, strict=True)
    )
    return tendons, actuators


def crossed_joints(tree: Tree, routing: Routing) -> np.ndarray:
    """Return (n, T) booleans: whether a tendon runs over a joint."""
    crossed = routing.arms != 0
    for start, end in zip(routing.points, routing.points[1:], strict=False):
        first, second = int(start["link"]), int(end["link"])
        while start["tendon"] == end["tendon"] and first != second:
            first, second = sorted((first, second))  # parents come first: climb from the later
            if (joint := tree.links["joint"][second]) >= 0:
                crossed[joint, start["tendon"]] = True
            second = int(tree.links["parent"][second])
    return crossed


def _routing(mechanism: Mechanism, file: RobotFile, document: Document) -> Routing:
    arms = np.zeros((len(mechanism.joints), len(file.tendons)))
    length, points = np.zeros(len(file.tendons)), []
    for column, (name, tendon) in enumerate(file.tendons.items()):
        for joint, arm in tendon.moment_arms.items():
            key = ("tendons", name, "moment_arms", joint)
            arms[index_of(joint, mechanism.joints, "moving joint", document, key), column] = arm
        at_zero = []
        for link_name, point in tendon.path:
            link = index_of(link_name, mechanism.links, "link", document, ("tendons", name, "path"))
            points.append((column, link, point))
            at_zero.append(_in_root_at_zero(mechanism.tree, link, np.array(point)))
        length[column] = sum(map(math.dist, at_zero, at_zero[1:]))
        length[column] -= tendon.preload / tendon.stiffness
    routing = Routing(arms, np.array(points, PathPoint.dtype), length)
    for name, crossed in zip(file.tendons, crossed_joints(mechanism.tree, routing).T, strict=True):
        if not crossed.any():
            raise document.error(("tendons", name), "crosses no joint. Route it over at least one.")
    return routing


def _in_root_at_zero(tree: Tree, link: int, point: Floats) -> Floats:
    while link > 0:
        record = tree.links[link]
        point, link = record["position"] + record["rotation"] @ point, record["parent"]
    return point


def _with_default_servos(
    mechanism: Mechanism, file: RobotFile, document: Document, routing: Routing
) -> dict[str, ActuatorSettings]:
    motors, driven = dict(file.actuators), set()
    for name, motor in motors.items():
        key = ("actuators", name, "joint")
        if motor.joint:
            index_of(motor.joint, mechanism.dofs, "independent joint", document, key)
            if motor.joint in driven:
                raise document.error(key, f"'{motor.joint}' has a motor already. Keep one.")
            driven.add(motor.joint)
    wound = {tendon for motor in motors.values() for tendon in motor.tendons}
    servos = [
        (name, ActuatorSettings(type="lead_screw", tendons=[name]))
        for name, tendon in file.tendons.items()
        if tendon.motor and name not in wound
    ]
    held = np.asarray(crossed_joints(mechanism.tree, routing).any(axis=1))
    for coupling in mechanism.tree.couplings[::-1]:
        held[coupling["leader"]] |= held[coupling["follower"]]
    servos += [
        (name, ActuatorSettings(type="geared_joint", joint=name))
        for name, has_tendon in zip(mechanism.dofs, held, strict=False)
        if not (has_tendon or name in driven or (name in file.joints and file.joints[name].spring))
    ]
    for name, servo in servos:
        if motors.setdefault(name, servo) is not servo:
            raise document.error(
                ("actuators", name),
                "is named after a joint or tendon that it does not drive. Rename it.",
            )
    if not motors and mechanism.dofs:
        raise document.error(("actuators",), "nothing drives this robot. Add a motor.")
    return motors


def _actuator(name: str, motor: ActuatorSettings, pull: float, mechanism: Mechanism) -> Actuator:
    joint, limits = mechanism.dofs.index(motor.joint) if motor.joint else -1, mechanism.limits
    speed, travel, effort = 0.1, (-math.inf, math.inf), pull
    if motor.joint:
        speed, effort = limits.velocity[joint], limits.effort[joint]
        travel = float(limits.lower[joint]), float(limits.upper[joint])
    per_radian = {
        "lead_screw": (motor.lead or 0.0) / math.tau,
        "spool": motor.radius or 0.0,
        "geared_joint": 1.0,
    }[motor.type] / motor.ratio
    effort_driven, speed = motor.control == "effort", float(motor.speed or speed)
    default_lag = 0.0 if effort_driven else 0.002
    return Actuator(
        name=name,
        joint=joint,
        effort_driven=effort_driven,
        speed=speed,
        acceleration=motor.acceleration or 200 * speed,
        travel=motor.travel or travel,
        effort=float(effort),
        lag=default_lag if motor.lag is None else motor.lag,
        step=math.tau * per_radian / motor.steps_per_turn if motor.steps_per_turn else 0.0,
        per_radian=per_radian,
        settings=motor,
    )
