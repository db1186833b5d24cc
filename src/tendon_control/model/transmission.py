"""Build the tendons and the actuators from the robot file."""

import math

import numpy as np

from tendon_control.core.compiled import Bools, Floats
from tendon_control.core.files.yaml_file import Document
from tendon_control.model.mechanism import Mechanism
from tendon_control.model.names import index_of
from tendon_control.model.robot import Actuator, Routing, Tendons
from tendon_control.model.routing import build_routing
from tendon_control.model.routing import crossed_joints as crossed_joints
from tendon_control.model.schema import RobotFile
from tendon_control.model.transmission_settings import ActuatorSettings, TendonSettings

# For what the robot file leaves out.
_DAMPING_PER_STIFFNESS = 2e-4  # [s] of a tendon
_TENDON_SPEED = 0.1  # [m/s] of a motor that winds tendons
_ACCELERATION_PER_SPEED = 200  # [1/s] so a motor reaches its top speed in 5 ms
_POSITION_LAG = 0.002  # [s] of a motor that is commanded a position


def build_transmission(
    mechanism: Mechanism, file: RobotFile, document: Document
) -> tuple[Tendons, tuple[Actuator, ...]]:
    """Return the tendons, and the actuators: the file's own, then a servo for whatever has none.

    Args:
        mechanism: The joints and links.
        file: The robot file, checked against its schema.
        document: That file as it was read, for messages.

    Raises:
        InputError: If a name is unknown, a tendon crosses no joint, or motors conflict.
    """
    routing = build_routing(mechanism, file, document)
    for name, crossed in zip(file.tendons, crossed_joints(mechanism.tree, routing).T, strict=True):
        is_users = ("tendons", name) in document.places  # an MJCF's own may be mere drawing
        if not crossed.any() and (is_users or file.tendons[name].motor):
            raise document.error(("tendons", name), "crosses no joint. Route it over at least one.")
    motors = _with_default_servos(mechanism, file, document, routing)
    winding = _winding(motors, file, document)
    _check_directions(motors, _crossed_dofs(mechanism, routing) @ (winding != 0), document)
    routing.length_at_zero[:] += winding @ np.array([motor.zero for motor in motors.values()])
    given = file.tendons.values()
    lowest, highest = np.array([tendon.tension for tendon in given]).reshape(-1, 2).T.copy()
    tendons = Tendons(
        names=tuple(file.tendons),
        routing=routing,
        winding=winding,
        stiffness=np.array([tendon.stiffness for tendon in given], dtype=float),
        damping=np.array([_damping(tendon) for tendon in given], dtype=float),
        lowest=lowest,
        highest=highest,
        wrap=np.array([tendon.wrap for tendon in given], dtype=float),
    )
    greatest_pulls = np.abs(tendons.winding).T @ tendons.highest
    actuators = tuple(
        _actuator(name, motor, pull, mechanism)
        for (name, motor), pull in zip(motors.items(), greatest_pulls, strict=True)
    )
    return tendons, actuators


def _damping(tendon: TendonSettings) -> float:
    """Return a tendon's damping [N s/m], as given or by default."""
    return _DAMPING_PER_STIFFNESS * tendon.stiffness if tendon.damping is None else tendon.damping


def _winding(motors: dict[str, ActuatorSettings], file: RobotFile, document: Document) -> Floats:
    """Return (T, A) the length of each tendon that is reeled in per length that a motor moves."""
    names = tuple(file.tendons)
    winding = np.zeros((len(names), len(motors)))
    for column, (name, motor) in enumerate(motors.items()):
        key = ("actuators", name, "tendons")
        wound = motor.tendons
        ratios = wound if isinstance(wound, dict) else dict.fromkeys(wound, 1.0)
        for tendon, ratio in ratios.items():
            row = index_of(tendon, names, "tendon", document, key)
            if winding[row].any() or not file.tendons[tendon].motor or ratio == 0:
                raise document.error(
                    key, f"'{tendon}' is passive, wound twice or by 0. Give it one motor and ratio."
                )
            winding[row, column] = motor.direction * ratio
    return winding


def _crossed_dofs(mechanism: Mechanism, routing: Routing) -> Bools:
    """Return (d, T) booleans: whether a tendon crosses a degree of freedom or a follower of it."""
    crossed = crossed_joints(mechanism.tree, routing)
    for coupling in mechanism.tree.couplings[::-1]:
        crossed[coupling.leader] |= crossed[coupling.follower]
    return crossed[: len(mechanism.dofs)]


