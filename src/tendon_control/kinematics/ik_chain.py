"""Global inverse kinematics for one tip on a serial chain, the case that most calls are.

It is the search of `ik_search`, made faster: fixed links are folded away, every joint is
turned to move about its own z axis, and all matrices have six rows, so that their loops unroll.
"""

import math
from typing import Any

import numpy as np

from tendon_control.core.algebra import Triple, add3, clip, cross3, dot3, norm3, scale3
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.kinematics.ik_step import turn_between
from tendon_control.model.robot import FIXED, REVOLUTE, Records, Robot
from tendon_control.model.rotations import store_quaternion, store_rotation

SEGMENT = np.dtype(
    [
        ("kind", "i8"),  # of the joint at its far end; the last segment ends at the tip, FIXED
        ("dof", "i8"),  # the joint's position is ratio x Q[dof] + offset
        ("ratio", "f8"),
        ("offset", "f8"),
        ("position", "f8", (3,)),  # [m] of the far end, in the frame of the near one
        ("rotation", "f8", (3, 3)),
        ("origin", "f8", (3,)),  # [m] of the joint in the root frame, as last placed
        ("axis", "f8", (3,)),
    ],
    align=True,
)
VARIABLE = np.dtype(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("weight", "f8"),  # 1 if it turns, the chain's length squared if it slides; 0 if unused
        ("periodic", "?"),  # whether a whole turn changes nothing
        ("held", "?"),
        ("position", "f8"),
        ("best", "f8"),
        ("column", "f8", (6,)),  # of the Jacobian
    ],
    align=True,
)
_STATE = np.dtype(
    [
        ("wanted_position", "f8", (3,)),
        ("wanted_rotation", "f8", (3, 3)),
        ("position", "f8", (3,)),
        ("rotation", "f8", (3, 3)),
        ("lever", "f8"),  # [m/rad] what an orientation error weighs; 0 for a position alone
        ("least", "f8"),  # [m^2] the smallest squared error of this search
        ("error", "f8", (6,)),
        ("vector", "f8", (6,)),
        ("normal", "f8", (6, 6)),
    ],
    align=True,
)
BLOCK = 128  # samples, of which a restart takes the one whose tip is nearest to the target
_ITERATIONS = 50
_STRIKES = 3  # iterations without headway, after which another start is the better bet


def fold_chain(robot: Robot, link: int) -> Records:
    """Return the SEGMENTs from the root to `link`, for a robot without four-bars or loops."""
    rules = {int(rule["follower"]): rule for rule in robot.tree.couplings}
    rows, position, rotation = [], np.zeros(3), np.eye(3)
    for record in robot.tree.links[robot.chain(link)]:
        position, rotation = position + rotation @ record["position"], rotation @ record["rotation"]
        joint, ratio, offset = int(record["joint"]), 1.0, 0.0
        if joint < 0:
            continue
        while joint in rules:
            rule = rules[joint]
            offset += ratio * rule["offset"]
            joint, ratio = int(rule["leader"]), ratio * rule["ratio"]
        z = record["axis"]
        x = np.cross(np.eye(3)[np.abs(z).argmin()], z)
        x /= np.linalg.norm(x)
        about_z = np.column_stack([x, np.cross(z, x), z])
        rows.append((record["kind"], joint, ratio, offset, position, rotation @ about_z, 0, 0))
        position, rotation = np.zeros(3), about_z.T
    return np.array([*rows, (FIXED, 0, 0, 0, position, rotation, 0, 0)], SEGMENT)


