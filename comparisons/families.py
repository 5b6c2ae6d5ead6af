"""Families of problems, and the score of a run, for measuring what a change is worth."""

import re
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Real
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF
from pymoo_hnpf.front.indicators import quality
from pymoo_hnpf.front.spacing import distance_to, span_of
from pymoo_hnpf.problems import get_problem as paper_problem

from . import black_boxes
from .wrappers import Formula, Rewritten, best_known, opaque

POINTS = 100
LEAST_ERROR = 2e-4  # of the front's range, which no plot would show


def clipped(name):
    return Rewritten(get_problem(name), lambda F, G: (F, np.maximum(G, 0)))


def crashing(name):
    def crash(F, G):
        return np.where((G > 0).any(axis=1, keepdims=True), np.nan, F), G[:, :0]

    return Rewritten(get_problem(name), crash, n_ieq_constr=0)


def penalised(name):
    """The violation is a further objective, as in the RE suite."""
    inner = get_problem(name)

    def add(F, G):
        return np.column_stack([F[:, 0], np.maximum(G, 0).sum(axis=1)]), G[:, :0]

    return Rewritten(inner, add, n_obj=2, n_ieq_constr=0)


def valley():
    def function(X):
        floor = abs(X[:, 1] - X[:, 0] ** 2) + np.maximum(X[:, 2], -2 * X[:, 2])
        return {"F": [X[:, 0] ** 2 + floor, (1 - X[:, 0]) ** 2 + floor]}

    return Formula(function, n_var=3, xl=-2, xu=2)


def gorge():
    def function(X):
        floor = 1e4 * abs(X[:, 1] - 0.3) + X[:, 2] ** 2
        return {"F": [X[:, 0] ** 2 + floor, (1 - X[:, 0]) ** 2 + floor]}

    return Formula(function, n_var=3, xl=-2, xu=2)


def band():
    def function(X):
        F = [(X**2).sum(axis=1), ((X - [1, 0, 0]) ** 2).sum(axis=1)]
        return {"F": F, "G": abs(X[:, 1] + X[:, 2] - 1) - 1e-7}

    return Formula(function, n_var=3, n_ieq_constr=1, xl=-2, xu=2)


def knapsack():
    worth, weight = np.split(np.random.default_rng(0).random((40, 3)), [2], axis=1)

    def function(X):
        return {"F": -(X @ worth), "G": X @ weight - weight.sum() / 2}

    return Formula(function, n_var=40, n_ieq_constr=1, xl=0, xu=1, vtype=bool)


def subset():
    cost = np.random.default_rng(1).random((60, 2))

    def function(X):
        return {"F": X @ cost, "G": abs(X.sum(axis=1) - 8)}

    return Formula(function, n_var=60, n_ieq_constr=1, xl=0, xu=1, vtype=bool)


def lattice():
    def function(X):
        return {"F": [((X - 3) ** 2).sum(axis=1), ((X + np.arange(8)) ** 2).sum(axis=1)]}

    return Formula(function, n_var=8, xl=-20, xu=20, vtype=int)


