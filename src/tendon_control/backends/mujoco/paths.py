"""The tendons' paths as MuJoCo's spatial tendons, so that it finds their lengths and moment arms.

The shared drive adds the stretch, the friction and the motors. Before each step it is handed the
tangent of every path, in the form of a tendon with constant moment arms.
"""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tendon_control.backends.mujoco.engine import Engine, quaternion_along, run_stage
from tendon_control.backends.mujoco.shapes import add_geom
from tendon_control.core.compiled import Floats, Ints, lean_kernel
from tendon_control.core.records import Record, RecordArray
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import CYLINDER, PathPoint, Routing

_LENGTH_TOLERANCE = 1e-6  # [m] between MuJoCo's length of a tendon and ours
_log = logging.getLogger(__name__)


class PathBranch(Record):
    """One unbroken run of a tendon, which is one spatial tendon in MuJoCo."""

    tendon: int  # the index of the robot's tendon
    row: int  # its index in the Engine's `path_lengths`
    share: float  # of the tendon's tension that it carries


class PathSlope(Record):
    """How one branch lengthens with one joint."""

    branch: int
    joint: int  # its index in the robot's joints
    place: int  # in the Engine's `path_slopes`


class Paths(NamedTuple):
    """The tendons' geometry, for kernels."""

    given: Routing  # the robot's own
    tangent: Routing  # without points, and equal to `given` in the present pose
    branches: RecordArray[PathBranch]
    slopes: RecordArray[PathSlope]


def add_paths(spec: Any, routing: Routing, bodies: Sequence[Any]) -> None:
    """Add a spatial tendon for each branch of each path.

    Args:
        spec: The MjSpec.
        routing: Where the robot's tendons run.
        bodies: (L,) each link's MjsBody.
    """
    for number, points in enumerate(_branches(routing)):
        tendon = spec.add_tendon(name=f"path{number}")
        for place, point in enumerate(points):
            name = f"path{number}_{place}"
            if point.wrap["kind"]:
                tendon.wrap_geom(name, _add_wrap(name, point.wrap, bodies))
            bodies[point.link].add_site(name=name, pos=point.position)
            tendon.wrap_site(name)


def index_paths(model: Any, routing: Routing, joints: Ints) -> Paths:
    """Return the paths of a compiled MjModel. `joints` (n,) has the index of each velocity."""
    runs = _branches(routing)
    branches = PathBranch.array(
        len(runs),
        tendon=[points[-1].tendon for points in runs],
        row=[model.tendon(f"path{number}").id for number in range(len(runs))],
        share=[points[-1].share for points in runs],
    )
    joint_of_velocity = {velocity: joint for joint, velocity in enumerate(joints.tolist())}
    found = [
        (branch, joint_of_velocity[velocity], place)
        for branch, row in enumerate(branches["row"].tolist())
        for place, velocity in _stored_slopes(model, row)
        if velocity in joint_of_velocity
    ]
    branch, joint, place = np.reshape(found, (-1, 3)).T
    slopes = PathSlope.array(len(found), branch=branch, joint=joint, place=place)
    tangent = Routing(routing.arms.copy(), PathPoint.array(0), routing.length_at_zero.copy())
    return Paths(routing, tangent, branches, slopes)


def warn_of_other_lengths(engine: Engine, paths: Paths, pose: Kinematics) -> None:
    """Warn if MuJoCo routes a tendon another way than we do, in the `pose` that both are in."""
    run_stage(engine, engine.stages.position)
    branches = paths.branches
    travel = paths.given.length_at_zero + pose.joint_positions @ paths.given.arms
    lengths = branches["share"] * engine.path_lengths[branches["row"]]
    np.subtract.at(travel, branches["tendon"], lengths)
    errors = abs(travel - pose.tendon_map()[0])
    if (errors > _LENGTH_TOLERANCE).any():
        _log.warning(
            "%s: in MuJoCo the tendon '%s' starts %.2g m off its length here, as it passes a "
            "wrap on the other side. Check the wrap's side, and use MuJoCo 4 or newer.",
            pose.robot.path,
            pose.robot.tendons.names[errors.argmax()],
            errors.max(),
        )


def _branches(routing: Routing) -> list[RecordArray[PathPoint]]:
    """Return the points of each unbroken run."""
    starts = np.flatnonzero(routing.points["share"] == 0).tolist()
    ends = [*starts[1:], len(routing.points)]
    runs = [routing.points[start:end] for start, end in zip(starts, ends, strict=False)]
    return [points for points in runs if len(points) > 1]


def _add_wrap(name: str, wrap: Any, bodies: Sequence[Any]) -> str:
    """Add the geom of a `Wrap`, and return the name of its side site, or "" if it has none."""
    body = bodies[wrap["link"]]
    radius = wrap["radius"]
    if wrap["kind"] == CYLINDER:  # to a tendon it is endless, whatever its length
        geom = add_geom(body, name, "cylinder", (radius, radius), pos=wrap["center"])
        geom.quat = quaternion_along(wrap["axis"])
    else:
        add_geom(body, name, "sphere", (radius,), pos=wrap["center"])
    if wrap["side_link"] < 0:
        return ""
    return str(bodies[wrap["side_link"]].add_site(name=f"{name}_side", pos=wrap["side"]).name)


def _stored_slopes(model: Any, row: int) -> list[tuple[int, int]]:
    """Return the place in the flat `ten_J` and the velocity's index, for a tendon's entries."""
    if not hasattr(model, "ten_J_colind"):  # it is dense before MuJoCo 3.6
        return [(row * model.nv + velocity, velocity) for velocity in range(model.nv)]
    first = int(model.ten_J_rowadr[row])
    velocities = model.ten_J_colind[first : first + model.ten_J_rownnz[row]]
    return list(enumerate(velocities.tolist(), start=first))


@lean_kernel
def set_tangents(engine: Engine, paths: Paths, joints: Ints) -> None:
    """Bring `paths.tangent` up to date with MuJoCo's lengths L and their slopes J = dL/dq.

    A path's moment arms are -J, and its travel is the length at zero less L.

    Args:
        engine: With the bodies placed.
        paths: Its `tangent` is overwritten.
        joints: (n,) the index of each joint's position.
    """
    arms = paths.tangent.arms
    offsets: Floats = paths.tangent.length_at_zero
    for tendon in range(len(offsets)):
        offsets[tendon] = paths.given.length_at_zero[tendon]
    for branch in paths.branches:
        offsets[branch.tendon] -= branch.share * engine.path_lengths[branch.row]
    for slope in paths.slopes:
        tendon = paths.branches[slope.branch].tendon
        arms[slope.joint, tendon] = paths.given.arms[slope.joint, tendon]
    for slope in paths.slopes:
        branch = paths.branches[slope.branch]
        arm = -branch.share * engine.path_slopes[slope.place]
        arms[slope.joint, branch.tendon] += arm
        offsets[branch.tendon] -= arm * engine.positions[joints[slope.joint]]
