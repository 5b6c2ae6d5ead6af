"""Problems as people write them."""

import math

import numpy as np
import pytest
from helpers import (
    PARABOLAS,
    Made,
    MadeElementwise,
    T,
    assert_covers,
    assert_valid,
    parabolas,
    solve,
)
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.constraints.from_bounds import ConstraintsFromBounds
from pymoo.core.repair import Repair
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.gradient.automatic import AutomaticDifferentiation
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
from scipy import special

from pymoo_hnpf import pareto_filter

UNITS = np.array([1e-7, 1e6, 1.0])
SQUARE_ROOT = np.column_stack([T**2, 1 - T])


def with_math(x):
    rest = math.pow(float(x[1]), 2) + float(x[2]) ** 2
    return [math.pow(x[0], 2) + rest, (1 - x[0]) ** 2 + rest]


def with_branch(x):
    return parabolas(x) + (x[1] ** 2 if x[1] > 0 else 0)


def editing_input(X):
    X[:, 0] += 1
    X *= 2
    return parabolas(X)


def filling_an_array(X):
    F = np.zeros((len(X), 2))
    F[:, 0], F[:, 1] = parabolas(X).T
    return F


def roots_inside_bounds(x):
    return [x[0], 1 - math.sqrt(x[0]) + math.sqrt(1 - x[1]) + x[2]]


def sum_is_one(X):
    return X[:, 1] + X[:, 2] - 1


