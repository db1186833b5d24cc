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
    for block in range(len(cost.effort_quadratic)):
        for k in range(cost.first_limit[block], cost.first_limit[block + 1]):
            limit = cost.limits[k]
            if not limit.enabled:
                continue
            linear = _over_all_unknowns(cost, block, cost.linear_slopes[k], limit.offset.linear)
            vector = _over_all_unknowns(cost, block, cost.vector_slopes[k], limit.offset.vector)
            spin = _over_all_unknowns(cost, block, cost.spin_slopes[k], limit.offset.spin)
            norms = []
            if limit.has_vector:
                norms.append(vector)
            if limit.has_spin:
                norms.append(spin[None])
            limits.append((limit.weight, linear, norms))
    return limits


def _over_all_unknowns(cost, block, slopes, offset):
    """Return a term of one block's unknowns as a row, or as rows, that act on all of (y; 1)."""
    first, end = cost.first_unknown[block : block + 2]
    rows = np.zeros((*slopes.shape[:-1], len(cost.effort_linear) + 1))
    rows[..., first:end] = slopes[..., : end - first]
    rows[..., -1] = offset
    return rows


def barrier_program(cost):
    """Return Clarabel's data for a whole Barrier; the first unknowns are its y."""
    blocks = zip(cost.effort_quadratic, np.diff(cost.first_unknown), strict=True)
    quadratic = sparse.block_diag([block[:width, :width] for block, width in blocks])
    return program(limits_of(cost), quadratic, cost.effort_linear, cost.coupling, cost.target)


def program(limits, effort_quadratic, effort_linear, coupling=None, target=None):
    """Minimise sum weight u^2 / 2 + effort + |r|^2 / 2, where u (-sigma) >= 1 and r = C y - d.

    The unknowns are y, then a u for each limit, then r.
    """
    size = len(effort_linear)
    residuals = 0 if target is None else len(target)
    builder = _Cones(limits, size, len(limits) + residuals)
    for k, margin in enumerate(builder.margins):
        inverse = builder.unit(size + k)
        builder.add(
            clarabel.SecondOrderConeT, [inverse + margin, inverse - margin, 2 * builder.one]
        )
    for k in range(residuals):
        row = builder.widen(np.append(coupling[k], -target[k]))
        builder.add(clarabel.ZeroConeT, [row - builder.unit(size + len(limits) + k)])
    weights = np.zeros(builder.count - size)
    weights[: len(limits)] = [weight for weight, _, _ in limits]
    weights[len(limits) : len(limits) + residuals] = 1.0
    quadratic = sparse.block_diag([effort_quadratic, sparse.diags(weights)])
    quadratic = sparse.triu(quadratic, format="csc")
    linear = np.pad(effort_linear, (0, builder.count - size))
    return quadratic, linear, *builder.constraints()


def solve(data, tolerance, step_fraction=0.99):
    return prepare(data, tolerance, step_fraction).solve()


def prepare(data, tolerance, step_fraction=0.99):
    """Return a solver that is set up but has not run, so that its `solve` can be timed alone."""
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
        self.rows = []
        self.cones = []
        self.margins = []  # -sigma of each limit
        self.one = self.unit(self.count)
        bound = size + extra
        for _, linear, norms in limits:
            margin = -self.widen(linear)
            for norm in norms:
                self.add(clarabel.SecondOrderConeT, [self.unit(bound), *map(self.widen, norm)])
                margin = margin - self.unit(bound)
                bound += 1
            self.margins.append(margin)

    def unit(self, index):
        """Return the row that picks one unknown. The last column stands for the constant 1."""
        return np.eye(1, self.count + 1, index)[0]

    def widen(self, row):
        """Return a row on (y; 1) as a row on (all unknowns; 1)."""
        return np.concatenate([row[:-1], np.zeros(self.count + 1 - len(row)), row[-1:]])

    def add(self, cone, rows):
        self.rows += rows
        self.cones.append(cone(len(rows)))

    def constraints(self):
        rows = np.array(self.rows)
        return sparse.csc_matrix(-rows[:, :-1]), rows[:, -1], self.cones
