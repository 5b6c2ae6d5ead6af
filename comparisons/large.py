"""Many points, variables and constraints. Each run has a process of its own, for its memory."""

import json
import re
from pathlib import Path

import numpy as np
import torch
from pymoo.core.problem import Problem

from pymoo_hnpf import HNPF, TorchProblem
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


class Fairness(TorchProblem):
    """The weights of a logistic model on synthetic data: its regularised loss against the squared
    gap between two groups' acceptance rates."""

    def __init__(self, n_var, size=500):
        super().__init__(n_var=n_var, n_obj=2, xl=-1, xu=1)
        generator = torch.Generator().manual_seed(0)
        noise = torch.randn(size + 2, n_var, generator=generator, dtype=torch.float64)
        truth, shift = noise[:2] / n_var**0.5
        group = torch.arange(size) % 2 * 2.0 - 1
        inputs = noise[2:] + group[:, None] * (shift + 0.7 * truth)
        self.inputs = (inputs.T / n_var**0.5).to(self.device)
        self.sign, self.group = (inputs @ truth).sign().to(self.device), group.to(self.device)

    def _evaluate(self, X, out):
        scores = 5 * X @ self.inputs
        loss = torch.nn.functional.softplus(-self.sign * scores).mean(dim=1)
        gap = 2 * (self.group * scores.sigmoid()).mean(dim=1)
        out["F"] = [loss + 1e-3 * (X**2).sum(dim=1), gap**2]


def peak_megabytes():
    """From Linux's own record, as `getrusage` would count the parent's peak too."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024


def measure(name, n_points, **sizes):
    own = {"polytope": Polytope, "fairness": Fairness}
    problem = own[name](**sizes) if name in own else get_problem(name, **sizes)
    res = timed(problem, HNPF(n_points))
    print(json.dumps([res.exec_time, evaluations(res), res.certified.mean(), peak_megabytes()]))


def run(report):
    pairs = {
        "Case II, 10,000 to 100,000 points": ["'case2', 10_000", "'case2', 100_000"],
        "Case V, 1,000 to 10,000 points": ["'case5', 1000", "'case5', 10_000"],
        **{
            f"{label}, {n:,} to {10 * n:,} variables": [
                f"'{name}', 200, n_var={n_var}" for n_var in (n, 10 * n)
            ]
            for label, name in (("Case V", "case5"), ("Case VII", "case7"))
            for n in (100, 1000)
        },
        "Fairness in torch, 1,000 to 10,000 parameters": [
            f"'fairness', 200, n_var={n}" for n in (1000, 10_000)
        ],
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
