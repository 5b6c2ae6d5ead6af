"""Gaussian-process regression on the cube [-1, 1]ᵈ, for several outputs with one factorisation.

The kernel is Matérn 5/2 with a length for each input, plus a linear, a separable square and a full
quadratic term, plus a nugget. So one model serves polynomials, which it reproduces, general smooth
functions and noise. Its parameters follow the gradient of the marginal likelihood (Rasmussen and
Williams, chapter 5), one step for each fit: the data change little from one round to the next.
"""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from ...arrays import ROUNDING, TINY, Array, dot


class Parameter(NamedTuple):
    """How a parameter's logarithm moves. Its limits keep the matrix workable in doubles."""

    first: Any
    lowest: Any
    highest: Any
    first_step: Any
    shortest_step: Any
    longest_step: Any


WEIGHT_STEPS = {"first_step": 1, "shortest_step": 0.2, "longest_step": 2}
INVERSE_LENGTH = Parameter(
    first=0, lowest=-5, highest=4, first_step=0.15, shortest_step=0.03, longest_step=0.4
)
LINEAR_WEIGHT = Parameter(first=1, lowest=-5, highest=14, **WEIGHT_STEPS)
SQUARE_WEIGHT = Parameter(first=0.5, lowest=-12, highest=14, **WEIGHT_STEPS)
NUGGET = Parameter(
    first=-14, lowest=-25, highest=1, first_step=2, shortest_step=0.3, longest_step=2
)
AFTER_LENGTHS = LINEAR_WEIGHT, SQUARE_WEIGHT, SQUARE_WEIGHT, NUGGET
NOISY_NUGGET = -3  # Where noise is expected, it starts at a fifth of the Matérn term's deviation.
GROWTH = 1.2  # A step that keeps its sign grows by this factor (Riedmiller and Braun, 1993).
SHRINKING = 0.5  # One that changes its sign shrinks by this factor (the same).
# A prior of this precision holds the mean of the lengths' logarithms near the size of the cube.
# Each length has one of unit precision around that mean.
LENGTH_PRIOR = 0.3
NOISE_PRIOR = 0.05  # A prior of this slope on the nugget's logarithm says that there is no noise.


@dataclass(frozen=True)
class Kernel:
    """The parameters' logarithms, and the state of their descent by Rprop, which needs no scale."""

    theta: Array
    step: Array
    direction: Array

    @classmethod
    def first(cls, d: int, noisy: bool = False) -> "Kernel":
        theta, step = _parameters(d).first, _parameters(d).first_step
        theta = np.r_[theta[:d] + _typical(d), theta[d:-1], NOISY_NUGGET if noisy else theta[-1]]
        return cls(theta, step, np.zeros(d + 4))

    def with_less_noise(self, by: float) -> "Kernel":
        """The nugget's logarithm is that much lower, within its limit."""
        nugget = max(self.theta[-1] - by, NUGGET.lowest)
        return Kernel(np.r_[self.theta[:-1], nugget], self.step, self.direction)

    def moved(self, gradient: Array) -> "Kernel":
        d = len(gradient) - len(AFTER_LENGTHS)
        each, lengths = _parameters(d), self.theta[:d]
        prior = lengths - lengths.mean() + LENGTH_PRIOR * (lengths.mean() - _typical(d))
        direction = np.sign(np.nan_to_num(gradient - np.r_[prior, 0, 0, 0, NOISE_PRIOR]))
        turn = direction * self.direction
        step = self.step * np.select([turn > 0, turn < 0], [GROWTH, SHRINKING], 1)
        step = step.clip(each.shortest_step, each.longest_step)
        theta = (self.theta + direction * step).clip(each.lowest, each.highest)
        return Kernel(theta, step, direction)


def _parameters(d: int) -> Parameter:
    """Each field is an array over all the parameters of a kernel with `d` inputs."""
    return Parameter(*np.array([*[INVERSE_LENGTH] * d, *AFTER_LENGTHS], dtype=float).T)


def _typical(d: int) -> float:
    """Puts two random points of the cube about one length apart."""
    return -0.5 * np.log(d)


@dataclass(frozen=True)
class Covariances:
    """Between new points V and the training points, with the parts that slopes need."""

    V: Array
    K: Array
    decay: Array  # the Matérn term's derivative by the squared distance, times two
    inner: Array


