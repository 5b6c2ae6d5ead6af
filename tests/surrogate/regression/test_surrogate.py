import numpy as np
import pytest
from helpers import Made
from pymoo.core.variable import Choice, Real
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from pymoo_hnpf import pareto_filter
from pymoo_hnpf.arrays import COMPARED_POINTS
from pymoo_hnpf.evaluation.oracle import Oracle
from pymoo_hnpf.surrogate.measurements import TRAINED, Measurements
from pymoo_hnpf.surrogate.regression.gaussian_process import GaussianProcess, Kernel
from pymoo_hnpf.surrogate.regression.surrogate import fit

RNG = np.random.default_rng(0)
U = RNG.uniform(-1, 1, (25, 3))
T = np.sin(3 * U[:, :1]) + U[:, 1:2] ** 2
THETA = np.array([0.3, -0.2, -1, 0.5, -0.5, -1, -4])


def process(theta=THETA, rows=slice(None)):
    return GaussianProcess(U[rows], Kernel(theta, theta, theta))


def test_the_likelihoods_gradient_agrees_with_scipy():
    def likelihood(theta):
        K = process(theta).own.K + np.exp(theta[-1]) * np.eye(len(U))
        amplitude = T[:, 0] @ np.linalg.solve(K, T[:, 0]) / len(U)
        return multivariate_normal(cov=amplitude * K).logpdf(T[:, 0])

    expected = approx_fprime(THETA, likelihood, 1e-6)
    np.testing.assert_allclose(process().likelihood_gradient(T), expected, atol=1e-3)


def test_leaving_one_out_agrees_with_fitting_again():
    for i, predicted in enumerate(process().left_out(T)):
        others = np.arange(len(U)) != i
        without = process(rows=others)
        assert without.covariances(U[[i]]).K @ without.coefficients(T[others]) == pytest.approx(
            predicted[None]
        )


def test_conditioning_on_more_points_agrees_with_the_exact_process():
    """With the points themselves as the inducing ones, it is exact, also for repeats."""
    rows, V = np.arange(3 * len(U)) % len(U), RNG.uniform(-1, 1, (9, 3))
    measured = T[rows] + RNG.normal(0, 0.1, (len(rows), 1))
    exact, (sparse, A) = process(rows=rows), process().conditioned(U[rows], measured)
    at, own = exact.covariances(V), sparse.covariances(V)
    np.testing.assert_allclose(own.K @ A, at.K @ exact.coefficients(measured), atol=1e-6)
    np.testing.assert_allclose(sparse.variance(own), exact.variance(at), atol=1e-6)


def fitted(problem, count):
    oracle, kernels = Oracle.of(problem), ()
    X = oracle.task.space.sample(count + 200, np.random.default_rng(1))
    Y = oracle.evaluate(X)
    for _ in range(15):
        surrogate, kernels = fit(oracle.task, X[:count], Y[:count], np.ones(count), kernels)
    return surrogate, X[count:], Y[count:]


def products(X):
    return np.column_stack([X[:, 0] * X[:, 1] ** 3, 1 / (X[:, 0] ** 2 * X[:, 2])])


def by_option(X):
    return np.array([[x["t"] ** 2 + {"a": 3, "b": -1, "c": 7, "d": 0}[x["m"]], x["t"]] for x in X])


@pytest.mark.parametrize(
    "problem",
    [
        Made(),
        Made(products, xl=0.1, xu=10),
        Made(G=lambda X: np.maximum(0, X.sum(axis=1))),
        Made(by_option, vars={"t": Real(bounds=(-2, 2)), "m": Choice(options=list("abcd"))}),
    ],
    ids=["quadratic", "products of powers", "clipped", "choice"],
)
def test_simple_laws_are_found_from_few_points(problem):
    surrogate, X, Y = fitted(problem, 30)
    np.testing.assert_allclose(np.maximum(surrogate(X), surrogate.floor), Y, rtol=0.01, atol=0.01)


def test_a_clipped_constraint_is_continued_below_zero():
    surrogate, X, _ = fitted(Made(G=lambda X: np.maximum(0, X.sum(axis=1))), 30)
    np.testing.assert_allclose(surrogate(X)[:, 2], X.sum(axis=1), atol=0.02)


def test_noise_is_smoothed_out():
    rng = np.random.default_rng(2)
    problem = Made(lambda X: X[:, :2] ** 2 + rng.normal(0, 0.1, (len(X), 2)))
    surrogate, X, _ = fitted(problem, 120)
    assert np.std(surrogate(X) - X[:, :2] ** 2) < 0.05


def test_jacobians_agree_with_differences():
    surrogate, X, _ = fitted(Made(lambda X: products(X) + np.sin(X[:, :2]), xl=1, xu=3), 30)
    J = surrogate.with_jacobians(X[:5])[1]
    for j, step in enumerate(1e-4 * np.eye(3)):
        slope = (surrogate(X[:5] + step) - surrogate(X[:5] - step)) / 2e-4
        np.testing.assert_allclose(J[:, :, j] / 2, slope, rtol=1e-3, atol=1e-4)


def test_a_large_archive_gives_a_bounded_training_set_that_holds_the_best():
    oracle = Oracle.of(Made())
    X = oracle.task.space.sample(20_000, RNG)
    X[7] = [0.5, 0, 0]
    measured = Measurements(X, oracle.evaluate(X)).bounded(oracle.task.outputs)
    training, weights = measured.for_training(oracle.task, RNG)
    assert len(measured) == COMPARED_POINTS and (measured.X == X[7]).all(axis=1).any()
    assert TRAINED <= len(training) < 2 * TRAINED
    assert (weights == 1).sum() == pareto_filter(oracle.evaluate(X)).sum()


def test_values_that_are_zero_but_for_rounding_do_not_mislead():
    X = np.random.default_rng(0).uniform(0, 1, (240, 2))
    X[:15, 0] = 1
    F, oracle, kernels = (
        np.cos(np.pi / 2 * X[:, :1]) * (1 + X[:, 1:]),
        Oracle.of(Made(n_var=2, n_obj=1, xl=0, xu=1)),
        (),
    )
    for _ in range(15):
        surrogate, kernels = fit(oracle.task, X[:40], F[:40], np.ones(40), kernels)
    np.testing.assert_allclose(surrogate(X[40:]), F[40:], atol=0.05)


def test_a_wavy_constraint_is_learned_beside_a_polynomial_one():
    def constraints(X):
        return np.column_stack([(X**2).sum(axis=1) - 1, np.sin(3 * X[:, 0]) * np.cos(2 * X[:, 1])])

    surrogate, X, Y = fitted(Made(G=constraints, n_ieq_constr=2, n_var=2), 80)
    polynomial, wavy = np.median(abs(surrogate(X) - Y), axis=0)[2:]
    assert polynomial < 1e-4 and wavy < 0.03
