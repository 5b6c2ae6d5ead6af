"""A Gaussian process for few data and for categories, fitted to convergence under priors.

Each variable has a factor exp(-θ·distance), where two options are 0 or 1 apart. The kernel is the
product of the factors, for interactions, plus their mean, for effects that add up, plus a nugget.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from ...arrays import VALUES_IN_CACHE, Array
from ...task import Space
from .warps import NO_RANGE

# The parameters' logarithms have normal priors, with these means and deviations. They expect large
# effects that carry over between options, which makes a screen explore the options it knows least.
RATE_PRIOR = -1.6, 1.0
PRODUCT_PRIOR, SUM_PRIOR, NUGGET_PRIOR = (0.5, 1.0), (1.5, 1.0), (-5.0, 1.5)
NOISE_PRIOR = -3.0, 1.0  # Under noise the nugget has this one, or few data would seem to have none.
USEFUL = 0.25  # With a lower R², the model's error is within 13% of that of a constant.
FEW_VARIABLES = 4  # With more, each is expected to matter that much less.
ACROSS_THE_RANGE = 3  # This is the distance of an ordered variable's two bounds.
WORK = 5e6  # A fit from earlier parameters takes as many steps as have this many factors in all.
FEWEST_STEPS, MOST_STEPS = 3, 40


@dataclass(frozen=True)
class ProductProcess:
    space: Space
    X: Array
    theta: Array  # It has the logarithms of the rates, then of both weights and the nugget.
    mean: float
    unit: float
    root: Array  # This is the inverse of the covariance's Cholesky factor.
    targets: Array

    @classmethod
    def fitted(
        cls, space: Space, X: Array, y: Array, start: Array | None, noisy: bool
    ) -> "ProductProcess":
        mean, unit = float(y.mean()), float(y.std()) + NO_RANGE
        D, t = _distances(space, X, X), (y - mean) / unit
        priors = [RATE_PRIOR] * space.n_var + [PRODUCT_PRIOR, SUM_PRIOR]
        priors.append(NOISE_PRIOR if noisy else NUGGET_PRIOR)
        centre, spread = np.array(priors).T
        centre[: space.n_var] += np.log(min(1, FEW_VARIABLES / space.n_var))

        def loss(theta: Array) -> tuple[float, Array]:
            (value, gradient), z = _negative_likelihood(theta, D, t), (theta - centre) / spread
            return value + z @ z / 2, gradient + z / spread

        steps = int(np.clip(WORK * (10 if start is None else 1) / D.size, FEWEST_STEPS, MOST_STEPS))
        bounds, options = np.c_[centre - 6 * spread, centre + 6 * spread], {"maxfun": steps}
        start = centre if start is None else start
        theta = minimize(loss, start, jac=True, bounds=bounds, tol=1e-4, options=options).x
        return cls(space, X, theta, mean, unit, _root(_kernel(theta, D)[0], theta), t)

    @property
    def nugget(self) -> float:
        """The variance of which no other point tells anything."""
        return float(np.exp(self.theta[-1])) * self.unit**2

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """The mean, and the variance without the nugget."""
        known = self._prior(X, self.X) @ self.root.T
        variance = (np.exp(self.theta[-3:-1]).sum() - (known**2).sum(axis=1)).clip(0)
        return self.mean + self.unit * known @ (self.root @ self.targets), self.unit**2 * variance

    def covariance(self, X: Array) -> Array:
        """Between measurements at these points."""
        known = self._prior(X, self.X) @ self.root.T
        return self.unit**2 * (self._prior(X, X) - known @ known.T) + self.nugget * np.eye(len(X))

    def left_out(self) -> tuple[Array, Array]:
        """The error at each point when it is left out, and the deviation that was expected."""
        precision = self.root.T @ self.root
        own = precision.diagonal()
        return self.unit * precision @ self.targets / own, self.unit / np.sqrt(own)

    @property
    def explains_something(self) -> bool:
        """Whether it predicts points that are left out clearly better than their mean does."""
        return bool(np.mean(self.left_out()[0] ** 2) < (1 - USEFUL) * self.unit**2)

    def _prior(self, A: Array, B: Array) -> Array:
        parts = np.array_split(A, 1 + A.size * len(B) // VALUES_IN_CACHE)
        each = (_distances(self.space, part, B) for part in parts)
        return np.concatenate([_kernel(self.theta, D)[0] for D in each])


def _distances(space: Space, A: Array, B: Array) -> Array:
    """[variable, row of A, row of B]."""
    gaps = ACROSS_THE_RANGE * (space.unit(A).T[:, :, None] - space.unit(B).T[:, None]) ** 2
    gaps[space.unordered] = A.T[space.unordered, :, None] != B.T[space.unordered, None]
    return np.asarray(gaps)


def _kernel(theta: Array, D: Array) -> tuple[Array, Array, Array, Array]:
    """The covariances, their two terms, and each variable's factor."""
    rates, (product_weight, sum_weight) = np.exp(theta[:-3]), np.exp(theta[-3:-1])
    factors = np.exp(-rates[:, None, None] * D)
    product, mean = product_weight * factors.prod(axis=0), sum_weight * factors.mean(axis=0)
    return product + mean, product, mean, factors


def _root(K: Array, theta: Array) -> Array:
    factor = lapack.dpotrf(K + np.exp(theta[-1]) * np.eye(len(K)), lower=1)[0]
    return np.asarray(lapack.dtrtri(factor, lower=1)[0])


def _negative_likelihood(theta: Array, D: Array, t: Array) -> tuple[float, Array]:
    """Its logarithm, and the gradient of that (Rasmussen and Williams, section 5.4)."""
    K, product, mean, factors = _kernel(theta, D)
    root = _root(K, theta)
    coefficients = root.T @ (root @ t)
    W = root.T @ root - np.outer(coefficients, coefficients)
    terms = product + factors * (np.exp(theta[-2]) / len(D))
    rates = -np.exp(theta[:-3]) * ((D * terms).reshape(len(D), -1) @ W.ravel())
    weights = (W * product).sum(), (W * mean).sum(), np.exp(theta[-1]) * np.trace(W)
    return float(t @ coefficients / 2 - np.log(root.diagonal()).sum()), np.r_[rates, weights] / 2