class GaussianProcess:
    def __init__(self, U: Array, kernel: Kernel) -> None:
        self.U, self.squares, self.d = U, U * U, U.shape[1]
        self.scales = np.exp(kernel.theta[: self.d])
        self.linear, self.separable, self.quadratic, self.nugget = np.exp(kernel.theta[self.d :])
        self.own = self.covariances(U)
        jitter, info = self.nugget + ROUNDING * self.own.K.diagonal().max(), 1
        while info:
            factor, info = lapack.dpotrf(self.own.K + jitter * np.eye(len(U)), lower=1)
            jitter *= 100
        self.root = lapack.dtrtri(factor, lower=1)[0]
        self.precision = self.root.T @ self.root

    def covariances(self, V: Array) -> Covariances:
        """Computed in place, as new arrays of this size take longer than their arithmetic."""
        r = cdist(V * (np.sqrt(5) * self.scales), self.U * (np.sqrt(5) * self.scales))
        inner, term = (V / self.d) @ self.U.T, np.negative(r)
        np.exp(term, out=term)
        decay = r + 1
        decay *= term
        K = np.square(r, out=r)
        K *= term
        K *= 1 / 3
        K += decay
        np.multiply(inner, self.quadratic, out=term)
        term += self.linear
        term *= inner
        K += term
        K += np.matmul(self.separable / self.d * V * V, self.squares.T, out=term)
        K += self.linear
        decay *= -5 / 3
        return Covariances(V, K, decay, inner)

    def coefficients(self, T: Array) -> Array:
        return self.root.T @ (self.root @ T)

    def conditioned(self, U: Array, T: Array) -> tuple["GaussianProcess", Array]:
        """The process and the coefficients that follow from many more points, with its own as the
        inducing ones (Snelson and Ghahramani, 2006)."""
        at, sparse = self.covariances(U), copy.copy(self)
        values, vectors = np.linalg.eigh(self.own.K)
        kept = values > ROUNDING * values[-1]
        sparse.root = whitening = (vectors[:, kept] / np.sqrt(values[kept])).T
        deviation = np.sqrt(self.nugget + sparse.variance(at))[:, None]
        features = at.K @ whitening.T / deviation
        values, vectors = np.linalg.eigh(features.T @ features)
        values, basis = values.clip(0)[:, None], vectors.T @ whitening
        sparse.root = np.sqrt(values / (1 + values)) * basis
        return sparse, basis.T @ (vectors.T @ (features.T @ (T / deviation)) / (1 + values))

    def left_out(self, T: Array) -> Array:
        """What the others predict for each training point (Rippa, 1999)."""
        return T - self.precision @ T / self.precision.diagonal()[:, None]

    def variance(self, at: Covariances) -> Array:
        """The posterior variance of an output whose amplitude is 1."""
        inner, known = dot(at.V, at.V) / self.d, at.K @ self.root.T
        prior = 1 + self.linear * (1 + inner) + self.quadratic * inner**2
        prior += self.separable * dot(at.V**2, at.V**2) / self.d
        return np.maximum(prior - dot(known, known), 0)

    def slopes(self, at: Covariances, coefficients: Array) -> Array:
        """[point, output, input]."""
        V, A = at.V[:, None], coefficients.T
        weighted = at.decay[:, None] * A
        matern = (weighted.sum(axis=2)[:, :, None] * V - weighted @ self.U) * self.scales**2
        polynomial = ((self.linear + 2 * self.quadratic * at.inner)[:, None] * A) @ self.U
        return matern + (polynomial + 2 * self.separable * V * (A @ self.squares)) / self.d

    def likelihood_gradient(self, T: Array) -> Array:
        """The gradient by the kernel's parameters, with each output's amplitude at its best."""
        A, Z, inner = self.coefficients(T), self.U * self.scales, self.own.inner
        amplitude = np.maximum((A * T).mean(axis=0), TINY)
        W = (A / amplitude) @ A.T / T.shape[1] - self.precision
        M, squares = W * self.own.decay, self.squares
        lengths = M.sum(axis=1) @ Z**2 - ((M @ Z) * Z).sum(axis=0)
        weights = (
            self.linear * (W * (1 + inner)).sum(),
            self.separable * ((W @ squares) * squares).sum() / self.d,
            self.quadratic * (W * inner**2).sum(),
            self.nugget * np.trace(W),
        )
        return np.r_[lengths, 0.5 * np.array(weights)]
