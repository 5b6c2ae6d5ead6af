"""Wrappers that make test problems, and the best known front of one."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, pareto_filter
from pymoo_hnpf.front.spacing import span_of, thin

from .common import ROOT


class Rewritten(Problem):
    """A problem that cannot be traced, and whose F and G pass through `change`."""

    def __init__(self, inner, change=lambda F, G: (F, G), **sizes):
        keys = "n_var", "n_obj", "n_ieq_constr", "xl", "xu"
        super().__init__(**{key: getattr(inner, key) for key in keys} | sizes)
        self.inner, self.change = inner, change

    def _evaluate(self, X, out, *args, **kwargs):
        X = np.frombuffer(np.asarray(X, float).tobytes()).reshape(len(X), -1).copy()
        out["F"], out["G"] = self.change(*self.inner.evaluate(X, return_values_of=["F", "G"]))


class Formula(Problem):
    def __init__(self, function, **sizes):
        super().__init__(n_obj=2, **sizes)
        self.function = function

    def _evaluate(self, X, out, *args, **kwargs):
        out.update(self.function(X))


def opaque(name, **sizes):
    return Rewritten(get_problem(name, **sizes))


def best_known(name, make, evolve):
    """The best points of long runs. They are kept in `.cache/`, so that all variants meet one."""
    path = ROOT / ".cache" / f"reference {name}.npy"
    if not path.exists():
        fronts = [minimize(make(), HNPF(500), ("n_eval", 60_000), seed=s).F for s in (101, 102)]
        if evolve:
            fronts.append(minimize(make(), NSGA2(), ("n_eval", 30_000), seed=1).F)
        F = np.concatenate([front for front in fronts if front is not None])
        P = F / span_of(fronts[0])
        F = F[pareto_filter(P + 1e-4 * P.sum(axis=1, keepdims=True))]  # drops far outliers
        path.parent.mkdir(exist_ok=True)
        np.save(path, F[thin(F / span_of(F), 1000)])
    return np.load(path)
