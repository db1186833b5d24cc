"""Global inverse kinematics for one tip on a serial chain, which is what most calls ask for.

Like `ik_search`, it descends from the seed and then from random samples of the joints' ranges. The
tip's pose at each sample is known in advance. So each of the first restarts looks through one
block of samples, and begins at the one that puts the tip nearest to the target.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tendon_control.core.algebra import clip, store3
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.core.records import One, Record, RecordArray
from tendon_control.kinematics.ik_chain import ChainDof, ChainTask, SerialChain, place_chain
from tendon_control.kinematics.ik_chain_step import descend_chain
from tendon_control.kinematics.ik_inputs import has_orientation
from tendon_control.kinematics.ik_problem import LEVER_SHARE
from tendon_control.kinematics.ik_search import TargetMiss
from tendon_control.model.robot import Coupling
from tendon_control.model.rotations import store_quaternion, store_rotation

BLOCK_SIZE = 128  # samples, of which a restart takes the best

# One number for each sample of a block. Single precision is enough to rank them, and twice as many
# fit in a vector instruction.
_PerSample = Annotated[NDArray[np.float32], (BLOCK_SIZE,)]


class SampleBlock(Record):
    """The tip's pose at each of BLOCK_SIZE samples, in the root link's frame."""

    x: _PerSample  # [m] its position
    y: _PerSample
    z: _PerSample
    qx: _PerSample  # its orientation, as a unit quaternion
    qy: _PerSample
    qz: _PerSample
    qw: _PerSample


class ChainSearch(NamedTuple):
    """All that `search_chain` needs. None of it is changed, so threads can share it."""

    chain: SerialChain
    couplings: RecordArray[Coupling]  # all of the robot's, each in a fixed ratio
    samples: Floats  # [rad or m] (blocks x BLOCK_SIZE, d) where restarts may begin
    blocks: RecordArray[SampleBlock]  # the tip's poses there, from `sample_tip_poses`
    tolerance: float  # [m] and [rad]
    restarts: int  # the most for one target


# A kernel cannot read a class's attribute.
_TASK_DTYPE = ChainTask.dtype
_BLOCK_DTYPE = SampleBlock.dtype


@kernel
def sample_tip_poses(chain: SerialChain, samples: Floats) -> RecordArray[SampleBlock]:
    """Return the tip's pose at each of `samples` [rad or m] (blocks x BLOCK_SIZE, d).

    The chain is left at the last of them.
    """
    blocks = np.empty(len(samples) // BLOCK_SIZE, _BLOCK_DTYPE)
    tasks = np.empty(1, _TASK_DTYPE)
    quaternion = np.empty(4)
    for sample in range(len(samples)):
        for i in range(len(chain.dofs)):
            chain.dofs[i].position = samples[sample, i]
        task = tasks[0]
        place_chain(chain, task)
        store_quaternion(quaternion, task.rotation)
        block = blocks[sample // BLOCK_SIZE]
        k = sample % BLOCK_SIZE
        block.x[k], block.y[k], block.z[k] = task.position
        block.qx[k], block.qy[k], block.qz[k], block.qw[k] = quaternion
    return blocks  # type: ignore[return-value]


@kernel
def search_chain(
    search: ChainSearch, targets: Floats, solutions: Floats, misses: RecordArray[TargetMiss]
) -> None:
    """Solve N targets. For one that cannot be met, give the nearest pose found.

    Args:
        search: The chain and the search's limits.
        targets: (N, 3) or (N, 7) In each row x, y, z [m] or x, y, z, qx, qy, qz, qw, in the root
            link's frame.
        solutions: [rad or m] (N, n) On entry each row starts with its seed (d,). On return it
            holds every joint's position.
        misses: (N,) Overwritten.
    """
    shared = search.chain
    chain = SerialChain(shared.segments.copy(), shared.dofs.copy(), shared.length)
    tasks: One[ChainTask] = np.empty(1, _TASK_DTYPE)  # type: ignore[assignment]
    scores = np.empty(BLOCK_SIZE, np.float32)
    for row in range(len(targets)):
        solution = solutions[row]
        _start_at_seed(chain.dofs, solution)
        distance, angle = _solve_target(search, chain, tasks, targets[row], scores)
        _store_solution(chain.dofs, search.couplings, solution)
        misses[row].distance = distance
        misses[row].angle = angle


@lean_kernel
def _solve_target(
    search: ChainSearch,
    chain: SerialChain,
    tasks: One[ChainTask],
    target: Floats,
    scores: NDArray[np.float32],
) -> tuple[float, float]:
    """Move `chain` to one target, and return the distance [m] and the angle [rad] that remain.

    `chain` is this call's own copy of the search's. `tasks` and `scores` are working space.
    """
    task = tasks[0]
    tolerance = search.tolerance
    _set_target(task, target, chain.length)
    for attempt in range(search.restarts + 1):
        if attempt > 0:
            sample = attempt % len(search.samples)
            if attempt <= len(search.blocks):
                block = attempt - 1
                nearest = _nearest_sample(search.blocks[block], target, task.lever, scores)
                sample = block * BLOCK_SIZE + nearest
            _start_at_sample(chain.dofs, search.samples[sample])
        distance, angle = descend_chain(chain, task, tolerance, settle=False)
        if distance <= tolerance and angle <= tolerance:
            return distance, angle
    for dof in chain.dofs:
        dof.position = dof.best
    return descend_chain(chain, task, tolerance, settle=True)


@lean_kernel
def _set_target(task: ChainTask, target: Floats, chain_length: float) -> None:
    """Begin a task for a target, (3,) or (7,), on a chain of this length [m]."""
    task.least_cost = math.inf
    task.lever = 0.0
    store3(task.wanted_position, target)
    if has_orientation(target):
        task.lever = LEVER_SHARE * chain_length
        store_rotation(task.wanted_rotation, target[3:])


@lean_kernel
def _start_at_seed(dofs: RecordArray[ChainDof], seed: Floats) -> None:
    """Put every joint at its seed, within its limits. That is also the best pose so far."""
    for i in range(len(dofs)):
        dof = dofs[i]
        dof.position = clip(seed[i], dof.low, dof.high)
        dof.best = dof.position


@lean_kernel
def _start_at_sample(dofs: RecordArray[ChainDof], sample: Floats) -> None:
    """Put the joints that the solver moves at a sample (d,). The others stay at their seed."""
    for i in range(len(dofs)):
        if dofs[i].weight != 0.0:
            dofs[i].position = sample[i]


@lean_kernel
def _nearest_sample(
    block: SampleBlock, target: Floats, lever: float, scores: NDArray[np.float32]
) -> int:
    """Return the place in a block of the sample whose tip is nearest to the target.

    The cost is distance^2 + (lever angle)^2. With c the dot product of the two unit quaternions, a
    small angle squared is 4 (1 - c^2). So samples are ranked by distance^2 - (2 lever c)^2.

    Args:
        block: The tip's pose in each sample.
        target: (3,) or (7,) x, y, z [m] and perhaps qx, qy, qz, qw, in the root link's frame.
        lever: [m] the distance that counts as much as one radian; 0 ignores the orientation.
        scores: (BLOCK_SIZE,) scratch space, which is overwritten.
    """
    x = np.float32(target[0])
    y = np.float32(target[1])
    z = np.float32(target[2])
    for k in range(BLOCK_SIZE):
        dx = block.x[k] - x
        dy = block.y[k] - y
        dz = block.z[k] - z
        scores[k] = dx * dx + dy * dy + dz * dz
    if lever > 0.0:
        qx, qy, qz, qw = target[3:]
        scale = 2.0 * lever / math.sqrt(qx * qx + qy * qy + qz * qz + qw * qw)
        scaled_x = np.float32(scale * qx)
        scaled_y = np.float32(scale * qy)
        scaled_z = np.float32(scale * qz)
        scaled_w = np.float32(scale * qw)
        for k in range(BLOCK_SIZE):
            alignment = block.qx[k] * scaled_x + block.qy[k] * scaled_y
            alignment += block.qz[k] * scaled_z + block.qw[k] * scaled_w
            scores[k] -= alignment * alignment
    nearest = 0
    least = scores[0]
    for k in range(BLOCK_SIZE):
        if scores[k] < least:
            nearest = k
            least = scores[k]
    return nearest


@lean_kernel
def _store_solution(
    dofs: RecordArray[ChainDof], couplings: RecordArray[Coupling], solution: Floats
) -> None:
    """Overwrite the seed in `solution` (n,) with every joint's position.

    A periodic joint is moved by whole turns to be nearest to its seed, if its limits allow that.
    """
    for i in range(len(dofs)):
        dof = dofs[i]
        near_seed = dof.position
        if dof.periodic:
            near_seed += math.tau * np.rint((solution[i] - near_seed) / math.tau)
        solution[i] = near_seed if dof.low <= near_seed <= dof.high else dof.position
    for rule in couplings:
        solution[rule.follower] = rule.ratio * solution[rule.leader] + rule.offset
