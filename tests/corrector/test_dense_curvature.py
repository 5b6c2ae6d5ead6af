import numpy as np
import pytest
from helpers import Made, calibrated, solve
from scipy.optimize import rosen_hess

from pymoo_hnpf.corrector.dense_curvature import convexified
from pymoo_hnpf.derivatives import hessians
from pymoo_hnpf.problems import get_problem


def rosenbrock_and_bowl(X):
    valley = np.sum(100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (1 - X[:, :-1]) ** 2, axis=1)
    return np.column_stack([valley, np.sum(X**2, axis=1)])


def test_a_tapes_hessians_are_scipys_and_cost_no_evaluation():
    problem = Made(rosenbrock_and_bowl, n_var=5)
    gradients, X = calibrated(problem), np.random.default_rng(0).uniform(-2, 2, (3, 5))
    X[0, 0] = 2
    J, rows = gradients.evaluate(X)[1], problem.rows
    J[2] += 1  # as from another branch
    H = hessians.hessians(gradients, X, J, np.tile([0.3, 0.7], (3, 1))) / 4**2
    expected = [0.3 * rosen_hess(x) + 1.4 * np.eye(5) for x in X[:2]]
    np.testing.assert_allclose(H[:2], expected, atol=1e-3)
    assert np.isnan(H[2]).all() and problem.rows == rows


@pytest.mark.parametrize("seed", range(5))
def test_convexifying_changes_only_the_curvature_that_is_not_positive(seed):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    H = np.array([basis * values @ basis.T for values in ([-3, 1, 2, 5], [3, 1, 2, 5], [0] * 4)])
    B = convexified(H, np.full(3, 0.01))
    assert (np.linalg.eigvalsh(B) >= 0.01).all() and np.array_equal(B[1], H[1])
    np.testing.assert_allclose(B[0], H[1], atol=1e-12)


def test_hessians_save_evaluations_in_a_winding_valley(monkeypatch):
    def correcting():
        runs = (solve(get_problem("case5"), seed=seed) for seed in (1, 2, 3))
        return sum(res.algorithm.study.engine.state.ledger.n_corrected for res in runs)

    with_hessians = correcting()
    monkeypatch.setattr(hessians, "affordable", lambda gradients: 0)
    assert with_hessians < 0.8 * correcting()


def test_convexifying_survives_a_failure_of_the_quick_eigensolver(monkeypatch):
    def fail(H):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    monkeypatch.setattr(np.linalg, "eigh", fail)
    H = np.array([[[1.0, 2.0], [2.0, 1.0]]])  # its eigenvalues are 3 and -1
    np.testing.assert_allclose(convexified(H, np.array([1e-3])), [[[2, 1], [1, 2]]])


def test_a_caps_multiplier_weighs_its_objectives_hessian():
    problem = Made(rosenbrock_and_bowl, n_var=5)
    res = solve(problem, at_most=[None, 50])
    gradients = res.algorithm.study.engine.context.gradients
    X = np.random.default_rng(0).uniform(-2, 2, (1, 5))
    H = hessians.hessians(gradients, X, gradients.evaluate(X)[1], np.array([[0.3, 0.2, 0.5]]))
    np.testing.assert_allclose(H[0] / 4**2, 0.3 * rosen_hess(X[0]) + 1.4 * np.eye(5), atol=1e-3)
