"""Random NumPy programs with views, aliases and edits in place, against plain calls."""

import math

import numpy as np
import pytest
from helpers import Made, MadeElementwise, calibrated

SIZE = 6
UNARY = [np.sin, np.tanh, np.negative, np.abs, np.arctan, lambda a: np.maximum(a, 0.1)]
WINDOWS = [np.s_[..., :3], np.s_[..., 3:], np.s_[..., ::2], np.s_[..., :2:-1], np.s_[..., 1:4]]


def add_in_a_helper(total, part):
    total += part


def accumulate_in_a_plain_array(a, b):
    total = np.full(a.shape, 0.25)
    add_in_a_helper(total[..., 1:], b[..., 1:])
    return a * total


def fill_a_plain_array(a, b):
    filled = np.zeros(a.shape)
    for j in range(SIZE):
        filled[..., j] = a[..., j] * b[..., -j]
    return filled + b


def clamp_by_mask(a):
    a[a > 0.7] = 0.7


def swap(a):
    a[..., [0, 1]] = a[..., [1, 0]]


# Each takes two arrays, a window and a function; what it returns joins the arrays.
FAITHFUL = [
    lambda a, b, w, f: a,
    lambda a, b, w, f: a[..., ::-1],
    lambda a, b, w, f: a.copy(),
    lambda a, b, w, f: f(a) + b,
    lambda a, b, w, f: a * np.cos(b),
    lambda a, b, w, f: np.where(a > 0.2, a, f(b)),
    lambda a, b, w, f: np.concatenate([a[w], b[w]], axis=-1),
    lambda a, b, w, f: np.roll(a, 2, axis=-1) - b.mean(axis=-1, keepdims=True),
    lambda a, b, w, f: add_in_a_helper(a, f(b)),
    lambda a, b, w, f: add_in_a_helper(a[w], b[..., 2:5]),
    lambda a, b, w, f: add_in_a_helper(a.T[0:1], 0.3 * b.T[1]),
    lambda a, b, w, f: np.multiply(a, np.sin(b), out=b),
    lambda a, b, w, f: np.tanh(a[w], out=b[w]) is None or None,
    lambda a, b, w, f: np.add(a, 1, out=b, where=a > 0.1),
    lambda a, b, w, f: a.__setitem__(w, f(b[..., :1])),
    lambda a, b, w, f: clamp_by_mask(a),
    lambda a, b, w, f: swap(a),
    lambda a, b, w, f: accumulate_in_a_plain_array(a, b),
]
# These may be followed or not; either way the Jacobian must be right.
DOUBTFUL = [
    lambda a, b, w, f: fill_a_plain_array(a, b),
    lambda a, b, w, f: add_in_a_helper(np.asarray(a), np.sin(np.asarray(b))),
    lambda a, b, w, f: np.copyto(a, f(b)),
    lambda a, b, w, f: a.sort(axis=-1),
    lambda a, b, w, f: np.add.at(a, (..., [0, 0]), b[..., :2]),
    lambda a, b, w, f: a + np.vectorize(math.sin)(b),
    lambda a, b, w, f: a.__setitem__(a > 0, f(b[a > 0])),
]


def program(seed, statements):
    rng = np.random.default_rng(seed)
    choices = rng.integers(10**6, size=(12, 5))
    weights = rng.normal(size=(len(choices) + 2, SIZE, 2))

    def run(X):
        arrays = [X, 0.5 * X[..., ::-1] + 0.1]
        for statement, a, b, window, gateway in choices:
            result = statements[statement % len(statements)](
                arrays[a % len(arrays)],
                arrays[b % len(arrays)],
                WINDOWS[window % len(WINDOWS)],
                UNARY[gateway % len(UNARY)],
            )
            arrays += [] if result is None else [result]
        return sum(np.sin(a) @ w for a, w in zip(arrays, weights, strict=False))

    return run


@pytest.mark.parametrize("kind", [Made, MadeElementwise])
@pytest.mark.parametrize("seed", range(60))
def test_values_are_plain_and_jacobians_match_differences(seed, kind):
    faithful = seed % 2 == 0
    problem = kind(program(seed, FAITHFUL if faithful else FAITHFUL + DOUBTFUL), n_var=SIZE)
    gradients = calibrated(problem)
    X = np.random.default_rng(seed).uniform(-1.9, 1.9, (8, SIZE))
    Y, J = gradients.evaluate(X)
    J = (gradients.jacobians(X, Y) if J is None else J) / gradients.task.space.width
    assert np.array_equal(Y, problem.evaluate(X.copy()))
    for j, step in enumerate(1e-6 * np.eye(SIZE)):
        slope = (problem.evaluate(X + step) - problem.evaluate(X - step)) / 2e-6
        np.testing.assert_allclose(J[:, :, j], slope, atol=1e-5 * abs(J).max())
    if faithful:
        assert gradients.name == "autograd" and gradients.all_exact