FORMS = {
    "math": (lambda: MadeElementwise(with_math), PARABOLAS),
    "branch": (lambda: MadeElementwise(with_branch), PARABOLAS),
    "scipy": (lambda: Made(lambda X: parabolas(special.erf(X) * 2)), PARABOLAS),
    "edits its input": (lambda: Made(editing_input), PARABOLAS),
    "fills an array": (lambda: Made(filling_an_array), PARABOLAS),
    "functional": (
        lambda: FunctionalProblem(2, [lambda x: x @ x, lambda x: parabolas(x)[1]], xl=-2, xu=2),
        PARABOLAS,
    ),
    "constraints from bounds": (
        lambda: ConstraintsFromBounds(get_problem("zdt1", n_var=4)),
        SQUARE_ROOT,
    ),
    "pymoo's gradients": (
        lambda: AutomaticDifferentiation(get_problem("zdt1", n_var=4)),
        SQUARE_ROOT,
    ),
    "undefined outside bounds": (
        lambda: MadeElementwise(roots_inside_bounds, xl=0, xu=1),
        SQUARE_ROOT,
    ),
    "no bounds": (lambda: Made(xl=None, xu=None), PARABOLAS),
    "no bounds, far from zero": (
        lambda: Made(lambda X: parabolas(X - 300), xl=None, xu=None),
        PARABOLAS,
    ),
    "infinite bounds": (lambda: Made(xl=-np.inf, xu=np.array([np.inf, 1, np.inf])), PARABOLAS),
    "None in bounds": (
        lambda: Made(xl=np.array([None, -1, None]), xu=np.array([3, None, None])),
        PARABOLAS,
    ),
    "stand-in for infinity": (lambda: Made(xl=-1e20, xu=1e20), PARABOLAS),
    "really that wide": (lambda: Made(lambda X: parabolas(X / 4e8), xl=-1e9, xu=1e9), PARABOLAS),
    "equal bounds": (lambda: Made(xl=np.array([-2, 1, -2]), xu=np.array([2, 1, 2])), PARABOLAS + 1),
    "units": (
        lambda: Made(lambda X: parabolas(X / UNITS) * [1e-9, 1e10], xl=-2 * UNITS, xu=3 * UNITS),
        PARABOLAS * [1e-9, 1e10],
    ),
    "offset objective": (lambda: Made(lambda X: parabolas(X) + [1e7, 0]), PARABOLAS + [1e7, 0]),
    "offset variable": (
        lambda: Made(lambda X: parabolas(X - 1e6), xl=1e6 - 2, xu=1e6 + 2),
        PARABOLAS,
    ),
    "equality": (lambda: Made(H=sum_is_one), PARABOLAS + 0.5),
    "redundant equalities": (
        lambda: Made(H=lambda X: np.outer(sum_is_one(X), [1, -3]), n_eq_constr=2),
        PARABOLAS + 0.5,
    ),
    "curved equality": (lambda: Made(H=lambda X: X[:, 1] * X[:, 2] - 0.5), PARABOLAS + 1),
    "band": (lambda: Made(G=lambda X: abs(sum_is_one(X)) - 1e-6), PARABOLAS + 0.5),
    "curved band": (lambda: Made(G=lambda X: abs(X[:, 1] * X[:, 2] - 0.5) - 1e-5), PARABOLAS + 1),
    "squared band": (lambda: Made(G=lambda X: sum_is_one(X) ** 2 - 1e-10), PARABOLAS + 0.5),
    "two-sided band": (
        lambda: Made(G=lambda X: np.outer(sum_is_one(X), [1, -1]) - 1e-8, n_ieq_constr=2),
        PARABOLAS + 0.5,
    ),
    "more objectives than variables": (
        lambda: Made(lambda X: (X - [0, 1, 0.5]) ** 2, n_var=1, n_obj=3),
        (T[:, None] - [0, 1, 0.5]) ** 2,
    ),
    "constant objective": (
        lambda: Made(lambda X: np.column_stack([parabolas(X), np.ones(len(X))]), n_obj=3),
        np.column_stack([PARABOLAS, np.ones(len(T))]),
    ),
    "flat ends": (lambda: Made(lambda X: parabolas(X) ** 2), PARABOLAS**2),
    "loose bounds": (lambda: Made(xl=-4000, xu=4000), PARABOLAS),
    "steep far away": (
        lambda: Made(lambda X: parabolas(X) + X[:, 1:2] ** 4, xl=-100, xu=100),
        PARABOLAS,
    ),
    "exponential": (lambda: Made(lambda X: np.exp(5 * parabolas(X))), np.exp(5 * PARABOLAS)),
    "quadratic penalty": (
        lambda: Made(lambda X: parabolas(X) + 1e9 * np.maximum(X[:, 1:2] - 0.3, 0) ** 2),
        PARABOLAS,
    ),
    "sloping penalty": (
        lambda: Made(lambda X: parabolas(X) + (X[:, 1:2] > 0.3) * 1e12 * (1 + X[:, 1:2])),
        PARABOLAS,
    ),
    "rare penalty": (
        lambda: Made(lambda X: parabolas(X) + (abs(X[:, :1]) < 0.01) * [0, 1e12]),
        PARABOLAS[T >= 0.01],
    ),
    "mostly penalty": (
        lambda: Made(
            lambda X: np.where((abs(X - 0.4) > 0.65).any(axis=1)[:, None], 1e12, parabolas(X)),
            n_var=6,
        ),
        PARABOLAS,
    ),
    "stiff variable": (lambda: Made(lambda X: parabolas(X * [1, 1e4, 1])), PARABOLAS),
    "clipped constraint": (lambda: Made(G=lambda X: np.maximum(0, 1 - X[:, 1])), PARABOLAS + 1),
    "better basin far out": (
        lambda: Made(
            lambda X: (
                parabolas(X[:, :1]) + np.minimum(1 + (X[:, 1:] - 1) ** 2, (X[:, 1:] / 1e4 - 6) ** 2)
            ),
            n_var=2,
            xl=np.array([-2, 0]),
            xu=np.array([2, 1e5]),
        ),
        PARABOLAS,
    ),
    "single precision": (lambda: Made(lambda X: parabolas(X.astype(np.float32))), PARABOLAS),
}


# The least share of points with certificates.
NEARLY_ALL, SOME = 0.95, 0.25
# Where a tape misses a point in single precision, the gentle slopes near one end cannot be checked.
CERTIFIED = {"stiff variable": SOME, "single precision": 0.8}


@pytest.mark.parametrize("form", FORMS)
def test_form(form):
    make, front = FORMS[form]
    res = solve(make())
    assert_covers(res, front)
    assert res.algorithm.evaluator.n_eval < 40_000
    assert res.certified.mean() >= CERTIFIED.get(form, NEARLY_ALL)


@pytest.mark.parametrize("seed", range(2, 8))
def test_a_band_narrower_than_the_correctors_margin_is_found(seed):
    res = solve(FORMS["two-sided band"][0](), seed=seed)
    assert_covers(res, PARABOLAS + 0.5)
    assert res.certified.all()


@pytest.mark.parametrize("gradient", ["autograd", "finite-difference"])
def test_nothing_is_evaluated_outside_the_bounds(gradient):
    def checked(X):
        outside.append(bool(np.any(X < 0.25) or np.any(X > 0.75)))
        return parabolas(X)

    outside = []
    res = solve(Made(checked, xl=0.25, xu=0.75), gradient=gradient)
    assert_covers(res, PARABOLAS[(T >= 0.25) & (T <= 0.75)] + 0.125)
    assert not any(outside) and res.certified.all()