def _check_directions(
    motors: dict[str, ActuatorSettings], pulls: Bools, document: Document
) -> None:
    """Refuse a backward motor among motors that brace each other, as only forward ones do that.

    `pulls` (d, A) says whether a motor's tendons bear on a degree of freedom.
    """
    for (name, motor), its_dofs in zip(motors.items(), pulls.T, strict=True):
        sharing = pulls[:, pulls[its_dofs].any(axis=0)]
        if motor.direction < 0 and sharing.shape[1] > sharing.any(axis=1).sum():
            raise document.error(
                ("actuators", name, "direction"),
                "cannot be -1 for a motor that pulls against other motors, as it would keep no "
                "co-contraction. Reverse this one in its driver.",
            )


def _with_default_servos(
    mechanism: Mechanism, file: RobotFile, document: Document, routing: Routing
) -> dict[str, ActuatorSettings]:
    """Return the file's motors by name, and after them a servo for whatever nothing else holds."""
    driven = _driven_joints(mechanism, file, document)
    wound = {tendon for motor in file.actuators.values() for tendon in motor.tendons}
    servos = [
        (name, ActuatorSettings(type="lead_screw", tendons=[name]))
        for name, tendon in file.tendons.items()
        if tendon.motor and name not in wound
    ]
    has_tendon = np.asarray(_crossed_dofs(mechanism, routing).any(axis=1))
    for dof, name in enumerate(mechanism.dofs):
        has_spring = name in file.joints and file.joints[name].spring
        if not (has_tendon[dof] or has_spring or name in driven):
            servos.append((name, ActuatorSettings(type="geared_joint", joint=name)))

    motors = dict(file.actuators)
    for name, servo in servos:
        if name in motors:
            raise document.error(
                ("actuators", name),
                "is named after a joint or tendon that it does not drive. Rename it.",
            )
        motors[name] = servo
    if not motors and mechanism.dofs:
        raise document.error(("actuators",), "nothing drives this robot. Add a motor.")
    return motors


def _driven_joints(mechanism: Mechanism, file: RobotFile, document: Document) -> set[str]:
    """Return the joints that the file's motors drive. Each must be a degree of freedom."""
    driven: set[str] = set()
    for name, motor in file.actuators.items():
        if motor.joint:
            key = ("actuators", name, "joint")
            index_of(motor.joint, mechanism.dofs, "independent joint", document, key)
            if motor.joint in driven:
                raise document.error(key, f"'{motor.joint}' has a motor already. Keep one.")
            driven.add(motor.joint)
    return driven


def _actuator(name: str, motor: ActuatorSettings, pull: float, mechanism: Mechanism) -> Actuator:
    """Fill in a motor's defaults. `pull` [N] is what its tendons bear at their most tension."""
    if motor.joint:
        limits = mechanism.limits
        joint = mechanism.dofs.index(motor.joint)
        default_speed = limits.velocity[joint]
        # A homing switch lies at the end of the travel, so a soft limit must not move that end.
        default_travel = (float(limits.hard_lower[joint]), float(limits.hard_upper[joint]))
        effort = limits.effort[joint]
    else:
        joint = -1
        default_speed = _TENDON_SPEED
        default_travel = (-math.inf, math.inf)
        effort = pull
    per_geared_radian = {
        "lead_screw": (motor.lead or 0.0) / math.tau,
        "spool": motor.radius or 0.0,
        "geared_joint": 1.0,
    }[motor.type]
    per_radian = per_geared_radian / motor.ratio
    speed = float(motor.speed or default_speed)
    effort_driven = motor.control == "effort"
    default_lag = 0.0 if effort_driven else _POSITION_LAG
    return Actuator(
        name=name,
        joint=joint,
        effort_driven=effort_driven,
        speed=speed,
        acceleration=motor.acceleration or _ACCELERATION_PER_SPEED * speed,
        travel=motor.travel or default_travel,
        effort=float(effort),
        lag=default_lag if motor.lag is None else motor.lag,
        step=math.tau * per_radian / motor.steps_per_turn if motor.steps_per_turn else 0.0,
        per_radian=per_radian,
        settings=motor,
    )
