"""MuJoCo itself: a model in the making, and the compiled one in the form that kernels drive.

A call through MuJoCo's Python bindings costs as much as a small robot's physics. So kernels call
its C functions by their addresses, and share its arrays in place.

Sizes: B bodies, P contact pairs, V velocities.
"""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import mujoco
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic
from scipy.spatial.transform import Rotation

from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.errors import InputError

# How much harder a contact is along its surface than across it. MuJoCo's friction lets a loaded
# contact creep, and this brings that under a micrometre a second.
_FRICTION_HARDNESS = 1e6
_COLLISION_TOLERANCE = 1e-9  # [m] MuJoCo's 1 um would be 0.1 N of noise on a surface of 1e5 N/m
_LONGEST_REASON = 200  # characters of MuJoCo's own message that are shown


class Stages(NamedTuple):
    """The addresses of the C functions that make up a physics step, in their order."""

    position: int  # places the bodies and tendons, and finds the contacts
    velocity: int
    acceleration: int  # as it would be without constraints
    constraint: int  # solves for the forces of contacts, couplings, limits and friction
    body_forces: int  # sums the outside forces on each body
    integrate: int


class Engine(NamedTuple):
    """An MjModel and its MjData, which must outlive this. Vectors are in the root link's frame."""

    model: int  # its address
    data: int  # its address
    stages: Stages
    step: float  # [s]
    positions: Floats  # [rad or m] `qpos`. Up to the free object's, its indices are those of V
    velocities: Floats  # [rad/s or m/s] (V,) `qvel`
    joint_forces: Floats  # [N m or N] (V,) to apply: `qfrc_applied`
    pushes: Floats  # [N, N m] (B, 6) the force and torque to apply at each centre of mass
    rotations: Floats  # (B, 3, 3) each body's axes as columns
    twists: Floats  # [rad/s, m/s] (B, 6) `cvel`
    wrenches: Floats  # [N m, N] (B, 6) on each body from outside: `cfrc_ext`
    wrench_origins: Floats  # [m] (B, 3) a root body's row is where its tree's wrenches act
    equalities: Floats  # (equalities, 11) `eq_data`
    pair_references: Floats  # (P, 2) `solref`
    pair_impedances: Floats  # (P, 5) `solimp`
    mocap_positions: Floats  # [m] (mocap bodies, 3)
    path_lengths: Floats  # [m] `ten_length`
    path_slopes: Floats  # [m/rad] `ten_J`, flat


def new_spec(gravity: Floats, step: float) -> Any:
    """Return an empty MjSpec with the settings that hold at finger scale.

    Args:
        gravity: [m/s^2] (3,) in the root link's frame, which is MuJoCo's world frame.
        step: [s] of the physics.
    """
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    spec.compiler.inertiafromgeom = mujoco.mjtInertiaFromGeom.mjINERTIAFROMGEOM_FALSE
    option = spec.option
    option.gravity = gravity
    option.timestep = step
    option.integrator = mujoco.mjtIntegrator.mjINT_EULER
    option.solver = mujoco.mjtSolver.mjSOL_NEWTON
    option.jacobian = mujoco.mjtJacobian.mjJAC_DENSE
    option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    option.impratio = _FRICTION_HARDNESS
    option.ccd_tolerance = _COLLISION_TOLERANCE
    # Several points in a flat contact, and no islands, which only cost time at this size. A version
    # in which either is the default has no such flag.
    option.enableflags |= int(getattr(mujoco.mjtEnableBit, "mjENBL_MULTICCD", 0))
    option.disableflags |= int(getattr(mujoco.mjtDisableBit, "mjDSBL_ISLAND", 0))
    return spec


def compile_spec(spec: Any, path: Path) -> Any:
    """Return the MjModel, or raise InputError with MuJoCo's reason and the robot's `path`."""
    try:
        return spec.compile()
    except (ValueError, mujoco.FatalError) as error:
        reason = " ".join(str(error).split()).removeprefix("Error: ")
        raise InputError(
            f"{path}: MuJoCo refuses the robot: {reason[:_LONGEST_REASON]}. Correct its model, or "
            "run it with --hardware sim."
        ) from None


def new_engine(model: Any, data: Any) -> Engine:
    """Return the kernels' view of an MjModel and its MjData."""
    return Engine(
        model=model._address,
        data=data._address,
        stages=_find_stages(),
        step=float(model.opt.timestep),
        positions=data.qpos,
        velocities=data.qvel,
        joint_forces=data.qfrc_applied,
        pushes=data.xfrc_applied,
        rotations=data.xmat.reshape(-1, 3, 3),
        twists=data.cvel,
        wrenches=data.cfrc_ext,
        wrench_origins=data.subtree_com,
        equalities=model.eq_data,
        pair_references=model.pair_solref,
        pair_impedances=model.pair_solimp,
        mocap_positions=data.mocap_pos,
        path_lengths=data.ten_length,
        path_slopes=data.ten_J.reshape(-1),
    )


def quaternion(rotation: Floats) -> Floats:
    """Return a (3, 3) rotation as MuJoCo's quaternion (w, x, y, z)."""
    return np.roll(Rotation.from_matrix(np.array(rotation)).as_quat(), 1)


def quaternion_along(direction: Floats) -> Floats:
    """Return MuJoCo's quaternion of a frame whose z is along a direction (3,)."""
    result = np.zeros(4)
    mujoco.mju_quatZ2Vec(result, np.array(direction, dtype=float))
    return result


@cache
def _find_stages() -> Stages:
    """Look the functions up through one of the bindings' modules, which links the library."""
    library = ctypes.CDLL(mujoco._functions.__file__)
    functions = (
        library.mj_fwdPosition,
        library.mj_fwdVelocity,
        library.mj_fwdAcceleration,
        library.mj_fwdConstraint,
        library.mj_rnePostConstraint,
        library.mj_Euler,
    )
    return Stages(*(ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions))


@intrinsic
def _call_address(_typing_context: Any, function: Any, model: Any, data: Any) -> Any:
    """Call `void function(mjModel*, mjData*)`. With plain addresses, callers can be cached."""

    def generate(_context: Any, builder: Any, _signature: Any, addresses: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, pointer])
        callee = builder.inttoptr(addresses[0], kind.as_pointer())
        builder.call(callee, [builder.inttoptr(address, pointer) for address in addresses[1:]])

    return types.void(function, model, data), generate


@lean_kernel
def run_stage(engine: Engine, stage: int) -> None:
    """Have MuJoCo run one of `engine.stages`."""
    _call_address(stage, engine.model, engine.data)  # type: ignore[call-arg]  # Numba adds one