@pytest.mark.parametrize("junk", [np.nan, np.inf, -np.inf, 1e12])
def test_unusable_regions(junk):
    res = solve(Made(lambda X: np.where(X[:, :1] < 0.3, junk, parabolas(X))))
    assert_covers(res, PARABOLAS[T >= 0.3])
    assert "evaluations were unusable" in res.message


def test_a_front_of_one_point():
    res = solve(Made(lambda X: np.outer(parabolas(X)[:, 1], [1, 3])))
    assert res.X == pytest.approx(np.array([[1, 0, 0]]), abs=1e-5)
    assert res.certified.all()


@pytest.mark.parametrize("gradient", ["autograd", "finite-difference"])
def test_a_single_objective_has_pymoos_shapes(gradient):
    res = solve(Made(lambda X: 1 + parabolas(X)[:, 1], n_obj=1), gradient=gradient)
    assert res.X == pytest.approx([1, 0, 0], abs=1e-5)
    assert res.F.shape == res.CV.shape == res.weights.shape == (1,) and res.certified


def test_equalities_that_leave_one_point():
    res = solve(Made(H=lambda X: X**3 - [0.125, 1], n_var=2, n_eq_constr=2))
    assert res.X == pytest.approx(np.array([[0.5, 1]]), abs=1e-5)


def test_constraints_as_a_penalty():
    problem = Made(lambda X: parabolas(X)[:, 1], G=lambda X: X[:, 0] - 0.5, n_obj=1)
    assert solve(ConstraintsAsPenalty(problem, penalty=100)).F == pytest.approx([0.25], abs=1e-4)


def test_integers():
    def counted(X):
        assert X.dtype == int
        return parabolas(X / 10)

    res = solve(Made(counted, xl=-20, xu=20, vtype=int))
    assert res.X.dtype == int and res.X.tolist() == [[i, 0, 0] for i in range(11)]
    assert not res.certified.any() and "no continuous variable" in res.message


def test_booleans_against_enumeration():
    value, weight = np.random.default_rng(0).integers(1, 50, (2, 10))

    def knapsack(X):
        assert X.dtype == bool
        return np.column_stack([-(X @ value), X @ weight])

    everything = knapsack(np.arange(1024)[:, None] >> np.arange(10) & 1 > 0)
    res = solve(Made(knapsack, n_var=10, xl=0, xu=1, vtype=bool), n_points=200)
    assert sorted(res.F.tolist()) == sorted(everything[pareto_filter(everything)].tolist())


def test_mixed_variables():
    shifts = {"oak": (0, 0.2), "ash": (0.2, 0), None: (1, 1)}

    def design(x):
        assert type(x["legs"]) is int and type(x["oiled"]) is bool and 1 <= x["legs"] <= 8
        waste = abs(x["legs"] - 4) + (not x["oiled"])
        return parabolas(np.array([x["size"], x["lean"]])) + shifts[x["wood"]] + waste

    variables = {
        "size": Real(bounds=(-2, 2)),
        "lean": Real(bounds=(-1, 2)),
        "legs": Integer(bounds=(1, 8)),
        "oiled": Binary(),
        "wood": Choice(options=list(shifts)),
    }
    front = np.concatenate([PARABOLAS + shift for shift in shifts.values()])
    res = solve(MadeElementwise(design, vars=variables))
    assert_covers(res, front[pareto_filter(front)])
    assert {x["wood"] for x in res.X} == {"oak", "ash"} and res.certified.mean() > 0.95
    assert res.classifier.predict_proba(res.X).mean() > 0.5


def test_repair_comes_before_every_evaluation():
    class SumToOne(Repair):
        def _do(self, problem, X, **kwargs):
            return (X + 1e-15) / (X + 1e-15).sum(axis=1, keepdims=True)

    def shares(X):
        assert np.all(abs(np.sum(X, axis=1) - 1) < 1e-9)
        return parabolas(X)

    res = solve(Made(shares, xl=0, xu=1), repair=SumToOne())
    assert_valid(res)
    curve = PARABOLAS + (1 - T[:, None]) ** 2 / 2
    assert_covers(solve(Made(shares, xl=0, xu=1), repair=SumToOne()), curve[pareto_filter(curve)])
