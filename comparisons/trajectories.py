"""Prints a digest of seeded serial runs, to show that a change to the code has changed no result.

Run `python -m comparisons.trajectories [NAME ...]` before and after, on one machine, and compare.
Each line has a run's count of evaluations, its number of points, and a hash of X, F and the
certificates of the front, and of X and F of all that it evaluated.
"""

import hashlib
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.repair import Repair
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.optimize import minimize
from pymoo.problems import get_problem as pymoo_problem
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pymoo_hnpf import HNPF, NBI, WSM, load_result
from pymoo_hnpf.problems import get_problem


def bowls(X):
    return np.stack([(X**2).sum(axis=-1), ((X - 1) ** 2).sum(axis=-1)], axis=-1)


class BlackBox(Problem):
    """One of pymoo's problems, which cannot be traced."""

    def __init__(self, name):
        self.inner = inner = pymoo_problem(name)
        sizes = inner.n_var, inner.n_obj, inner.n_ieq_constr
        super().__init__(*sizes, xl=inner.xl, xu=inner.xu)

    def _evaluate(self, X, out, *args, **kwargs):
        plain = np.frombuffer(X.tobytes()).reshape(X.shape)
        out["F"], out["G"] = self.inner.evaluate(plain, return_values_of=["F", "G"])


class Bowls(Problem):
    def __init__(self, noise=0.0, shift=0.0, bound=2):
        super().__init__(n_var=3, n_obj=2, xl=-bound, xu=bound)
        self.noise, self.shift, self.rng = noise, shift, np.random.default_rng(0)

    def _evaluate(self, X, out, *args, **kwargs):
        F = bowls(X) + self.shift
        out["F"] = self.rng.normal(F, self.noise) if self.noise else F


class Crashing(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=3, n_obj=2, xl=-2, xu=2)

    def _evaluate(self, x, out, *args, **kwargs):
        if x[0] + x[1] > 1.4:
            raise ArithmeticError("The mesh is inverted.")
        out["F"] = bowls(x)


class Mixed(ElementwiseProblem):
    def __init__(self):
        kinds = {"t": Real(bounds=(-2, 2)), "n": Integer(bounds=(0, 3)), "on": Binary()}
        super().__init__(vars=kinds | {"metal": Choice(options=["tin", "lead", "zinc"])}, n_obj=2)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = bowls(np.array([x["t"], x["n"] / 3, x["on"], x["metal"] == "lead"]))


class Hundredths(Repair):
    def _do(self, problem, X, **kwargs):
        return X.round(2)


def solved(problem, budget=None, make=HNPF, **options):
    return minimize(problem, make(**options), budget and ("n_eval", budget), seed=1)


def resumed(first, second):
    with tempfile.TemporaryDirectory() as folder:
        solved(Bowls(), first, n_points=50, storage=Path(folder) / "study.db")
        return solved(Bowls(), second, n_points=50, storage=Path(folder) / "study.db")


def given(budget, shift):
    return solved(Bowls(shift=shift), budget, n_points=50, evaluated=solved(Bowls(), 60))


def lab(**options):
    """Five days, each in a new study on one file. One experiment fails, and one is repeated."""
    with tempfile.TemporaryDirectory() as folder:
        path, problem = Path(folder) / "lab.db", Problem(n_var=3, n_obj=2, xl=0, xu=2)
        for day in range(5):
            study = HNPF(20, storage=path, repair=Hundredths(), **options)
            study.setup(problem, termination=("n_eval", 48), seed=1).ask(8)
            plan = load_result(path).to_frame("trials").query("state == 'pending'").copy()
            plan[["f1", "f2"]] = bowls(plan[["x1", "x2", "x3"]].to_numpy())
            plan.loc[plan.index[: day == 1], "state"] = "failed"
            study.tell(plan)
            if day == 2:
                study.tell(plan[:1].drop(columns="id").assign(f1=plan["f1"] + 0.1))
        return study.result()


def stepped(budget):
    study = HNPF(50).setup(problem := Bowls(), termination=("n_eval", budget), seed=1)
    while study.has_next():
        study.tell(infills=study.evaluator.eval(problem, study.ask()))
    return study.result()


RULES = [LinearConstraint([[1, 1, 0]], ub=1.2), NonlinearConstraint(lambda x: x @ x, 0.1, 4)]
SMALL_PAPER = {"n_samples": 1000, "n_candidates": 2000, "steps_per_epoch": 20, "max_epochs": 2}
RUNS = {
    **{f"case{i}": partial(solved, get_problem(f"case{i}")) for i in range(1, 8)},
    "kinks": partial(solved, pymoo_problem("truss2d"), 8000, n_points=50),
    "rugged": partial(solved, pymoo_problem("zdt4"), 15_000, n_points=50),
    "unbounded": partial(solved, Bowls(bound=1e9), n_points=50),
    "black-box-beam": partial(solved, BlackBox("welded_beam"), 120),
    "black-box-tnk": partial(solved, BlackBox("tnk"), 100),
    "black-box-carside": partial(solved, BlackBox("carside"), 80),
    "black-box-differences": partial(solved, BlackBox("bnh"), 2500, n_points=50),
    "crashing": partial(solved, Crashing(), 100, catch=ArithmeticError),
    "mixed": partial(solved, Mixed(), 60),
    "known": partial(solved, Bowls(), n_points=50, known_constraints=RULES, at_most=[1.5, None]),
    "known-model": partial(solved, Bowls(), 60, known_constraints=RULES, at_most=[1.5, None]),
    "noisy": partial(solved, Bowls(noise=0.1), 60, n_points=20, noisy=True),
    "given": partial(given, 40, 0),
    "stale": partial(given, None, 0.3),
    "resumed-model": partial(resumed, 30, 60),
    "resumed-corrector": partial(resumed, 900, 2500),
    "stepped": partial(stepped, 700),
    "lab": lab,
    "lab-noisy": partial(lab, noisy=True),
    "wsm": partial(solved, get_problem("case3"), 3000, WSM, n_points=20),
    "nbi": partial(solved, get_problem("case2"), 3000, NBI, n_points=20),
    "paper": partial(solved, get_problem("case2"), None, HNPF.paper, **SMALL_PAPER),
}


def digest(*arrays):
    texts = (repr(np.asarray(A).tolist()).encode() for A in arrays)
    return hashlib.blake2b(b" ".join(texts), digest_size=6).hexdigest()


def line(name):
    with warnings.catch_warnings(action="ignore"):
        res = RUNS[name]()
    front, evaluated = digest(res.X, res.F, res.certified), digest(*res.evaluated.get("X", "F"))
    return f"{name:22} {res.algorithm.evaluator.n_eval:6} {len(res.F):5} {front} {evaluated}"


if __name__ == "__main__":
    for name in sys.argv[1:] or RUNS:
        print(line(name), flush=True)
