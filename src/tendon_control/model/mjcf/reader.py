"""Join the parts of a compiled model into a URDF and the keys of a robot file."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tendon_control.model.mjcf.compiled import CompiledModel, kind_of
from tendon_control.model.mjcf.links import write_urdf
from tendon_control.model.mjcf.motors import ModelMotor, read_motors
from tendon_control.model.mjcf.notes import ModelNotes
from tendon_control.model.mjcf.tendons import Keys, TendonWriter, motor_keys
from tendon_control.model.mjcf.ties import coupling_keys, loop_keys, read_ties

# What a robot file cannot say: the array of MjModel, the element that it is of, and the attribute.
_UNSUPPORTED = (
    ("body_gravcomp", "body", "gravcomp"),
    ("jnt_stiffnesspoly", "joint", "nonlinear stiffness"),
    ("jnt_springyield", "joint", "springyield"),
    ("tendon_stiffnesspoly", "tendon", "nonlinear stiffness"),
    ("tendon_dampingpoly", "tendon", "nonlinear damping"),
    ("tendon_springyield", "tendon", "springyield"),
    ("tendon_frictionloss", "tendon", "frictionloss"),
    ("tendon_capnum", "tendon", "capstan friction"),
    ("tendon_armature", "tendon", "armature"),
    ("actuator_delay", "actuator", "delay"),
    ("actuator_damping", "actuator", "damping"),
    ("actuator_armature", "actuator", "armature"),
)


class ReadModel(NamedTuple):
    """An MJCF model, in the terms in which any other robot is given."""

    urdf: str
    keys: Keys  # of a robot file, which the user's own then add to or replace
    notes: ModelNotes  # not yet logged


def read_mjcf(path: Path, wanted_sites: Collection[str]) -> ReadModel:
    """Compile an MJCF file, and return the robot in it.

    Args:
        path: The model, or a scene that includes it.
        wanted_sites: Names that must become links if they are sites.

    Raises:
        InputError: If it is broken or too large, or lacks a mesh that collides.
    """
    compiled = CompiledModel(path)
    names = compiled.names["joint"]
    motors = read_motors(compiled)
    ties = read_ties(compiled, motors.of_joint)
    loops = loop_keys(compiled, ties, motors.of_joint)
    passive = {name for loop in loops.values() for name in loop["passive"]}
    dofs = [joint for joint in compiled.joints if joint not in ties and names[joint] not in passive]
    for joint in sorted(motors.of_joint.keys() - set(dofs)):
        actuator = motors.of_joint.pop(joint).actuator
        compiled.note("left out, as its joint follows others", "actuator", actuator)

    writer = TendonWriter(compiled, has_motors=bool(motors.of_joint or motors.of_tendon))
    couples = {tie.element for tie in ties.values() if tie.kind == "tendon"}
    for tendon in range(compiled.model.ntendon):
        if tendon not in couples:
            writer.add(tendon, motors.of_tendon.get(tendon))
        elif tendon in motors.of_tendon:
            actuator = motors.of_tendon[tendon].actuator
            compiled.note("left out, as its tendon cannot move", "actuator", actuator)
    actuators = _actuators(compiled, motors.of_joint, writer.actuators)
    if not (actuators or any(keys.get("motor", True) for keys in writer.tendons.values())):
        actuators = {names[dof]: {"type": "geared_joint", "joint": names[dof]} for dof in dofs}

    _note_unsupported(compiled)
    keys = {
        "gravity": compiled.model.opt.gravity.tolist(),
        "home": _home(compiled),
        "joints": _springs(compiled),
        "couplings": coupling_keys(compiled, ties),
        "loops": loops,
        "tendons": writer.tendons,
        "actuators": actuators,
    }
    return ReadModel(write_urdf(compiled, motors.of_joint, wanted_sites), keys, compiled.notes)


def _actuators(compiled: CompiledModel, of_joint: dict[int, ModelMotor], of_tendons: Keys) -> Keys:
    """Return the section `actuators` in the model's order, given the entries of the tendons'."""
    names = compiled.names
    entries = dict(of_tendons)
    for joint, motor in of_joint.items():
        entry = {"type": "geared_joint", "joint": names["joint"][joint], **motor_keys(motor)}
        entries[names["actuator"][motor.actuator]] = entry
    return {name: entries[name] for name in names["actuator"] if name in entries}


def _home(compiled: CompiledModel) -> dict[str, float]:
    """Return the keyframe `home`, or else the pose that the file draws, within the limits."""
    model = compiled.model
    keyframes = compiled.names["key"]
    pose = model.key_qpos[keyframes.index("home")] if "home" in keyframes else model.qpos0
    home = {}
    for joint in compiled.joints:
        position = pose[model.jnt_qposadr[joint]]
        if position:
            ends = model.jnt_range[joint] if model.jnt_limited[joint] else (position, position)
            home[compiled.names["joint"][joint]] = float(np.clip(position, *ends))
    return home


def _springs(compiled: CompiledModel) -> dict[str, Any]:
    """Return the section `joints`, which holds the joints' springs."""
    model = compiled.model
    joints = {}
    for joint in compiled.joints:
        stiffness = float(model.jnt_stiffness[joint])
        if stiffness > 0:
            spring = {
                "stiffness": stiffness,
                "rest": float(model.qpos_spring[model.jnt_qposadr[joint]]),
            }
            joints[compiled.names["joint"][joint]] = {"spring": spring}
        elif stiffness < 0:
            compiled.note("its negative stiffness is left out", "joint", joint)
    return joints


def _note_unsupported(compiled: CompiledModel) -> None:
    """Note all that no part of the reader looks at."""
    model = compiled.model
    for array, kind, attribute in _UNSUPPORTED:
        for element, values in enumerate(getattr(model, array, ())):
            if np.any(values):
                compiled.note(f"its {attribute} is left out", kind, element)
    for joint in compiled.joints:
        dof = model.jnt_dofadr[joint]
        if hasattr(model, "dof_dampingpoly") and model.dof_dampingpoly[dof].any():
            compiled.note("its nonlinear damping is left out", "joint", joint)
        if model.dof_armature[dof] and kind_of("mjtJoint", model.jnt_type[joint]) == "slide":
            compiled.note("its armature is left out", "joint", joint)
    for flex in range(model.nflex):
        compiled.note("left out, as it is not rigid", "flex", flex)
    for sensor in range(model.nsensor):
        compiled.note("not read, as the robot file says what is measured", "sensor", sensor)
    if model.opt.density or model.opt.viscosity:
        compiled.notes.add("left out", "the fluid of <option>")
    if model.nplugin:
        compiled.notes.add("left out", "the plugins of <extension>")
