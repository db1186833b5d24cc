"""The balance of a system of bodies and tendons: A f + w = 0 (the paper's eq. 3).

f lists what each connection transmits, then the tensions. Moments are taken about the system's
middle, and every torque is divided by the system's size. So all of f and w is in newtons, and
no result depends on where the system stands or on how large it is.
"""

from dataclasses import dataclass

import numpy as np

from tendon_control.analysis.problem import WORLD, Connection, ForceProblem, Vector
from tendon_control.core.compiled import Floats


@dataclass(frozen=True)
class Statics:
    """The matrices of a problem with n bodies, s entries in f and q motors."""

    problem: ForceProblem
    balance: Floats  # (6 n, s): A. Each body has a force, then a moment
    load: Floats  # (6 n,): w
    stiffness: Floats  # (s,): the diagonal of K [N/m]
    motors: dict[str, list[int]]  # the entries of f that each motor reels in
    wrenches: dict[str, Floats]  # (6, s): from f to a connection's force [N] and torque [N m]
    tendons: dict[str, int]  # each tendon's entry in f
    middle: Floats  # (3,) [m]
    size: float  # [m]

    @property
    def selection(self) -> Floats:
        """S, shape (s, q): a column for each motor, with ones in the rows of its tendons."""
        matrix = np.zeros((len(self.stiffness), len(self.motors)))
        for column, entries in enumerate(self.motors.values()):
            matrix[entries, column] = 1.0
        return matrix


def assemble(problem: ForceProblem) -> Statics:
    """Build the matrices."""
    points = np.array(
        [connection.point for connection in problem.connections.values()]
        + [point for tendon in problem.tendons.values() for _, point in tendon.path]
    )
    middle = points.mean(axis=0)
    spread = float(np.linalg.norm(points - middle, axis=1).max())
    size = spread if spread > 1e-9 else 1.0
    bases = {name: _transmitted(connection) for name, connection in problem.connections.items()}
    count = sum(basis.shape[1] for basis in bases.values()) + len(problem.tendons)
    rows = {name: index for index, name in enumerate([*problem.moving_bodies, WORLD])}
    balance, load = np.zeros((len(rows), 6, count)), np.zeros((len(rows), 6))

    def shift(point: Vector) -> Floats:
        """Return G = [[I, 0], [c x, I]], which carries a wrench from `point` to the middle."""
        matrix = np.eye(6)
        matrix[3:, :3] = np.cross(np.eye(3), (point - middle) / size)
        return matrix

    stiffness: list[float] = []
    wrenches = {}
    for name, connection in problem.connections.items():
        wrench = np.zeros((6, count))
        wrench[:, len(stiffness) : len(stiffness) + bases[name].shape[1]] = bases[name]
        balance[rows[connection.bodies[0]]] += shift(connection.point) @ wrench
        balance[rows[connection.bodies[1]]] -= shift(connection.point) @ wrench
        wrench[3:] *= size
        wrenches[name] = wrench
        linear = connection.stiffness.linear or problem.stiffness.linear
        angular = connection.stiffness.angular or problem.stiffness.angular
        stiffness += [linear if part[:3].any() else angular / size**2 for part in bases[name].T]

    tendons: dict[str, int] = {}
    motors: dict[str, list[int]] = {}
    for name, tendon in problem.tendons.items():
        tendons[name] = entry = len(stiffness)
        stiffness.append(tendon.stiffness or problem.stiffness.tendon)
        for (body, point), pull in zip(tendon.path, _pulls(tendon.path), strict=True):
            balance[rows[body], :, entry] += shift(point)[:, :3] @ pull
        if tendon.motor is not False:
            motors.setdefault(name if tendon.motor is True else tendon.motor, []).append(entry)

    for item in problem.loads:
        wrench = np.concatenate([item.force, np.divide(item.torque, size)])
        load[rows[item.body]] += shift(item.point) @ wrench if item.point else wrench
    return Statics(
        problem=problem,
        balance=balance[:-1].reshape(-1, count),
        load=load[:-1].ravel(),
        stiffness=np.array(stiffness),
        motors=motors,
        wrenches=wrenches,
        tendons=tendons,
        middle=middle,
        size=size,
    )


def _transmitted(connection: Connection) -> Floats:
    """Return H', shape (6, k): orthonormal wrenches that span what the connection can bear."""
    every, none = np.eye(3), np.zeros((0, 3))
    across = np.linalg.svd([connection.axis])[2][1:] if connection.axis else none
    forces, torques = every, across
    if connection.type == "slider":
        forces, torques = across, every
    elif connection.type == "weld":
        torques = every
    elif connection.spin_friction:
        torques = np.array([connection.normal])
    if connection.friction == 0:  # a cone without width would leave the barrier no inside
        forces = np.array([connection.normal])
        torques = none if connection.spin_friction else torques
    basis = np.zeros((6, len(forces) + len(torques)))
    basis[:3, : len(forces)], basis[3:, len(forces) :] = forces.T, torques.T
    return basis


def _pulls(path: list[tuple[str, Vector]]) -> Floats:
    """Return the force on each point per newton of tension: minus the gradient of the length.

    That is the sum of the unit vectors to its neighbours. The paper's appendix normalises after
    adding, which lets a tendon push the system as a whole.
    """
    spans = np.diff([point for _, point in path], axis=0)
    spans /= np.linalg.norm(spans, axis=1, keepdims=True)
    pulls = np.zeros((len(path), 3))
    pulls[:-1] += spans
    pulls[1:] -= spans
    return pulls
