"""A compiled model, with its elements' names and the part of it that is the robot."""

from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from tendon_control.model.mjcf.compiler import compile_model, parse_model
from tendon_control.model.mjcf.notes import ModelNotes
from tendon_control.model.names import unused_name

WORLD = 0  # the id of the world's body, which becomes the root link
_OBJECTS = {
    "body": ("mjOBJ_BODY", "body_parentid"),
    "joint": ("mjOBJ_JOINT", "jnt_type"),
    "geom": ("mjOBJ_GEOM", "geom_type"),
    "site": ("mjOBJ_SITE", "site_bodyid"),
    "mesh": ("mjOBJ_MESH", "mesh_vertnum"),
    "tendon": ("mjOBJ_TENDON", "tendon_num"),
    "actuator": ("mjOBJ_ACTUATOR", "actuator_trntype"),
    "equality": ("mjOBJ_EQUALITY", "eq_type"),
    "sensor": ("mjOBJ_SENSOR", "sensor_type"),
    "flex": ("mjOBJ_FLEX", "flex_dim"),
    "key": ("mjOBJ_KEY", "key_time"),
}


def kind_of(enumeration: str, value: int) -> str:
    """Return the last word of one of MuJoCo's constants: `hinge` for mjtJoint's mjJNT_HINGE."""
    return str(getattr(mujoco, enumeration)(int(value)).name).rpartition("_")[2].lower()


class CompiledModel:
    """What MuJoCo makes of an MJCF file. Elements go by MuJoCo's ids.

    Attributes:
        model: The MjModel.
        notes: What is left out so far. The readers of its parts add to it.
        mesh_files: The files of those meshes that a URDF can use as they are, by name.
        names: By kind of element, such as `body`, each one's name. One without gets its kind and
            its id, as in `body3`.
        bodies: The robot's bodies, the world first and each after its parent.
        joints: The robot's hinges and slides.

    Raises:
        InputError: If it cannot be compiled.
    """

    def __init__(self, path: Path) -> None:
        self.notes = ModelNotes(path)
        spec, self.mesh_files = parse_model(path, self.notes)
        self.name = str(spec.modelname) if spec.modelname != "MuJoCo Model" else path.stem
        self.model = model = compile_model(spec, path)
        self._data = mujoco.MjData(model)
        self.names = {kind: self._names_of(kind) for kind in _OBJECTS}
        self.bodies = self._robots_bodies()
        self.joints = []
        for joint in np.flatnonzero(np.isin(model.jnt_bodyid, self.bodies)).tolist():
            kind = kind_of("mjtJoint", model.jnt_type[joint])
            if kind in ("hinge", "slide"):
                self.joints.append(joint)
            else:
                self.note(f"held still, as a {kind} joint is not supported", "joint", joint)

    def note(self, what_happens: str, kind: str, element: int) -> None:
        """Note what happens to an element that is not taken as it stands."""
        self.notes.add(what_happens, kind, self.names[kind][element])

    def reference(self, joint: int) -> float:
        """Return a joint's `ref` [rad or m]: its position in the pose that the file draws."""
        return float(self.model.qpos0[self.model.jnt_qposadr[joint]])

    def posed(self, positions: dict[int, float]) -> Any:
        """Return the MjData with these joints' positions [rad or m], and the others as drawn.

        It has the bodies' poses and the tendons' lengths, and holds until the next call.
        """
        self._data.qpos[:] = self.model.qpos0
        self._data.qpos[self.model.jnt_qposadr[list(positions)]] = list(positions.values())
        mujoco.mj_kinematics(self.model, self._data)
        mujoco.mj_comPos(self.model, self._data)
        mujoco.mj_tendon(self.model, self._data)
        return self._data

    def _names_of(self, kind: str) -> list[str]:
        constant, array = _OBJECTS[kind]
        object_type = getattr(mujoco.mjtObj, constant)
        count = len(getattr(self.model, array))
        given = [mujoco.mj_id2name(self.model, object_type, index) for index in range(count)]
        taken = set(given)
        return [name or unused_name(f"{kind}{index}", taken) for index, name in enumerate(given)]

    def _robots_bodies(self) -> list[int]:
        """Return all but the trees that are loose: free or moved by mocap, and not articulated.

        Where any joint has a motor or any tendon a site, a loose tree with neither is an object
        too, however many joints it has.
        """
        model = self.model
        tree_of = model.body_rootid
        joint_trees = tree_of[model.jnt_bodyid]
        is_free = model.jnt_type == int(mujoco.mjtJoint.mjJNT_FREE)
        loose = {*joint_trees[is_free], *tree_of[model.body_mocapid >= 0]}
        articulated = set(joint_trees[~is_free])
        on_joint = model.actuator_trntype == int(mujoco.mjtTrn.mjTRN_JOINT)
        is_site = model.wrap_type == int(mujoco.mjtWrap.mjWRAP_SITE)
        driven = set(joint_trees[model.actuator_trnid[on_joint, 0]])
        driven |= set(tree_of[model.site_bodyid[model.wrap_objid[is_site]]])
        left_out = loose - (articulated & driven or articulated)
        for tree in sorted(left_out):
            self.note("left out, as part of the scene", "body", tree)
        return [body for body in range(model.nbody) if tree_of[body] not in left_out]
