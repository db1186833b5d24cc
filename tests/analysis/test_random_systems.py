"""Seeded random systems in 3-D, against a spring model written apart and solved by Clarabel."""

import conic
import numpy as np
import pytest
from scipy.linalg import block_diag, orth

from tendon_control.analysis.forces import analyse_forces

STIFFNESS = {"linear": 1e4, "angular": 20.0, "tendon": 2e3}


def random_problem(seed):
    """A chain of links on a random joint each, with tendons, that presses an object on a wall."""
    rng = np.random.default_rng(seed)

    def direction(mean=0.0, spread=1.0):
        vector = mean + spread * rng.normal(size=3)
        return vector / np.linalg.norm(vector)

    links = [f"link{i}" for i in range(rng.integers(1, 4))]
    places = np.cumsum(rng.normal(0, 0.04, (len(links) + 1, 3)), axis=0)
    connections = {}
    tendons = {}
    for i, (link, parent) in enumerate(zip(links, ["world", *links], strict=False)):
        kinds = ["hinge", "slider", "ball", "rolling", "weld"]
        kind = str(rng.choice(kinds, p=[0.4, 0.1, 0.25, 0.15, 0.1]))
        joint = {"bodies": [link, parent], "type": kind, "point": places[i].tolist()}
        if kind in ("hinge", "slider", "rolling"):
            joint["axis"] = direction().tolist()
        if kind == "rolling":
            joint["normal"] = direction().tolist()
        if rng.random() < 0.5:
            joint |= {"force": [0, rng.uniform(100, 400)], "stiffness": rng.uniform(1e3, 1e5)}
        connections[f"joint{i}"] = joint
        for j in range(rng.integers(4, 9)):
            bodies = [link, *links[:i][::-1][: rng.integers(0, 2)], "world"]
            path = [[body, rng.normal(places[i], 0.03).tolist()] for body in bodies]
            bounds = [rng.uniform(0, 1), rng.uniform(20, 80)]
            tendons[f"t{i}{j}"] = {"path": path, "tension": bounds, "weight": rng.uniform(0.5, 2)}
        if rng.random() < 0.3:
            tendons[f"t{i}0"] |= {"motor": False, "stiffness": 500.0}
    line = direction()
    for name, body, side in (("a", links[-1], 1), ("b", "world", -1), ("c", "world", -1)):
        point = places[-1] - 0.02 * side * line + rng.normal(0, 0.002, 3)
        connections[name] = {
            "bodies": ["object", body],
            "type": "hard_finger",
            "point": point.tolist(),
            "normal": direction(side * line, 0.1).tolist(),
            "friction": rng.uniform(0.4, 1.2),
            "force": [rng.uniform(0, 0.3), rng.uniform(8, 30)],
        }
        if rng.random() < 0.6:
            connections[name] |= {"type": "soft_finger", "spin_friction": rng.uniform(0.005, 0.02)}
    load = {"body": "object", "point": places[-1].tolist(), "force": rng.normal(0, 1, 3).tolist()}
    return {
        "bodies": [*links, "object"],
        "objects": ["object"],
        "connections": connections,
        "tendons": tendons,
        "stiffness": STIFFNESS,
        "loads": [load],
    }


