"""Black boxes for small budgets, in two sets. No constant is chosen on those that are held out."""

from functools import cache, partial

import numpy as np
from pymoo.core.problem import Problem

from .wrappers import Formula, Rewritten, best_known, opaque

NOISE = 0.05  # of the front's range in each objective


def from_jmetal(name):
    """The RE suite of Tanabe and Ishibuchi (2020), as jMetalPy has it."""
    from jmetal.problem.multiobjective import re

    inner = getattr(re, name)()

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            solution = inner.create_solution()
            solution.variables = x.tolist()
            out["F"] = inner.evaluate(solution).objectives

    xl, xu = np.array(inner.lower_bound), np.array(inner.upper_bound)
    sizes = len(xl), inner.number_of_objectives()
    return Rewritten(Wrapped(*sizes, xl=xl, xu=xu, elementwise=True))


def box(function, n_var, xl=0, xu=1, **sizes):
    return Rewritten(Formula(function, n_var=n_var, xl=xl, xu=xu, **sizes))


def craters(n_var, instance):
    """Five craters of the kind in Shekel's function. The narrower ones are the deeper."""
    rng = np.random.default_rng(instance)
    centres = rng.uniform(0.1, 0.9, (5, 1, n_var)) + rng.normal(0, 0.06, (5, 2, n_var))
    radii, depths = np.linspace(0.07, 0.2, 5) * np.sqrt(n_var), np.linspace(1, 0.5, 5)

    def function(X):
        squares = ((X[:, None, None] - centres) ** 2).sum(axis=3)
        return {"F": -(depths[:, None] / (1 + squares / radii[:, None] ** 2) ** 2).sum(axis=1)}

    return box(function, n_var)


def poloni():
    """Poloni and others (2000): two pieces, from basins far apart."""

    def waves(X):
        sines, cosines = np.array([[0.5, 1], [1.5, 2]]), np.array([[2, 1.5], [1, 0.5]])
        return np.sin(X) @ sines.T - np.cos(X) @ cosines.T

    def function(X):
        miss = ((waves(X) - waves(np.array([1, 2]))) ** 2).sum(axis=1)
        return {"F": [1 + miss, ((X + [3, 1]) ** 2).sum(axis=1)]}

    return box(function, 2, -np.pi, np.pi)


def islands(n_var, instance):
    """Only three balls are feasible, and the smallest lies nearest to the free optimum."""
    centres = np.random.default_rng(instance).uniform(0.15, 0.85, (3, n_var))
    centres = centres[centres[:, 1:].sum(axis=1).argsort()]
    radii = np.array([0.06, 0.08, 0.1]) * np.sqrt(n_var)

    def function(X):
        distances = np.linalg.norm(X[:, None] - centres, axis=2) - radii
        offset = X[:, 1:].sum(axis=1)
        return {"F": [offset + X[:, 0] / 2, offset - X[:, 0] / 2], "G": distances.min(axis=1)}

    return box(function, n_var, n_ieq_constr=1)


def tang(n_var):
    """Styblinski and Tang's function has 2ⁿ basins. Here it stands beside a shifted copy."""

    def function(X):
        return {"F": [(Z**4 - 16 * Z**2 + 5 * Z).sum(axis=1) for Z in (X, X + 0.6)]}

    return box(function, n_var, -5, 4.4)


def camel():
    """The six-hump camel against Himmelblau's function, which has four minima."""

    def function(X):
        (a, b), (u, v) = X.T, 2.5 * X.T
        humps = (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2
        return {"F": [humps, (u**2 + v - 11) ** 2 + (u + v**2 - 7) ** 2]}

    return box(function, 2, -2, 2)


def ripples(n_var):
    """Rastrigin's function twice, about two centres: ten basins along every axis."""

    def function(X):
        parts = X - 0.7, X + 1.1
        return {"F": [(Z**2 - 10 * np.cos(2 * np.pi * Z)).sum(axis=1) for Z in parts]}

    return box(function, n_var, -5, 5)


def from_pymoo(names, **sizes):
    return {name: partial(opaque, name, **sizes) for name in names.split()}


DEVELOPMENT = (
    {f"craters {n}": partial(craters, n, n) for n in (2, 3, 5)}
    | {"poloni": poloni, "islands 3": partial(islands, 3, 1), "tang 4": partial(tang, 4)}
    | from_pymoo("kursawe tnk welded_beam")
    | from_pymoo("zdt4 mw2 mw3 mw9", n_var=4)
    | from_pymoo("wfg4", n_var=6, n_obj=2)
    | {name: partial(from_jmetal, name) for name in ("RE21", "RE34")}
)
HELD_OUT = (
    {"craters 4": partial(craters, 4, 11), "camel": camel, "ripples 3": partial(ripples, 3)}
    | {"islands 5": partial(islands, 5, 12)}
    | from_pymoo("bnh ctp6")
    | from_pymoo("zdt6 mw5 mw7 mw11", n_var=5)
    | from_pymoo("dtlz1", n_var=4, n_obj=2)
    | from_pymoo("wfg9", n_var=6, n_obj=2)
    | from_pymoo("dtlz7 c2dtlz2", n_var=5, n_obj=3)
    | {name: partial(from_jmetal, name) for name in ("RE33", "RE41")}
)
BLACK_BOXES = DEVELOPMENT | HELD_OUT


@cache
def reference(name):
    return best_known(f"black box {name}", BLACK_BOXES[name], evolve=True)


def with_noise(name, seed):
    """Normal noise on the objectives, and on the inequalities as much of their sizes at random
    points."""
    problem, rng = BLACK_BOXES[name](), np.random.default_rng([seed, 1])
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (100, problem.n_var))
    sizes = np.median(abs(problem.evaluate(X, return_values_of=["G"])), axis=0)
    ranges = np.ptp(reference(name), axis=0)

    def disturb(F, G):
        return rng.normal(F, NOISE * ranges), rng.normal(G, NOISE * sizes)

    return Rewritten(problem, disturb)
