"""Many points, variables and constraints. Each run has a process of its own, for its memory."""

import json
import resource

import numpy as np
from pymoo.core.problem import Problem

from pymoo_hnpf import HNPF
from pymoo_hnpf.problems import get_problem

from .common import evaluations, in_new_process, timed


class Polytope(Problem):
    """Two distances under random linear constraints, of which few are active."""

    def __init__(self, n_var, n_ieq_constr):
        super().__init__(n_var=n_var, n_obj=2, n_ieq_constr=n_ieq_constr, xl=-2, xu=2)
        rng = np.random.default_rng(0)
        self.centres = rng.uniform(-1, 1, (2, n_var))
        self.normals = rng.normal(size=(n_ieq_constr, n_var)).T / np.sqrt(n_var)
        self.offsets = np.where(np.arange(n_ieq_constr) < 10, 0.2, 3)

    def _evaluate(self, X, out, *args, **kwargs):
        out["F"] = [np.mean((X - centre) ** 2, axis=1) for centre in self.centres]
        out["G"] = X @ self.normals - self.offsets


def measure(name, n_points, **sizes):
    problem = Polytope(**sizes) if name == "polytope" else get_problem(name, **sizes)
    res = timed(problem, HNPF(n_points))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([res.exec_time, evaluations(res), res.certified.mean(), megabytes]))


def run(report):
    pairs = {
        "Case II, 10,000 to 100,000 points": ["'case2', 10_000", "'case2', 100_000"],
        "Case V, 1,000 to 10,000 points": ["'case5', 1000", "'case5', 10_000"],
        "Case V, 100 to 1,000 variables": [f"'case5', 200, n_var={n}" for n in (100, 1000)],
        "Case VII, 100 to 1,000 variables": [f"'case7', 200, n_var={n}" for n in (100, 1000)],
        **{
            f"{n} variables, 20 to 200 constraints": [
                f"'polytope', 200, n_var={n}, n_ieq_constr={m}" for m in (20, 200)
            ]
            for n in (30, 1000)
        },
    }
    if report.quick:
        pairs = {"quick": ["'case2', 20", "'polytope', 20, n_var=3, n_ieq_constr=20"]}
    rows = []
    for name, calls in pairs.items():
        programs = (f"from comparisons.large import measure; measure({call})" for call in calls)
        (before, *_), (seconds, spent, certified, megabytes) = (
            json.loads(in_new_process(p)[1]) for p in programs
        )
        rows.append(
            [
                name,
                f"{seconds / before:.1f}",
                f"{seconds:.1f}",
                f"{spent:,}",
                f"{certified:.1%}",
                f"{megabytes:,.0f}",
            ]
        )
    header = ["Growth", "times the time", "seconds", "evaluations", "certified", "peak MB"]
    report.table("large", header, rows)
