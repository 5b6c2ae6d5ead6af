import numpy as np
import pytest
from helpers import PARABOLAS, Made, assert_covers, assert_valid, distances
from pymoo.optimize import minimize

from pymoo_hnpf import NBI, WSM
from pymoo_hnpf.problems import get_problem


def test_weighted_sums_hit_the_closed_form():
    res = minimize(Made(), WSM(11, n_starts=1), seed=1)
    assert_valid(res)
    np.testing.assert_allclose(res.X[:, 0], np.linspace(0, 1, 11), atol=1e-3)
    assert res.certified.all()


def test_only_nbi_reaches_a_concave_front():
    problem = get_problem("case1")
    front = problem.pareto_front(20_000)
    assert_covers(minimize(problem, NBI(21, n_starts=1), seed=1), front, hole=0.06)
    assert distances(minimize(problem, WSM(21, n_starts=1), seed=1).F, front)[1] > 0.4


@pytest.mark.parametrize("kind", [WSM, NBI])
def test_three_objectives_under_a_constraint(kind):
    res = minimize(get_problem("case4"), kind(21, n_starts=1), seed=1)
    assert_valid(res)
    assert len(res.F) >= 19
    np.testing.assert_allclose(np.linalg.norm(res.F - 1, axis=1), 1, atol=1e-6)


@pytest.mark.parametrize("kind", [WSM, NBI])
def test_redundant_equalities_differences_and_a_short_budget(kind):
    problem = Made(H=lambda X: np.outer(X[:, 1] - 1, [1, 2]), n_eq_constr=2)
    res = minimize(problem, kind(gradient="finite-difference"), ("n_eval", 2000), seed=1)
    assert problem.rows <= 2000
    assert_covers(res, PARABOLAS + 1, hole=0.1)


def test_restarts_escape_a_local_minimum():
    problem = get_problem("case7", n_var=3)
    assert minimize(problem, NBI(5), seed=1).F[:, 1].min() == pytest.approx(-0.7734, abs=1e-3)


def test_refusals():
    with pytest.raises(ValueError, match="n_starts"):
        WSM(n_starts=0)
    with pytest.raises(ValueError, match="continuous variable"):
        minimize(Made(vtype=int), NBI())
