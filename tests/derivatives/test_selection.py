import math

import numpy as np
import pymoo.gradient
import pytest
from helpers import PARABOLAS, Made, MadeElementwise, assert_covers, calibrated, parabolas, solve
from pymoo.gradient.automatic import AutomaticDifferentiation
from pymoo.problems import get_problem
from scipy.optimize import approx_fprime

pytestmark = pytest.mark.filterwarnings("ignore:Output seems independent")


def assert_jacobians_match_scipy(problem, gradients):
    def outputs(x):
        return np.concatenate(problem.evaluate(x, return_values_of=["F", "G"]))

    variables = gradients.task.space
    X = variables.sample(4, np.random.default_rng(1))
    J = gradients.jacobians(X, gradients.oracle.evaluate(X)) / variables.width
    for x, ours in zip(X, J, strict=True):
        theirs = (approx_fprime(x, outputs, 1e-7) + approx_fprime(x, outputs, -1e-7)) / 2
        np.testing.assert_allclose(ours, theirs, atol=1e-4 * abs(theirs).max())


@pytest.mark.parametrize("name", ["mw1", "mw3", "mw4", "zdt3", "welded_beam", "dtlz2"])
@pytest.mark.parametrize("source", ["autograd", "finite-difference"])
def test_jacobians_of_pymoo_problems(name, source):
    problem = get_problem(name)
    gradients = calibrated(problem, source)
    assert gradients.name == source
    assert_jacobians_match_scipy(problem, gradients)


@pytest.mark.parametrize("name", ["mw1", "mw3"])
def test_the_wrong_gradients_of_pymoos_wrapper_are_caught(name):
    with pytest.warns(UserWarning, match="supplied gradients disagree"):
        gradients = calibrated(AutomaticDifferentiation(get_problem(name)))
    assert_jacobians_match_scipy(get_problem(name), gradients)


def in_place(X):
    Y = X.copy()
    Y[:, 1:] = np.sin(Y[:, :2])
    total = np.zeros(len(X))
    total += np.linalg.norm(Y, axis=1)
    return np.column_stack([total, np.cumprod(Y, axis=1).dot([1, 2, 3])])


@pytest.mark.parametrize(
    "problem",
    [Made(in_place), MadeElementwise(lambda x: np.array([np.exp(x).sum(), x[0] * x[1]]))],
)
def test_plain_numpy_is_traced(problem):
    gradients = calibrated(problem)
    assert gradients.name == "autograd"
    assert_jacobians_match_scipy(problem, gradients)


def slopes(X):
    return np.stack([2 * X, 2 * (X - [1, 0, 0])], axis=1)


def test_supplied_gradients_come_first():
    res = solve(Made(dF=slopes))
    assert res.gradient == "supplied" and res.certified.all()


def test_a_wrong_supplied_entry_is_named_and_replaced():
    with pytest.warns(UserWarning, match=r"dF\[1, 2\]"):
        res = solve(Made(dF=lambda X: slopes(X) + [[0, 0, 0], [0, 0, 0.3]]))
    assert_covers(res, PARABOLAS)
    assert res.gradient == "autograd" and res.certified.all()


def test_a_gradient_that_is_wrong_only_near_the_front_is_replaced():
    def misleading(X):
        return slopes(X - (abs(X[:, 1:]).max(axis=1, keepdims=True) < 0.1) * [0, 0.05, 0])

    with pytest.warns(UserWarning, match="disagree"):
        res = solve(Made(dF=misleading))
    assert_covers(res, PARABOLAS)
    assert abs(res.X[res.certified, 1]).max() < 1e-3


class Approximate(Made):
    """Takes a short cut near the front when it is asked for gradients."""

    def _evaluate(self, X, out, *args, **kwargs):
        super()._evaluate(X, out)
        if "dF" in out:
            out["dF"] = slopes(X)
            out["F"] = out["F"] - 0.01 * (abs(X[:, 1:]).max(axis=1, keepdims=True) < 0.01)


@pytest.mark.parametrize("explore", [True, False])
def test_values_that_come_with_gradients_are_not_believed(explore):
    with pytest.warns(UserWarning, match="values change when it is asked for gradients"):
        res = solve(Approximate(), explore=explore)
    assert_covers(res, PARABOLAS)
    assert np.array_equal(res.weak_F, parabolas(res.weak_X)) and res.certified.all()


def test_gradients_cost_no_call_of_their_own_unless_asking_for_them_moves_the_values():
    class Rounding(Approximate):
        def _evaluate(self, X, out, *args, **kwargs):
            super()._evaluate(X, out)
            out["F"] = out["F"] * (1 + 1e-11 * ("dF" in out))

    costs = [calibrated(problem).cost for problem in (Made(dF=slopes), Approximate(), Rounding())]
    assert costs == [1, 1, 2]


def test_a_forced_trace_that_loses_its_way_gives_a_warning():
    with pytest.warns(UserWarning, match="loses its way"):
        res = solve(Made(lambda X: parabolas(np.asarray(X))), gradient="autograd")
    assert_covers(res, PARABOLAS)


def test_partly_supplied_gradients_are_reported():
    res = solve(Made(G=lambda X: X[:, 0] - 0.5, dF=slopes))
    assert res.gradient == "autograd" and "dG is missing" in res.message


def test_tracing_that_fails_in_one_region_never_reaches_the_user():
    def partly_opaque(x):
        return parabolas(x) + 1 - (math.cos(5 * x[1]) ** 4 if abs(x[1]) < math.pi / 10 else 0)

    res = solve(MadeElementwise(partly_opaque, xl=-2, xu=np.array([2, 20, 2])))
    assert_covers(res, PARABOLAS)
    assert res.certified.all()
    assert res.gradient == "finite-difference" and "Tracing failed" in res.message


@pytest.mark.parametrize("source", ["supplied", "torch", "autograd"])
def test_a_forced_source_that_cannot_work_is_an_error(source):
    with pytest.raises(ValueError, match=f'gradient="{source}"'):
        solve(MadeElementwise(lambda x: [float(x[0]) ** 2, x[1]]), gradient=source)


@pytest.mark.parametrize("backend", ["numpy", "autograd"])
def test_the_backend_is_left_as_found(backend, monkeypatch):
    def failing(X):
        if problem.calls > 12:
            raise KeyError("late")
        return parabolas(X)

    monkeypatch.setattr(pymoo.gradient, "active_backend", backend)
    problem = Made(failing)
    with pytest.raises(KeyError):
        solve(problem)
    assert pymoo.gradient.active_backend == backend


@pytest.mark.parametrize("level", [0, 1e-9, 1e-3])
def test_noise_is_measured(level):
    rng = np.random.default_rng(0)
    noise = calibrated(
        Made(lambda X: np.sin(40 * X[:, :2]) + rng.normal(0, level, (len(X), 2)))
    ).noise
    assert (level / 4 <= noise.level).all() and (noise.level <= 4 * level).all()
