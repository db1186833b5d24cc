"""The balance of a system of bodies and tendons: A f + w = 0 (Bicchi and Prattichizzo, eq. 3).

f lists what each connection transmits, then the tensions. Moments are taken about the system's
middle, and every torque is divided by the system's size. So all of f and w is in newtons, and
no result depends on where the system stands or on how large it is.
"""

from dataclasses import dataclass

import numpy as np

from tendon_control.analysis.problem import WORLD, Connection, ForceProblem, Vector
from tendon_control.core.compiled import Floats

_POINT_SIZE = 1e-9  # [m] a system that is smaller than this is one point, and is not scaled


@dataclass(frozen=True)
class Statics:
    """The matrices of a problem with n moving bodies, s entries in f and q motors.

    Vectors are in the world frame.

    Attributes:
        problem: What they were built from.
        balance: (6 n, s) A. Each body has three rows of force, then three of moment.
        load: [N] (6 n,) w.
        stiffness: [N/m] (s,) the diagonal of K, with a spring for each entry of f.
        motors: By motor, the entries of f that it reels in.
        wrenches: By connection, the (6, s) map from f to its force [N] and torque [N m].
        tendons: By tendon, its entry in f.
        middle: [m] (3,) the point about which moments are taken.
        size: [m] the distance from there to the furthest point, by which torques are divided.
    """

    problem: ForceProblem
    balance: Floats
    load: Floats
    stiffness: Floats
    motors: dict[str, list[int]]
    wrenches: dict[str, Floats]
    tendons: dict[str, int]
    middle: Floats
    size: float

    @property
    def selection(self) -> Floats:
        """S, shape (s, q): a column for each motor, with ones in the rows of its tendons."""
        matrix = np.zeros((len(self.stiffness), len(self.motors)))
        for column, entries in enumerate(self.motors.values()):
            matrix[entries, column] = 1.0
        return matrix


def assemble(problem: ForceProblem) -> Statics:
    """Return the matrices of a problem that `load_problem` has checked."""
    middle, size = _middle_and_size(problem)
    bases = {name: _transmitted(connection) for name, connection in problem.connections.items()}
    entries = sum(basis.shape[1] for basis in bases.values()) + len(problem.tendons)
    bodies = [*problem.moving_bodies, WORLD]  # the world's rows are filled in, but not returned
    balance = {body: np.zeros((6, entries)) for body in bodies}
    stiffness: list[float] = []  # grows by one for each entry of f

    def to_middle(point: Vector) -> Floats:
        """Return G = [[I, 0], [c x, I]], which carries a wrench from `point` to the middle."""
        matrix = np.eye(6)
        matrix[3:, :3] = np.cross(np.eye(3), (point - middle) / size)
        return matrix

    wrenches = {}
    for name, connection in problem.connections.items():
        basis = bases[name]
        first_entry = len(stiffness)
        wrench = np.zeros((6, entries))
        wrench[:, first_entry : first_entry + basis.shape[1]] = basis
        about_middle = to_middle(connection.point) @ wrench
        first_body, second_body = connection.bodies
        balance[first_body] += about_middle
        balance[second_body] -= about_middle
        wrench[3:] *= size
        wrenches[name] = wrench
        linear = connection.stiffness.linear or problem.stiffness.linear
        angular = connection.stiffness.angular or problem.stiffness.angular
        stiffness += [linear if column[:3].any() else angular / size**2 for column in basis.T]

    tendons: dict[str, int] = {}
    motors: dict[str, list[int]] = {}
    for name, tendon in problem.tendons.items():
        entry = len(stiffness)
        tendons[name] = entry
        stiffness.append(tendon.stiffness or problem.stiffness.tendon)
        for (body, point), pull in zip(tendon.path, _pulls(tendon.path), strict=True):
            balance[body][:, entry] += to_middle(point)[:, :3] @ pull
        if tendon.motor is not False:
            motor = name if tendon.motor is True else tendon.motor
            motors.setdefault(motor, []).append(entry)

    loads = {body: np.zeros(6) for body in bodies}
    for load in problem.loads:
        wrench = np.concatenate([load.force, np.divide(load.torque, size)])
        loads[load.body] += to_middle(load.point) @ wrench if load.point else wrench
    return Statics(
        problem=problem,
        balance=np.vstack([balance[body] for body in problem.moving_bodies]),
        load=np.concatenate([loads[body] for body in problem.moving_bodies]),
        stiffness=np.array(stiffness),
        motors=motors,
        wrenches=wrenches,
        tendons=tendons,
        middle=middle,
        size=size,
    )


def _middle_and_size(problem: ForceProblem) -> tuple[Floats, float]:
    """Return the mean [m] (3,) of the connections' and tendons' points, and their radius [m]."""
    points = np.array(
        [connection.point for connection in problem.connections.values()]
        + [point for tendon in problem.tendons.values() for _, point in tendon.path]
    )
    middle = points.mean(axis=0)
    radius = float(np.linalg.norm(points - middle, axis=1).max())
    return middle, radius if radius > _POINT_SIZE else 1.0


def _transmitted(connection: Connection) -> Floats:
    """Return H', shape (6, k): orthonormal wrenches that span what the connection can bear."""
    every_direction = np.eye(3)
    no_direction = np.zeros((0, 3))
    across_axis = no_direction
    if connection.axis:
        _, _, axis_and_across = np.linalg.svd([connection.axis])
        across_axis = axis_and_across[1:]
    # A cone without width would leave the barrier no inside, so only the normal force is kept.
    is_frictionless = connection.friction == 0

    if connection.type == "slider":
        forces = across_axis
    elif is_frictionless:
        forces = np.array([connection.normal])
    else:
        forces = every_direction

    if connection.type in ("slider", "weld"):
        torques = every_direction
    elif connection.spin_friction:
        torques = no_direction if is_frictionless else np.array([connection.normal])
    else:
        torques = across_axis

    basis = np.zeros((6, len(forces) + len(torques)))
    basis[:3, : len(forces)] = forces.T
    basis[3:, len(forces) :] = torques.T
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
