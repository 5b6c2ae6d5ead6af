"""Small problems with known answers, and the checks that every result must pass."""

import os
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.optimize import minimize
from scipy.spatial import cKDTree

from pymoo_hnpf import HNPF
from pymoo_hnpf.derivatives import Gradients
from pymoo_hnpf.derivatives.calibration import calibrate_near
from pymoo_hnpf.evaluation.oracle import Oracle
from pymoo_hnpf.front.points import Front, Points
from pymoo_hnpf.optimality.certificate import Status
from pymoo_hnpf.task.declared import Declared
from pymoo_hnpf.task.outputs import Outputs
from pymoo_hnpf.task.space import Space

T = np.linspace(0, 1, 20_001)
PARABOLAS = np.column_stack([T**2, (1 - T) ** 2])


def parabolas(X):
    """The Pareto set is x₀ in [0, 1] with the rest at 0, and the front is PARABOLAS."""
    offset = np.sum(X[..., 1:] ** 2, axis=-1)
    return np.stack([X[..., 0] ** 2 + offset, (1 - X[..., 0]) ** 2 + offset], axis=-1)


class Made(Problem):
    """A problem from one function per output, which counts its rows."""

    def __init__(self, F=parabolas, **kwargs):
        keys = ("G", "H", "dF", "dG", "extra")
        self.functions = {"F": F, **{key: kwargs.pop(key) for key in keys if key in kwargs}}
        sizes = {
            "n_ieq_constr": int("G" in self.functions),
            "n_eq_constr": int("H" in self.functions),
        }
        box = {} if "vars" in kwargs else {"n_var": 3, "xl": -2, "xu": 2}
        super().__init__(**{"n_obj": 2, **box, **sizes, **kwargs})
        self.rows, self.calls = 0, 0

    def _evaluate(self, X, out, *args, **kwargs):
        self.rows += 1 if self.elementwise else len(X)
        self.calls += 1
        out.update({key: function(X) for key, function in self.functions.items()})


class MadeElementwise(Made, ElementwiseProblem):
    pass


def solve(problem, termination=None, n_points=60, seed=1, **options):
    return minimize(problem, HNPF(n_points, **options), termination, seed=seed)


def task_of(problem, **declarations):
    return Declared(**declarations).task(Space.of(problem), Outputs.of(problem))


def calibrated(problem, choice="auto"):
    gradients, rng = Gradients(Oracle.of(problem), choice), np.random.default_rng(0)
    calibrate_near(gradients, gradients.task.space.sample(5, rng), rng)
    return gradients


def made_front(F, X=None):
    """A front of certified points with equal weights, in variables from -2 to 2."""
    X, k = F if X is None else X, F.shape[1]
    points = Points.raw(X, F, k)
    points.status[:], points.weights[:] = Status.CERTIFIED, 1 / k
    variables = Space.of(Made(n_var=X.shape[1], n_obj=k))
    return Front(points, np.ones(k), variables, 0)


def line(t):
    """Points of the straight front from (0, 1) to (1, 0)."""
    return np.column_stack([t, 1 - np.array(t)])


def triangle(parts):
    """A lattice on the flat front whose three objectives sum to 1."""
    steps = range(parts + 1)
    return np.array([(i, j, parts - i - j) for i in steps for j in steps[: parts + 1 - i]]) / parts


def non_dominated(F):
    """By brute force; of equal rows, the first."""
    no_worse = (F[:, None] <= F[None]).all(axis=2)
    earlier = np.tri(len(F), k=-1, dtype=bool).T
    return ~(no_worse & (~no_worse.T | earlier)).any(axis=0)


def distances(F, front):
    """How far the worst point strays from the front, and the front's largest hole."""
    span = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), 1)
    F, front = F / span, front / span
    return cKDTree(front).query(F)[0].max(), cKDTree(F).query(front)[0].max()


def assert_valid(res):
    problem = res.problem
    if type(problem) in (Made, MadeElementwise):
        assert res.algorithm.evaluator.n_eval == problem.rows
    F, G, H = problem.evaluate(res.X.copy(), return_values_of=["F", "G", "H"])
    np.testing.assert_allclose(res.F, F, rtol=1e-9, atol=1e-12)
    assert res.success and (G <= 0).all() and (abs(H) <= 1e-6).all()
    assert non_dominated(res.F).all()
    assert len(res.certified) == len(res.residual) == len(res.weights) == len(res.opt) == len(F)


def assert_covers(res, front, stray=2e-3, hole=0.04):
    assert_valid(res)
    worst, widest = distances(res.F, front)
    assert worst < stray
    assert widest < hole


def declared(**sizes):
    """A problem with no function, whose values come through `tell`."""
    return Problem(**{"n_var": 3, "n_obj": 2, "xl": -2, "xu": 2} | sizes)


def mixture(seen=None, **kwargs):
    """The parabolas in variables of every kind. The designs are added to `seen`."""
    variables = {
        "t": Real(bounds=(-2, 2)),
        "n": Integer(bounds=(0, 3)),
        "on": Binary(),
        "kind": Choice(options=["wood", "steel", "glass"]),
    }

    def design(x):
        if seen is not None:
            seen.append(dict(x))
        return parabolas(np.array([x["t"], x["n"] - 2, x["on"], x["kind"] != "steel"]))

    return MadeElementwise(design, vars=variables, **kwargs)


def measured(pop):
    return pop.set("F", parabolas(pop.get("X")))


def is_near_the_front(res):
    """For runs whose order of answers is left to chance. √f₁ + √f₂ is 1 on the parabolas' front,
    and about 3 at a random point."""
    return len(res.F) > 5 and np.median(np.sqrt(res.F).sum(axis=1)) < 1.05


def points_of(res):
    return sorted(map(tuple, res.evaluated.get("X")))


def calls_in(res):
    """The point of every plain evaluation that has ended, with the repeats."""
    trials = res.to_frame("trials").query("state in ('done', 'failed') and origin != 'gradient'")
    return sorted(map(tuple, trials.filter(regex=r"^x\d+$").to_numpy()))


class Calls(list):
    """A black box of the parabolas that lists its points. It may first do something `before`."""

    def __init__(self, before=None):
        self.before = before

    def __call__(self, x):
        x = np.frombuffer(np.asarray(x, float).tobytes())
        if self.before:
            self.before(x)
        self.append(tuple(x))
        return parabolas(x)


@contextmanager
def start_script(code, folder):
    """In a process of its own, with no main guard, and with these helpers at hand."""
    (folder / "script.py").write_text(code)
    here = Path(__file__).parent
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [here, here.parent]))}
    options = {"cwd": folder, "env": settings, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "script.py"], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(holds, seconds=120):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def query(path, statement):
    import sqlite3  # A test of what a plain run imports uses these helpers too.

    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement).fetchall()