class Springs:
    """f = K (S q - A' u), with six entries for each connection; free directions have no spring."""

    def __init__(self, problem):
        self.problem = problem
        self.bodies = [*problem["bodies"], "world"]
        columns = []
        springs = []
        for item in problem["connections"].values():
            first, second = (self.at(body, item["point"]) for body in item["bodies"])
            columns.append(first - second)
            along = np.outer(*[item.get("axis", np.zeros(3))] * 2)
            forces = np.eye(3) - along * (item["type"] == "slider")
            torques = np.eye(3) * (item["type"] in ("slider", "weld"))
            if item["type"] in ("hinge", "rolling"):
                torques = np.eye(3) - along
            if item["type"] == "soft_finger":
                torques = np.outer(item["normal"], item["normal"])
            linear = item.get("stiffness", STIFFNESS["linear"])
            springs += [linear * forces, STIFFNESS["angular"] * torques]
        for item in problem["tendons"].values():
            column = 0
            for (a, start), (b, end) in zip(item["path"], item["path"][1:], strict=False):
                span = np.subtract(end, start) / np.linalg.norm(np.subtract(end, start))
                column += (self.at(a, start) - self.at(b, end))[:, :3] @ span
            columns.append(column[:, None])
            springs.append(item.get("stiffness", STIFFNESS["tendon"]))
        self.balance = np.hstack(columns)
        self.stiffness = block_diag(*springs)
        load = problem["loads"][0]
        self.load = self.at(load["body"], load["point"])[:, :3] @ load["force"]
        self.first_tendon = 6 * len(problem["connections"])
        driven = [item.get("motor", True) for item in problem["tendons"].values()]
        self.motors = np.eye(len(self.stiffness))[:, self.first_tendon :][:, driven]

    def at(self, body, point):
        x, y, z = point
        rows = np.zeros((len(self.bodies), 6, 6))
        rows[self.bodies.index(body)] = np.eye(6)
        rows[self.bodies.index(body), 3:, :3] = [[0, -z, y], [z, 0, -x], [-y, x, 0]]
        return rows[:-1].reshape(-1, 6)

    def settle(self, reel_in, load):
        """Return the forces once the bodies have come to rest."""
        pulled = self.stiffness @ self.motors @ reel_in
        stiff = self.balance @ self.stiffness @ self.balance.T
        motion = np.linalg.lstsq(stiff, load + self.balance @ pulled, rcond=1e-13)[0]
        return pulled - self.stiffness @ self.balance.T @ motion

    def limits(self, affine):
        one = np.eye(affine.shape[1])[-1]
        limits = []
        for i, item in enumerate(self.problem["connections"].values()):
            force = affine[6 * i : 6 * i + 3]
            torque = affine[6 * i + 3 : 6 * i + 6]
            least, greatest = item.get("force", (0, None))
            if greatest:
                limits.append((1, -greatest * one, [force]))
            if "normal" in item:
                limits.append((1, least * one - item["normal"] @ force, []))
            if "friction" in item:
                norms = [force / np.hypot(1, item["friction"])]
                if "spin_friction" in item:
                    norms.append([item["normal"] @ torque / item["spin_friction"]])
                limits.append((1, -(item["normal"] @ force), norms))
        tensions = affine[self.first_tendon :]
        for item, row in zip(self.problem["tendons"].values(), tensions, strict=True):
            limits.append((item["weight"], item["tension"][0] * one - row, []))
            limits.append((item["weight"], row - item["tension"][1] * one, []))
        return limits

    def optimum(self):
        """Return the best forces, or None."""
        count = self.motors.shape[1]
        locked = self.settle(np.zeros(count), self.load)
        if np.abs(self.balance @ locked + self.load).max() > 1e-7:
            return None
        active = orth(self.settle(np.eye(count), 0.0), rcond=1e-8)
        affine = np.column_stack([active, locked])
        size = active.shape[1]
        if conic.widest_margin(self.limits(affine), size) <= 0:
            return None
        # The cost is flat, so Clarabel needs short steps, and the margins scaled to about 1.
        for _ in range(2):
            limits = []
            for weight, linear, norms in self.limits(affine):
                margin = -linear[-1] - sum(np.linalg.norm(np.array(n)[:, -1]) for n in norms)
                scale = max(margin, 0.1)
                limits.append(
                    (weight / scale**2, linear / scale, [np.divide(n, scale) for n in norms])
                )
            program = conic.program(limits, np.zeros((size, size)), np.zeros(size))
            affine[:, -1] += active @ conic.solve(program, 1e-14, 0.8).x[:size]
        return affine[:, -1]


def compare(seed):
    """Return whether it can be held, and the errors of the optimum, the balance and the motors."""
    problem = random_problem(seed)
    springs = Springs(problem)
    result = analyse_forces(problem)
    expected = springs.optimum()
    assert result.feasible == (expected is not None), seed
    if expected is None:
        assert result.blocking or result.unresisted
        assert not result.tensions
        return False, 0.0, 0.0, 0.0
    wrenches = [[*result.forces[name], *result.torques[name]] for name in result.forces]
    found = np.concatenate([*wrenches, list(result.tensions.values())])
    reached = springs.settle(list(result.reel_in.values()), springs.load)
    return (
        True,
        np.linalg.norm(found - expected) / np.linalg.norm(expected),
        np.abs(springs.balance @ found + springs.load).max(),
        np.linalg.norm(found - reached) / np.linalg.norm(found),
    )


def test_200_random_systems_agree_with_clarabel():
    feasible, optimum, balance, motors = np.array([compare(seed) for seed in range(200)]).T
    print(f"{feasible.sum():.0f} held; errors {optimum.max()} {balance.max()} {motors.max()}")
    assert 50 < feasible.sum() < 150
    assert optimum.max() < 1e-5
    assert balance.max() < 1e-9
    assert motors.max() < 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_the_blocking_limits_alone_cannot_be_met(seed):
    problem = random_problem(seed)
    problem["loads"][0]["force"] = [100.0, 0.0, 0.0]
    result = analyse_forces(problem)
    assert not result.feasible
    if result.unresisted:
        return
    named = {item.part for item in result.blocking}
    for name, tendon in problem["tendons"].items():
        if name not in named:
            tendon["tension"] = [0, 1e4]
    for name, connection in problem["connections"].items():
        if name not in named:
            connection.pop("force", None)
    assert not analyse_forces(problem).feasible
