"""The user's code runs under the caller's error and warning settings, and ours under its own."""

import warnings

import numpy as np
import pytest
from helpers import Made, MadeElementwise, parabolas, solve
from pymoo.core.evaluator import Evaluator
from pymoo.core.repair import Repair
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF, NBI, WSM, certify, load_result

STRICT = {"divide": "raise", "over": "warn", "under": "ignore", "invalid": "raise"}


def invalid_below_half(x):
    try:
        np.sqrt(x[1] - 0.5)
    except (FloatingPointError, RuntimeWarning):
        return 1.0
    return -1.0


@pytest.mark.parametrize("gradient", ["auto", "finite-difference"])
@pytest.mark.parametrize("how", ["raise", "warn"])
def test_a_caught_floating_point_error_marks_a_design_invalid(how, gradient):
    problem = MadeElementwise(G=invalid_below_half)
    with np.errstate(invalid=how), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        res = solve(problem, ("n_eval", 600), 20, gradient=gradient, batch_size=60)
        assert not certify(problem, [[0.5, 0, 0]], gradient=gradient).certified[0]
    assert res.X[:, 1].min() >= 0.5


@pytest.mark.parametrize("make", [Made, MadeElementwise])
@pytest.mark.parametrize("algorithm", [HNPF, WSM, NBI])
def test_every_hook_sees_the_callers_settings(algorithm, make):
    seen = []

    def noting(value, *_):
        seen.append(np.geterr())
        return value

    class Noting(Repair):
        def _do(self, problem, X, **kwargs):
            return noting(X)

    problem = make(lambda X: parabolas(noting(X)), callback=noting)
    options = {"repair": Noting(), "evaluator": Evaluator(callback=noting), "callback": noting}
    with np.errstate(**STRICT):
        res = minimize(problem, algorithm(10, **options), ("n_eval", 2500), seed=1)
        res.pick(weights=[1, 1])
        certify(problem, res.X)
        assert np.geterr() == STRICT
    assert res.gradient == "autograd" and all(state == STRICT for state in seen)


def test_an_uncaught_floating_point_error_reaches_the_caller():
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError, match="sqrt"):
        solve(Made(lambda X: parabolas(np.sqrt(X))))


def failing_in_a_corner(X):
    with np.errstate(all="ignore"):
        return np.where(X[:, :1] < -1.5, np.inf, parabolas(X) + abs(X[:, 1:2]))


@pytest.mark.parametrize("budget", [60, 3000])
def test_our_own_arithmetic_never_raises(budget, tmp_path, rough_maps):
    problem = Made(failing_in_a_corner, G=lambda X: X[:, 0] - 0.8)
    with np.errstate(all="raise"):
        res = minimize(problem, HNPF(20), ("n_eval", budget), seed=1, verbose=True)
        res.pick(at_most=[0.3, None])
        res.classifier.predict_proba(res.X)
        res.save(tmp_path / "front.npz")
        again = solve(problem, ("n_eval", 20), evaluated=load_result(tmp_path / "front.npz"))
    assert len(again.evaluated) > len(res.evaluated)
