import numpy as np
import pytest
from helpers import Made, calibrated
from scipy.sparse import coo_array

from pymoo_hnpf.continuation.pattern import evaluated, find_pattern

N = 60


def chain(X):
    """Neighbours act on each other, and the last variable on all."""
    return [(X[:, :-2] ** 2 * X[:, 1:-1]).sum(axis=1), X[:, -1] * (X[:, :-1] ** 2).sum(axis=1)]


def hessians_of_the_chain(x):
    first, second, i = np.zeros((N, N)), np.zeros((N, N)), np.arange(N - 2)
    first[i, i] = 2 * x[i + 1]
    first[i, i + 1] = first[i + 1, i] = 2 * x[i]
    second[np.diag_indices(N - 1)] = 2 * x[-1]
    second[-1, :-1] = second[:-1, -1] = 2 * x[:-1]
    return np.array([first, second])


@pytest.mark.parametrize("seed", range(4))
def test_a_few_differences_give_the_hessian_also_from_a_start_that_hides_it(seed):
    rng, gradients = np.random.default_rng(seed), calibrated(Made(chain, n_var=N, xl=0, xu=1))
    pattern = find_pattern(gradients, np.zeros(N), rng)
    x, multipliers = rng.random(N), rng.normal(size=2)
    J, before = evaluated(gradients, x[None])[1], gradients.budget.spent
    values = pattern.measured(gradients, x, J)
    assert gradients.budget.spent - before == pattern.cost < N / 5
    found = coo_array(pattern.hessian(values, multipliers), (N, N)).toarray()
    expected = np.tensordot(multipliers, hessians_of_the_chain(x), 1)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_dense_hessian_is_noticed_within_a_few_calls():
    problem = Made(lambda X: [X.sum(axis=1) ** 2, X[:, 0]], n_var=N)
    gradients = calibrated(problem)
    before = problem.rows
    assert find_pattern(gradients, np.zeros(N), np.random.default_rng(0)) is None
    assert problem.rows - before < 10
