"""The quadratic programs' solutions are DAQP's, whatever the kind of matrix and the first guess."""

import daqp
import numpy as np
import pytest
from scipy.sparse import coo_array

from pymoo_hnpf.continuation.quadratic import LowRank, NotConvex, Program

N, M = 12, 7


def random_program(kind, rng):
    """With its dense matrices. A small random step meets the constraints."""
    D, W = rng.uniform(1, 3, N), rng.normal(size=(2, N))
    B, A = np.diag(D) + W.T @ W, rng.normal(size=(M, N))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    is_equality, bounds = np.arange(M) < 2, (-rng.uniform(0.1, 1, N), rng.uniform(0.1, 1, N))
    b = A @ rng.uniform(-0.1, 0.1, N) + rng.uniform(0, 0.3, M) * ~is_equality
    forms = {
        "dense": (B, A),
        "sparse": map(coo_array, (B, A)),
        "low": (LowRank(D, W, -np.eye(2)), A),
    }
    own_B, own_A = forms[kind]
    return Program(own_B, 0.0, 3 * rng.normal(size=N), own_A, b, is_equality, *bounds, 3.0), B, A


def by_daqp(program, B, A):
    upper = np.r_[program.high, program.b]
    lower = np.r_[program.low, np.where(program.is_equality, program.b, -1e30)]
    d, _, flag, info = daqp.solve(B, program.g, A, upper, lower, primal_tol=1e-12)
    assert flag > 0
    return d, info["lam"][N:]


@pytest.mark.parametrize("kind", ["dense", "sparse", "low"])
def test_the_step_and_the_multipliers_are_right_from_any_guess(kind):
    rng = np.random.default_rng(0)
    for _ in range(25):
        program, B, A = random_program(kind, rng)
        found, (d, y) = (
            program.solved(rng.normal(size=M), rng.integers(-1, 2, N)),
            by_daqp(program, B, A),
        )
        np.testing.assert_allclose(found.d, d, atol=1e-8)
        np.testing.assert_allclose(found.y, y, atol=1e-6)


@pytest.mark.parametrize("kind", ["dense", "sparse", "low"])
def test_the_interior_point_method_alone_finds_the_active_set(kind):
    rng = np.random.default_rng(1)
    for _ in range(10):
        program, B, A = random_program(kind, rng)
        found, (d, y) = program._by_interior_points(), by_daqp(program, B, A)
        np.testing.assert_allclose(found.d, d, atol=1e-7)
        assert ((found.y != 0) == (y != 0)).all()


def saddle(form, A):
    """Its curvature is -1 in the second variable."""
    A, count = np.array(A, float), len(A)
    rows = form(A), np.full(count, 0.5), np.ones(count, dtype=bool)
    program = Program(
        form(np.diag([2.0, -1])), 0.0, np.ones(2), *rows, -np.ones(2), np.ones(2), 1.0
    )
    return program.solved(np.zeros(count), np.zeros(2, dtype=int))


@pytest.mark.parametrize("form", [np.array, coo_array])
def test_negative_curvature_counts_only_along_the_constraints(form):
    np.testing.assert_allclose(saddle(form, [[0, 1]]).d, [-0.5, 0.5])
    with pytest.raises(NotConvex):
        saddle(form, [[1, 0]])


@pytest.mark.parametrize("form", [np.array, coo_array])
def test_a_repeated_constraint_does_no_harm(form):
    np.testing.assert_allclose(saddle(form, [[0, 1], [0, 1]]).d, [-0.5, 0.5])
