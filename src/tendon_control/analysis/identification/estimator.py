"""Robust least squares with priors, and the uncertainty of what it finds.

A set of parameters is a NamedTuple of arrays. The priors keep at its first guess whatever the data
cannot show, and its deviation then stays wide, which is how that is told.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from tendon_control.core.compiled import Floats

Unknowns = TypeVar("Unknowns", bound=tuple[Any, ...])

_STEP = 1e-5  # [prior deviations] of a finite difference
_ROUNDS = 3  # in which weights that depend on their own result settle
_MOST_EVALUATIONS = 25  # of the residuals in one round, without those for the Jacobian
_SETTLED = 1e-3  # the share of the cost by which a round's last step lowers it
_OUTLIER = 2.0  # times the typical sample's distance, beyond which a sample counts for less
_SHRINKAGE = 1e-3  # of each channel's variance, that is taken to be independent of the others
_SMALL_SHARE = 1e-3  # of a posterior deviation, over which a function is taken to be linear


@dataclass(frozen=True)
class Prior(Generic[Unknowns]):
    """What is believed before the fit. A parameter whose deviation is 0 is held at its mean."""

    mean: Unknowns
    deviation: Unknowns


class Posterior(Generic[Unknowns]):
    """The best parameters, and how far they may be off.

    Attributes:
        best: The most probable parameters.
    """

    def __init__(self, best: Unknowns, neighbours: Sequence[Unknowns]) -> None:
        self.best = best
        self._neighbours = neighbours  # a small step away, along each independent error

    def deviation(self, function: Callable[[Unknowns], ArrayLike]) -> Floats:
        """Return the standard deviation of each value that a function of the parameters gives."""
        return np.array(np.linalg.norm(self._slopes(function), axis=0))

    def sensitivity(
        self, function: Callable[[Unknowns], float], by: Callable[[Unknowns], float]
    ) -> float:
        """Return how the best value of one function would move with the true value of another."""
        slopes = self._slopes(by)
        return float(self._slopes(function) @ slopes / (slopes @ slopes))

    def _slopes(self, function: Callable[[Unknowns], ArrayLike]) -> Floats:
        values = np.array([function(neighbour) for neighbour in self._neighbours])
        return np.array((values - np.asarray(function(self.best))) / _SMALL_SHARE)


def estimate(
    residuals: Callable[[Unknowns], Floats],
    prior: Prior[Unknowns],
    floors: Floats,
    starts: Sequence[Unknowns] = (),
    rounds: int = _ROUNDS,
) -> Posterior[Unknowns]:
    """Fit parameters to N samples of C channels, whose noise is not known beforehand.

    The residuals themselves give the weights: their covariance, and for how many samples they stay
    correlated. So what the model fails to explain widens the deviations, as noise does.

    Args:
        residuals: Returns the model less the measurements (N, C), in the order of time.
        prior: On the parameters.
        floors: (C,) the least noise that each channel is taken to have.
        starts: First guesses, of which the one that leads to the best fit is followed. The first
            gives the first weights. Default: the prior's mean.
        rounds: Of fitting, with the weights renewed before each. Two do for a rough fit.
    """
    coordinates = _Coordinates(prior)
    guesses = [coordinates.of(start) for start in starts or [prior.mean]]
    for _ in range(rounds):
        cost = _weighted(residuals, coordinates, guesses[0], floors)
        solutions = [_minimize(cost, guess) for guess in guesses]
        solution = min(solutions, key=lambda solution: solution.cost)
        guesses = [solution.x]
    _, sizes, axes = np.linalg.svd(solution.jac, full_matrices=False)
    steps = _SMALL_SHARE * axes / sizes[:, None]
    neighbours = [coordinates.unknowns(solution.x + step) for step in steps]
    return Posterior(coordinates.unknowns(solution.x), neighbours)


class _Coordinates(Generic[Unknowns]):
    """The free parameters as one vector, which counts prior deviations from the prior's mean."""

    def __init__(self, prior: Prior[Unknowns]) -> None:
        self._kind: Any = type(prior.mean)
        self._shapes = [np.shape(part) for part in prior.mean]
        ends = np.cumsum([np.size(part) for part in prior.mean])
        self._slices = list(map(slice, [0, *ends[:-1]], ends))
        self._mean = self._flat(prior.mean)
        deviations = self._flat(prior.deviation)
        self._free = np.flatnonzero(deviations)
        self._deviations = deviations[self._free]

    def of(self, unknowns: Unknowns) -> Floats:
        """Return the vector for a set of parameters."""
        return np.array((self._flat(unknowns) - self._mean)[self._free] / self._deviations)

    def unknowns(self, vector: Floats) -> Unknowns:
        """Return the parameters for a vector."""
        flat = self._mean.copy()
        flat[self._free] += vector * self._deviations
        places = zip(self._slices, self._shapes, strict=True)
        return cast(Unknowns, self._kind(*(flat[part].reshape(shape) for part, shape in places)))

    def _flat(self, unknowns: Unknowns) -> Floats:
        parts = zip(unknowns, self._shapes, strict=True)
        return np.concatenate([np.broadcast_to(*part).ravel() for part in parts], dtype=float)


def _weighted(
    residuals: Callable[[Unknowns], Floats],
    coordinates: _Coordinates[Unknowns],
    vector: Floats,
    floors: Floats,
) -> Callable[[Floats], Floats]:
    """Return the residuals and the priors as one vector, weighted by the residuals at `vector`."""
    errors = residuals(coordinates.unknowns(vector))
    weights = np.ones((len(errors), 1))
    for _ in range(_ROUNDS):
        covariance = (weights * errors).T @ (weights * errors) / len(errors)
        covariance += np.diag(_SHRINKAGE * np.diag(covariance) + floors**2)
        whitening = solve_triangular(
            np.linalg.cholesky(covariance), np.eye(len(floors)), lower=True
        )
        distances = np.linalg.norm(errors @ whitening.T, axis=1, keepdims=True)
        limit = _OUTLIER * np.median(distances) + 1e-9
        weights = limit / np.maximum(distances, limit)
    whitening /= np.sqrt(_correlation_length(weights * errors @ whitening.T))

    def cost(trial: Floats) -> Floats:
        whitened = weights * (residuals(coordinates.unknowns(trial)) @ whitening.T)
        return np.concatenate([whitened.ravel(), trial])

    return cost


def _correlation_length(errors: Floats) -> float:
    """Return how many samples of some errors (N, C) are worth one independent sample."""
    power = np.abs(np.fft.rfft(errors, 2 * len(errors), axis=0)) ** 2
    covariances = np.fft.irfft(power.sum(axis=1))[: len(errors)]
    correlations = covariances[1:] / max(covariances[0], 1e-300)
    until_negative = np.logical_and.accumulate(correlations > 0)
    return float(1.0 + 2.0 * correlations[until_negative].sum())


def _minimize(cost: Callable[[Floats], Floats], guess: Floats) -> Any:
    """Return SciPy's result for the least sum of squares."""

    def jacobian(vector: Floats) -> Floats:
        here = cost(vector)
        return (
            np.array([cost(trial) - here for trial in vector + _STEP * np.eye(len(guess))]).T
            / _STEP
        )

    return least_squares(
        cost, guess, jacobian, x_scale="jac", ftol=_SETTLED, max_nfev=_MOST_EVALUATIONS
    )
