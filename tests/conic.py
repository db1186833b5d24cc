"""The barrier cost as a cone program for Clarabel: the oracle in tests, the peer in benchmarks.

A limit is (weight, linear, norms), and means linear + sum |norm| <= 0. `linear` is a row and each
norm a matrix, acting on (y; 1).
"""

import clarabel
import numpy as np
from scipy import sparse


def limits_of(cost):
    """Return a Barrier's limits in the form above."""
    limits = []
    for block in range(len(cost.effort)):
        first, last = cost.first_unknown[block : block + 2]
        for k in range(*cost.first_limit[block : block + 2]):
            rows = np.zeros((5, len(cost.pull) + 1))
            rows[:, first:last], rows[:, -1] = cost.rows[k, :, : last - first], cost.offsets[k]
            if used := cost.used[k]:
                norms = [rows[1:4]] * int(used > 1) + [rows[4:]] * int(used > 4)
                limits.append((cost.weights[k], rows[0], norms))
    return limits


def barrier_program(cost):
    """Return Clarabel's data for a whole Barrier; the first unknowns are its y."""
    sizes = np.diff(cost.first_unknown)
    effort = sparse.block_diag([q[:n, :n] for q, n in zip(cost.effort, sizes, strict=True)])
    return program(limits_of(cost), effort, cost.pull, cost.coupling, cost.target)


def program(limits, effort, pull, coupling=None, target=None):
    """Minimise sum weight u^2 / 2 + effort + |r|^2 / 2, where u (-sigma) >= 1 and r = C y - d."""
    size, joined = len(pull), 0 if target is None else len(target)
    builder = _Cones(limits, size, len(limits) + joined)
    for k, margin in enumerate(builder.margins):
        inverse = builder.unit(size + k)
        builder.add(
            clarabel.SecondOrderConeT, [inverse + margin, inverse - margin, 2 * builder.one]
        )
    for k in range(joined):
        row = builder.widen(np.append(coupling[k], -target[k]))
        builder.add(clarabel.ZeroConeT, [row - builder.unit(size + len(limits) + k)])
    weights = [limit[0] for limit in limits] + [1.0] * joined
    weights += [0.0] * (builder.count - size - len(weights))
    quadratic = sparse.triu(sparse.block_diag([effort, sparse.diags(weights)]), format="csc")
    return quadratic, np.pad(pull, (0, builder.count - size)), *builder.constraints()


def solve(data, tolerance, step_fraction=0.99):
    return prepare(data, tolerance, step_fraction).solve()


def prepare(data, tolerance, step_fraction=0.99):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.max_step_fraction = step_fraction
    return clarabel.DefaultSolver(*data, settings)


def widest_margin(limits, size):
    """Return the largest margin, up to 1, that all limits can have at once."""
    builder = _Cones(limits, size, 1)
    for margin in [*builder.margins, builder.one]:
        builder.add(clarabel.NonnegativeConeT, [margin - builder.unit(size)])
    nothing = sparse.csc_matrix((builder.count, builder.count))
    return solve((nothing, -builder.unit(size)[:-1], *builder.constraints()), 1e-9).x[size]


class _Cones:
    """Unknowns: y, then `extra` of the caller's, then a bound on each norm."""

    def __init__(self, limits, size, extra):
        self.count = size + extra + sum(len(norms) for _, _, norms in limits)
        self.rows, self.cones, self.margins = [], [], []
        self.one = self.unit(self.count)
        bound = size + extra
        for _, linear, norms in limits:
            margin = -self.widen(linear)
            for norm in norms:
                self.add(clarabel.SecondOrderConeT, [self.unit(bound), *map(self.widen, norm)])
                margin, bound = margin - self.unit(bound), bound + 1
            self.margins.append(margin)

    def unit(self, index):
        return np.eye(1, self.count + 1, index)[0]

    def widen(self, row):
        return np.concatenate([row[:-1], np.zeros(self.count + 1 - len(row)), row[-1:]])

    def add(self, cone, rows):
        self.rows += rows
        self.cones.append(cone(len(rows)))

    def constraints(self):
        rows = np.array(self.rows)
        return sparse.csc_matrix(-rows[:, :-1]), rows[:, -1], self.cones
