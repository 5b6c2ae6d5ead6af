"""Black boxes on a few hundred evaluations, against their exact fronts."""

import moocore
import numpy as np
import pytest
from helpers import PARABOLAS, Made, MadeElementwise, T, assert_valid, parabolas, solve
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.variable import Choice, Integer, Real
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_hnpf import pareto_filter


def opaque(function):
    return lambda X: function(np.asarray(X))


def error(F, front):
    span = np.ptp(front, axis=0)
    return moocore.igd_plus(F / span, ref=front[:: 1 + len(front) // 500] / span)


def mixed():
    shifts = {"oak": (0, 0.2), "ash": (0.2, 0), "elm": (1, 1)}
    variables = {
        "size": Real(bounds=(-2, 2)),
        "legs": Integer(bounds=(1, 8)),
        "wood": Choice(options=list(shifts)),
    }
    front = np.concatenate([PARABOLAS + shift for shift in shifts.values()])
    problem = MadeElementwise(
        lambda x: parabolas(np.array([x["size"], x["legs"] - 4])) + shifts[x["wood"]],
        vars=variables,
    )
    return problem, front[pareto_filter(front)]


BOX = opaque(parabolas)
CASES = {
    "plain": lambda: (Made(BOX), PARABOLAS),
    "traceable": lambda: (Made(), PARABOLAS),
    "inequality": lambda: (Made(BOX, G=lambda X: 0.5 - X[:, 1] * X[:, 2]), PARABOLAS + 1),
    "clipped": lambda: (Made(BOX, G=lambda X: np.maximum(0, 1 - X[:, 1])), PARABOLAS + 1),
    "equality": lambda: (Made(BOX, H=lambda X: X[:, 1] + X[:, 2] - 1), PARABOLAS + 0.5),
    "curved equality": lambda: (
        Made(BOX, H=lambda X: np.exp(X[:, 1]) - 2),
        PARABOLAS + np.log(2) ** 2,
    ),
    "integers": lambda: (
        Made(lambda X: parabolas(X / 20), xl=-40, xu=40, vtype=int),
        PARABOLAS[::1000],
    ),
    "mixed": mixed,
    "unusable": lambda: (
        Made(lambda X: np.where(X[:, :1] < 0.3, np.nan, BOX(X))),
        PARABOLAS[T >= 0.3],
    ),
    "penalty": lambda: (Made(lambda X: np.where(X[:, 1:2] > 0.5, 1e12, BOX(X))), PARABOLAS),
    "no bounds": lambda: (Made(BOX, xl=None, xu=None), PARABOLAS),
}


@pytest.mark.parametrize("case", CASES)
def test_two_hundred_evaluations_give_the_front(case):
    problem, front = CASES[case]()
    res = solve(problem, ("n_eval", 200), n_points=100)
    assert problem.rows <= 200 and len(res.evaluated) >= problem.rows - 3
    assert_valid(res)
    assert error(res.F, front) < 0.01 and not res.certified.any()


def test_noise():
    rng = np.random.default_rng(0)
    res = solve(Made(lambda X: BOX(X) + rng.normal(0, 0.01, (len(X), 2))), ("n_eval", 200))
    assert error(parabolas(res.X), PARABOLAS) < 0.02


def test_a_hundred_variables():
    res = solve(Made(BOX, n_var=100), ("n_eval", 700))
    assert error(res.F, PARABOLAS) < 0.02


def test_six_objectives():
    problem = get_problem("dtlz2", n_obj=6, n_var=9)
    sphere = abs(np.random.default_rng(0).normal(size=(500, 6)))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    ours = solve(problem, ("n_eval", 250), n_points=100).F
    assert error(ours, sphere) < error(
        minimize(problem, NSGA2(), ("n_eval", 2500), seed=1).F, sphere
    )


def test_more_budget_brings_a_better_front_and_then_certificates():
    results = [solve(Made(BOX), ("n_eval", n), n_points=100) for n in (30, 100, 300, 3000)]
    errors = [error(res.F, PARABOLAS) for res in results]
    assert errors[0] > errors[1] > errors[2] > errors[3] / 1.05
    assert results[-1].certified.mean() > 0.9 and "model" in results[1].message


def test_a_small_space_is_exhausted_without_a_repeat():
    problem = Made(lambda X: parabolas(X - 0.3), n_var=6, xl=0, xu=1, vtype=bool)
    res = solve(problem, ("n_eval", 5000))
    assert len(res.evaluated) <= 64 and problem.rows <= len(res.evaluated) + 3
    assert res.X.tolist() == [[i] + [0] * 5 for i in (0, 1)]


def test_a_front_along_a_wavy_constraint_is_followed():
    angle = np.linspace(0, np.pi / 2, 5000)
    edge = np.sqrt(1 + 0.1 * np.cos(16 * angle))[:, None] * np.c_[np.sin(angle), np.cos(angle)]
    edge = edge[((edge - 0.5) ** 2).sum(axis=1) <= 0.5]
    res = solve(get_problem("tnk"), ("n_eval", 150), n_points=100)
    assert error(res.F, edge[pareto_filter(edge)]) < 0.01
