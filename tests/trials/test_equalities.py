"""An equality is met in any unit, and one that always holds is not broken by its rounding."""

import numpy as np
import pytest
from helpers import Made, declared, parabolas, solve
from pymoo.core.population import Population
from pymoo.core.repair import Repair
from pymoo.optimize import minimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pymoo_hnpf import HNPF, WSM, certify, load_result

RULES = {
    "sum": lambda U: U.sum(axis=-1) - 1,
    "sphere": lambda U: ((U - 0.5) ** 2).sum(axis=-1) - 0.2,
}


def coating(unit, rule=None):
    H = {} if rule is None else {"H": lambda X: unit * RULES[rule](X / unit)}
    return Made(lambda X: parabolas(X / unit), xl=0, xu=unit, **H)


@pytest.mark.parametrize("budget", [40, 2500])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("unit", [5e-4, 5e-7, 1e-19])
def test_an_equality_in_small_units_is_met(unit, rule, budget, tmp_path):
    res = solve(coating(unit, rule), ("n_eval", budget), n_points=10, storage=tmp_path / "study.db")
    for own in res, load_result(tmp_path / "study.db"):
        assert own.X is None or abs(RULES[rule](own.X / unit)).max() < 1e-4
    assert budget < 100 or res.certified.mean() > 0.5


@pytest.mark.parametrize(
    "rule", [LinearConstraint(np.ones(3), 5e-7, 5e-7), NonlinearConstraint(np.sum, 5e-7, 5e-7)]
)
def test_so_is_a_known_one(rule):
    res = solve(coating(5e-7), ("n_eval", 30), known_constraints=rule)
    assert abs(res.evaluated.get("X").sum(axis=1) / 5e-7 - 1).max() < 1e-4


def test_weighted_sums_and_certify_hold_it_too():
    res = minimize(problem := coating(5e-7, "sum"), WSM(5), seed=1)
    assert abs(res.X.sum(axis=1) / 5e-7 - 1).max() < 1e-4
    assert not certify(problem, [[2.5e-7, 0, 0]]).certified.any()


def test_a_labs_table_shows_the_scale():
    X = np.r_[np.random.default_rng(0).uniform(0, 5e-7, (9, 3)), [[2e-7, 2e-7, 1e-7]]]
    given = Population.new(X=X, F=parabolas(X / 5e-7), H=X.sum(axis=1, keepdims=True) - 5e-7)
    res = HNPF(evaluated=given).setup(declared(xl=0, xu=5e-7, n_eq_constr=1)).result()
    assert res.X.tolist() == [X[-1].tolist()]


class Shares(Repair):
    def _do(self, problem, X, **kwargs):
        return X / X.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("repair", [Shares(), None])
def test_rounding_breaks_no_equality_that_always_holds(repair, dtype):
    def H(X):
        X = np.asarray(X, dtype)
        return (X if repair else X / X.sum(axis=1, keepdims=True)).sum(axis=1) - 1

    res = solve(Made(H=H, xl=0.01, xu=1), ("n_eval", 30), repair=repair)
    assert (res.to_frame("trials")["h1"] != 0).any()
    assert res.algorithm.study.oracle.task.outputs.tolerance.tolist() == [1e-6]