@kernel
def sample_poses(chain: Records, variables: Records, samples: Floats) -> np.ndarray:
    """Return the tip's position and quaternion at each sample, shape (blocks, 7, BLOCK)."""
    poses = np.empty((len(samples) // BLOCK, 7, BLOCK), np.float32)
    states, quaternion = np.empty(1, _STATE), np.empty(4)
    state = states[0]
    for n in range(len(samples)):
        for i in range(len(variables)):
            variables[i].position = samples[n, i]
        _place(chain, variables, state)
        store_quaternion(quaternion, state.rotation)
        for part in range(7):
            value = state.position[part] if part < 3 else quaternion[part - 3]
            poses[n // BLOCK, part, n % BLOCK] = value
    return poses


@kernel
def search_chain(
    chain: Records,
    variables: Records,
    samples: Floats,
    poses: np.ndarray,
    length: float,
    couplings: Records,
    tolerance: float,
    restarts: int,
    targets: Floats,
    results: Floats,
) -> None:
    """Solve each row of `targets`, (n, 3) or (n, 7), as `ik_search.search_tree` does."""
    chain, variables, states = chain.copy(), variables.copy(), np.empty(1, _STATE)
    state, scores = states[0], np.empty(BLOCK, np.float32)
    for n in range(len(targets)):
        target, result = targets[n], results[n]
        turns = len(target) == 7 and not math.isnan(target[3])
        state.lever, state.least = 0.25 * length if turns else 0.0, math.inf
        for axis in range(3):
            state.wanted_position[axis] = target[axis]
        if turns:
            store_rotation(state.wanted_rotation, target[3:])
        for attempt in range(restarts + 1):
            sample = attempt % len(samples)
            if 0 < attempt <= len(poses):
                sample = _nearest(poses, attempt - 1, target, state.lever, scores)
            for i in range(len(variables)):
                variable, start = variables[i], samples[sample, i] if attempt else result[i]
                variable.position = variable.best if attempt and not variable.weight else start
                if attempt == 0:
                    variable.position = variable.best = clip(start, variable.low, variable.high)
            distance, angle = _descend(chain, variables, state, length, tolerance, False)
            if distance <= tolerance and angle <= tolerance:
                break
        else:
            for variable in variables:
                variable.position = variable.best
            distance, angle = _descend(chain, variables, state, length, tolerance, True)
        for i in range(len(variables)):
            variable = variables[i]
            near = variable.position
            if variable.periodic:
                near += math.tau * np.rint((result[i] - near) / math.tau)
            result[i] = near if variable.low <= near <= variable.high else variable.position
        for rule in couplings:
            result[rule.follower] = rule.ratio * result[rule.leader] + rule.offset
        result[-2], result[-1] = distance, angle


@lean_kernel
def _nearest(poses: np.ndarray, block: int, target: Floats, lever: float, scores: Any) -> int:
    """Return the block's best sample. With c = q . q', a small angle squared is 4 (1 - c^2)."""
    single = np.float32
    x, y, z = single(target[0]), single(target[1]), single(target[2])
    for k in range(BLOCK):
        dx, dy, dz = poses[block, 0, k] - x, poses[block, 1, k] - y, poses[block, 2, k] - z
        scores[k] = dx * dx + dy * dy + dz * dz
    if lever > 0.0:
        scale = 2.0 * lever / math.sqrt(dot3(target[3:], target[3:]) + target[6] * target[6])
        x, y, z = single(scale * target[3]), single(scale * target[4]), single(scale * target[5])
        w = single(scale * target[6])
        for k in range(BLOCK):
            c = poses[block, 3, k] * x + poses[block, 4, k] * y
            c += poses[block, 5, k] * z + poses[block, 6, k] * w
            scores[k] -= c * c
    best, least = 0, scores[0]
    for k in range(BLOCK):
        if scores[k] < least:
            best, least = k, scores[k]
    return block * BLOCK + best


@lean_kernel
def _descend(
    chain: Records, variables: Records, state: Any, length: float, tolerance: float, last: bool
) -> tuple[float, float]:
    """Iterate until the target is met or headway stops. Returns the errors [m], [rad].

    The `last` descent is towards a target out of reach, and is damped so as to settle there.
    """
    least, strikes, was_within = math.inf, 0, False
    limit = 4 * _ITERATIONS if last else _ITERATIONS
    for iteration in range(limit + 1):
        _place(chain, variables, state)
        gap, turn = add3(state.wanted_position, state.position, -1.0), (0.0, 0.0, 0.0)
        if state.lever > 0.0:
            turn = turn_between(state.wanted_rotation, state.rotation)
        distance, angle = norm3(gap), norm3(turn)
        square = distance * distance + (state.lever * angle) ** 2
        if square < state.least:
            state.least = square
            for variable in variables:
                variable.best = variable.position
        worst = max(distance, angle)
        if worst <= (tolerance if was_within else 0.5 * tolerance):
            break
        was_within = worst <= tolerance
        strikes += square > 0.8 * least
        least = min(least, square)
        if iteration == limit or (strikes == _STRIKES and not last):
            break
        for axis in range(3):
            state.error[axis], state.error[3 + axis] = gap[axis], state.lever * turn[axis]
        damping = length * math.sqrt(square) if last else 0.1 * square
        _linearise(chain, variables, state)
        _step(variables, state, damping + 1e-12 * length * length)
    return distance, angle


@lean_kernel
def _combine(x: Triple, y: Triple, z: Triple, a: float, b: float, c: float) -> Triple:
    return add3(add3(scale3(x, a), y, b), z, c)


@lean_kernel
def _place(chain: Records, variables: Records, state: Any) -> None:
    """Fill in each joint's origin and axis, and the tip's pose. x, y and z are a frame's axes."""
    x, y, z, origin = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)
    for k in range(len(chain)):
        segment = chain[k]
        p, r = segment.position, segment.rotation
        origin = add3(origin, _combine(x, y, z, p[0], p[1], p[2]), 1.0)
        x, y, z = (
            _combine(x, y, z, r[0, 0], r[1, 0], r[2, 0]),
            _combine(x, y, z, r[0, 1], r[1, 1], r[2, 1]),
            _combine(x, y, z, r[0, 2], r[1, 2], r[2, 2]),
        )
        if segment.kind == FIXED:
            break
        q = segment.ratio * variables[segment.dof].position + segment.offset
        if segment.kind == REVOLUTE:
            sine, cosine = math.sin(q), math.cos(q)
            x, y = add3(scale3(x, cosine), y, sine), add3(scale3(y, cosine), x, -sine)
        else:
            origin = add3(origin, z, q)
        for i in range(3):
            segment.origin[i], segment.axis[i] = origin[i], z[i]
    for i in range(3):
        state.position[i] = origin[i]
        state.rotation[i, 0], state.rotation[i, 1], state.rotation[i, 2] = x[i], y[i], z[i]


@lean_kernel
def _linearise(chain: Records, variables: Records, state: Any) -> None:
    for variable in variables:
        variable.held = variable.weight == 0.0
        for row in range(6):
            variable.column[row] = 0.0
    for k in range(len(chain) - 1):
        segment = chain[k]
        linear, angular = scale3(segment.axis, segment.ratio), (0.0, 0.0, 0.0)
        if segment.kind == REVOLUTE:
            arm = add3(state.position, segment.origin, -1.0)
            linear, angular = cross3(linear, arm), scale3(linear, state.lever)
        for i in range(3):
            variables[segment.dof].column[i] += linear[i]
            variables[segment.dof].column[3 + i] += angular[i]


@lean_kernel
def _step(variables: Records, state: Any, damping: float) -> None:
    """Move by W J' (J W J' + damping I)^-1 error. Joints that meet a stop stay on it."""
    for _ in range(len(variables)):
        _solve_normal(variables, state, damping)
        worst, excess, stop = -1, 0.0, 0.0
        for i in range(len(variables)):
            variable = variables[i]
            if not variable.held:
                goal = _goal(variable, state)
                allowed = clip(goal, variable.low, variable.high)
                if abs(goal - allowed) > excess:
                    worst, excess, stop = i, abs(goal - allowed), allowed
        if worst < 0:
            break
        variable = variables[worst]
        for row in range(6):
            state.error[row] -= variable.column[row] * (stop - variable.position)
        variable.position, variable.held = stop, True
    for variable in variables:
        if not variable.held:
            variable.position = _goal(variable, state)


@lean_kernel
def _goal(variable: Any, state: Any) -> float:
    """Return where the step takes a joint, a whole turn back if that brings it within limits."""
    change = 0.0
    for row in range(6):
        change += variable.column[row] * state.vector[row]
    goal = float(variable.position + variable.weight * change)
    if variable.periodic:
        if goal > variable.high and variable.low <= goal - math.tau <= variable.high:
            return goal - math.tau
        if goal < variable.low and variable.low <= goal + math.tau <= variable.high:
            return goal + math.tau
    return goal


@lean_kernel
def _solve_normal(variables: Records, state: Any, damping: float) -> None:
    """Set `vector` to (J W J' + damping I)^-1 error, by elimination, without the held joints."""
    normal, vector = state.normal, state.vector
    for r in range(6):
        vector[r] = state.error[r]
        for c in range(6):
            normal[r, c] = damping if r == c else 0.0
    for variable in variables:
        if not variable.held:
            column = scale3(variable.column, 1.0) + scale3(variable.column[3:], 1.0)
            weight = variable.weight
            for r in range(6):
                for c in range(6):
                    normal[r, c] += weight * column[r] * column[c]
    for k in range(6):
        inverse = normal[k, k] = 1.0 / normal[k, k]
        for r in range(k + 1, 6):
            share = normal[k, r] * inverse
            vector[r] -= share * vector[k]
            for c in range(r, 6):
                normal[r, c] -= share * normal[k, c]
    for k in range(5, -1, -1):
        for c in range(k + 1, 6):
            vector[k] -= normal[k, c] * vector[c]
        vector[k] *= normal[k, k]
