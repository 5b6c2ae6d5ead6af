"""Certificates on kinks, at points whose optimality is known in closed form."""

import numpy as np
import pytest
from helpers import Made, parabolas, solve
from scipy.optimize import linprog

from pymoo_hnpf import certify

SOURCES = ["auto", "finite-difference"]


def with_term(term, **kwargs):
    """The parabolas in x₀, each with the same term in the other variables added."""
    return Made(lambda X: parabolas(X[:, :1]) + term(X[:, 1], X[:, 2])[:, None], **kwargs)


OPTIMAL = {
    "absolute value": (with_term(lambda a, b: abs(a) + b**2), [0.5, 0, 0]),
    "crossing kinks": (with_term(lambda a, b: abs(a) + 2 * abs(b)), [0.5, 0, 0]),
    "steep kink": (with_term(lambda a, b: 1e4 * abs(a) + b**2), [0.5, 0, 0]),
    "larger of two": (with_term(lambda a, b: np.maximum(a + b, -a) + b**2), [0.5, 0.125, -0.25]),
    "clipped constraint": (Made(G=lambda X: np.maximum(0, 0.5 - X[:, 1])), [0.5, 0.5, 0]),
}
IMPROVABLE = {
    "slope along the kink": (with_term(lambda a, b: abs(a) + 0.01 * b), [0.5, 0, 0]),
    "slope along a steep kink": (with_term(lambda a, b: 1e5 * abs(a) + b), [0.5, 0, 0]),
    "slope along a slanted steep one": (
        with_term(lambda a, b: 1e7 * abs(a + b) + b),
        [0.5, 0, 0],
    ),
    "past the end, on a steep kink": (with_term(lambda a, b: 1e5 * abs(a) + b**2), [1.2, 0, 0]),
    "both sides fall one way": (with_term(lambda a, b: abs(a) + 1.02 * a + b**2), [0.5, 0, 0]),
    "ridge": (with_term(lambda a, b: b**2 - abs(a)), [0.5, 0, 0]),
    "valley across a ridge": (with_term(lambda a, b: abs(a) - 0.5 * abs(b)), [0.5, 0, 0]),
    "smaller of two": (with_term(lambda a, b: np.minimum(a, -2 * a) + abs(b)), [0.5, 0, 0]),
    "jump": (with_term(lambda a, b: abs(a) + b**2 - 0.1 * (a > 0)), [0.5, 0, 0]),
    "beside the kink": (with_term(lambda a, b: abs(a) + b**2), [0.5, 0.01, 0]),
    "beyond the front's end": (with_term(lambda a, b: abs(a) + b**2), [1.2, 0, 0]),
    "clipped on the wrong side": (Made(G=lambda X: np.maximum(0, X[:, 1] - 0.5)), [0.5, 0.5, 0]),
    "inside a clipped constraint": (Made(G=lambda X: np.maximum(0, 0.5 - X[:, 1])), [0.5, 0.51, 0]),
}


@pytest.mark.parametrize("gradient", SOURCES)
@pytest.mark.parametrize("name", OPTIMAL)
def test_an_optimum_on_a_kink_is_certified(name, gradient):
    problem, x = OPTIMAL[name]
    X = np.tile(x, (20, 1))
    X[:, 0] = np.linspace(0.1, 0.9, 20)
    found = certify(problem, X, gradient=gradient)
    assert found.certified.mean() >= 0.9
    shares = found.weights[:, 1] / found.weights.sum(axis=1)
    np.testing.assert_allclose(shares[found.certified], X[found.certified, 0], atol=1e-3)


@pytest.mark.parametrize("gradient", SOURCES)
@pytest.mark.parametrize("name", IMPROVABLE)
def test_a_point_that_a_small_step_improves_is_not(name, gradient):
    problem, x = IMPROVABLE[name]
    X = np.tile(x, (40, 1))
    X[:, 0] += np.linspace(-0.1, 0.1, 40)
    assert not certify(problem, X, gradient=gradient).certified.any()


@pytest.mark.parametrize("gradient", SOURCES)
def test_random_corners_agree_with_a_linear_program(gradient):
    rng, found, truth = np.random.default_rng(0), [], []
    for _ in range(30):
        slopes = rng.normal(size=(4, 2))
        problem = with_term(
            lambda a, b, S=slopes: np.max(a[:, None] * S[:, 0] + b[:, None] * S[:, 1], axis=1)
        )
        box = [(-1, 1), (-1, 1), (None, None)]
        descent = linprog([0, 0, 1], np.c_[slopes, -np.ones(4)], np.zeros(4), bounds=box).fun
        truth.append(descent > -1e-9)
        found.append(certify(problem, [[0.5, 0, 0]], gradient=gradient).certified[0])
    found, truth = np.array(found), np.array(truth)
    assert not found[~truth].any() and (~truth).sum() >= 10
    assert found[truth].mean() >= 0.8


@pytest.mark.parametrize("steepness", [1e2, 1e3, 1e5])
def test_a_run_certifies_only_the_floor_of_a_steep_valley(steepness):
    problem = with_term(lambda a, b: steepness * abs(a) + b**2)
    runs = [solve(problem, seed=seed) for seed in ((1, 2, 3) if steepness > 1e4 else (1,))]
    assert np.median([res.certified.mean() for res in runs]) >= 0.8
    assert all(abs(res.X[res.certified, 2]).max() < 1e-3 for res in runs)