def plants():
    """Eight plants are each off, or run between limits. Together they must meet a demand."""
    price, fixed, smoke = np.random.default_rng(2).uniform(1, 4, (3, 8))

    class Plants(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            on, level = np.array([x[name] for name in self.vars], float).reshape(2, -1)
            out["F"] = [on @ (price * level + fixed), on @ (smoke * level**2)]
            out["H"] = on @ level - 5

    switches = {f"on{i}": Binary() for i in range(8)}
    levels = {f"level{i}": Real(bounds=(0.6, 2)) for i in range(8)}
    return Plants(vars=switches | levels, n_obj=2, n_eq_constr=1)


def bowls():
    """A black box whose front is flat at both ends."""

    def function(X):
        return {"F": [(X**2).sum(axis=1), ((X - [1, 0, 0]) ** 2).sum(axis=1)]}

    return Formula(function, n_var=3, xl=-2, xu=2)


def economies_of_scale():
    """Concave costs: each of eight variables is best at one bound, and next best at the other."""
    tilts = np.random.default_rng(3).uniform(-0.05, 0.05, 8)

    def function(X):
        cost = (X[:, 1:] * (1 + tilts - X[:, 1:])).sum(axis=1)
        return {"F": [cost + X[:, 0], cost + (1 - X[:, 0]) ** 2]}

    return Formula(function, n_var=9, xl=0, xu=1)


def each(make, names, budget=None, **sizes):
    return {
        f"{make.__name__} {name} {budget}": (partial(make, name, **sizes), budget)
        for name in names.split()
    }


PAPER = each(paper_problem, "case1 case3 case4 case5 case6 case7")  # with the default 1,000 points
# Each problem has its budget, or None for a run that ends by itself.
FAMILIES = {
    "smooth": PAPER
    | each(get_problem, "zdt3 osy carside welded_beam dtlz2 ctp1")
    | each(get_problem, "zdt2", n_var=80)
    | each(opaque, "tnk srn dtlz2"),
    "rugged": each(get_problem, "zdt4 kursawe dtlz1 dtlz7 ctp2 mw2 mw7 mw11", 15_000)
    | each(get_problem, "wfg4 wfg9", 15_000, n_var=8, n_obj=2),
    "kinked": each(clipped, "welded_beam osy tnk")
    | each(get_problem, "truss2d")
    | each(penalised, "welded_beam")
    | {make.__name__: (make, None) for make in (valley, gorge, band)},
    "discrete": {make.__name__: (make, 2000) for make in (knapsack, subset, lattice)}
    | {"plants": (plants, 15_000)},
    "black-box": each(opaque, "welded_beam carside osy tnk kursawe truss2d", 120)
    | each(opaque, "zdt3 dtlz2", 120, n_var=6)
    | each(clipped, "carside", 120)
    | each(crashing, "srn", 120),
}
FAMILIES["crashing"] = each(crashing, "tnk welded_beam", 200)
# Here the model hands over to gradients and to evolution.
FAMILIES["handover"] = (
    each(opaque, "welded_beam tnk kursawe", 2500)
    | each(opaque, "zdt4", 4000, n_var=4)
    | each(get_problem, "zdt3 osy", 500)
    | each(get_problem, "carside zdt4", 2500)
)
BASINS = ["craters 2", "craters 3", "poloni", "islands 3", "tang 4", "kursawe", "mw2", "zdt4"]
FAMILIES["basins"] = {f"basins {name}": (black_boxes.DEVELOPMENT[name], 150) for name in BASINS}
NOISY = ["craters 2", "poloni", "tnk", "welded_beam"]
FAMILIES["noisy"] = {f"noisy {name}": (black_boxes.DEVELOPMENT[name], 250) for name in NOISY}
PROBLEMS = {name: entry for family in FAMILIES.values() for name, entry in family.items()}
# These test single mechanisms.
PROBLEMS |= each(get_problem, "dtlz7") | {"bowls": (bowls, 90)}
PROBLEMS |= {"economies of scale": (economies_of_scale, 3000)}
PROBLEMS |= {
    f"basins {name} {budget}": (black_boxes.DEVELOPMENT[name], budget)
    for name, budget in [("tang 4", 80), ("wfg4", 1500), ("mw2", 2000)]
}


class Score(NamedTuple):
    evaluations: int
    calls: int  # of the problem, which is about the number of the search's own steps
    error: float  # IGD+
    hole: float  # the largest distance from the reference to the returned points
    beaten: float  # the most by which the reference betters a returned point in every objective
    certified: float


@dataclass
class CallCounter:
    calls: int = 0

    def __call__(self, X, out):
        self.calls += 1


def score(name, seed):
    make, budget = PROBLEMS[name]
    noisy = name in FAMILIES["noisy"]
    problem = black_boxes.with_noise(name.removeprefix("noisy "), seed) if noisy else make()
    problem.callback = counter = CallCounter()
    algorithm = HNPF() if name in PAPER else HNPF(POINTS, noisy=noisy or None)
    res = minimize(problem, algorithm, budget and ("n_eval", budget), seed=seed)
    error, hole, beaten, certified = 1.0, 1.0, 1.0, 0.0
    F = res.F
    if noisy and F is not None:  # The true values count, of the designs that are truly feasible.
        F, G = make().evaluate(res.X, return_values_of=["F", "G"])
        F = F[(G <= 0).all(axis=1)]
    if F is not None and len(F):
        best, certified = reference(name), res.certified.mean()
        error, P, R = quality(F, best)[1], F / span_of(best), best / span_of(best)
        hole, beaten = distance_to(R, P).max(), (P[:, None] - R).min(axis=2).max()
    error, hole, beaten = np.clip([error, hole, beaten], 0, 1) + LEAST_ERROR
    return Score(res.algorithm.evaluator.n_eval, counter.calls, error, hole, beaten, certified)


@cache
def reference(name):
    if name.startswith(("basins ", "noisy ")):
        return black_boxes.reference(re.sub(r"^\w+ | \d{2,}$", "", name))
    return best_known(name, PROBLEMS[name][0], evolve=name in FAMILIES["rugged"])
