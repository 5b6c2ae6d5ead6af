"""`HNPF(explore=False)` beside a sweep by IPOPT, with exact sparse Hessians and warm starts."""

import time

import numpy as np

from pymoo_hnpf import HNPF
from pymoo_hnpf.front.indicators import quality

from .common import evaluations, median, timed, with_range

TIE_BREAKER = 1e-6  # At an end, the other objective has this weight.
QUIET = {"print_level": 0, "sb": "yes"}
PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6}
WARM |= {f"warm_start_{name}": 1e-8 for name in PUSHES}


class Sweep:
    """Minimises f₁ under an evenly rising cap on f₂. Its time includes building the solvers."""

    def __init__(self, problem, n_points):
        import casadi as ca

        start, self.problem, self.calls = time.perf_counter(), problem, 0
        F, G, H = problem.outputs.values()
        weights = ca.SX.sym("weights", 2)
        nlp = {"x": problem.x, "p": weights, "f": ca.dot(weights, F), "g": ca.vertcat(F[1], G, H)}
        cold, warm = (
            ca.nlpsol("sweep", "ipopt", nlp, {"print_time": False, "ipopt": options})
            for options in (QUIET, QUIET | WARM)
        )
        sizes = np.maximum(abs(self.values(problem.x0)), 1)
        ends = [self.solved(cold, w / sizes, x0=problem.x0) for w in np.eye(2) + TIE_BREAKER]
        corners = np.array([self.values(end["x"]) for end in ends])
        points, weight = ends[:1], [1 / np.ptp(corners[:, 0]), 0]
        for cap in np.linspace(*corners[:, 1], n_points)[1:-1]:
            last = {f"{name}0": points[-1][name] for name in ("x", "lam_x", "lam_g")}
            found = self.solved(warm, weight, cap, **last)
            if found := found or self.solved(cold, weight, cap, x0=problem.x0):
                points.append(found)
        self.X = np.array([point["x"].full()[:, 0] for point in [*points, ends[1]]])
        self.F = np.array([self.values(x) for x in self.X])
        self.seconds = time.perf_counter() - start

    def values(self, x):
        return self.problem.functions["F"](x).full()[:, 0]

    def solved(self, solver, weights, cap=np.inf, **start):
        """None if IPOPT fails."""
        problem = self.problem
        low = np.repeat([-np.inf, 0], [1 + problem.n_ieq_constr, problem.n_eq_constr])
        limits = {"lbg": low, "ubg": np.r_[cap, np.zeros(len(low) - 1)]}
        found = solver(p=weights, lbx=problem.xl, ubx=problem.xu, **limits, **start)
        self.calls += solver.stats()["n_call_nlp_f"]
        return found if solver.stats()["success"] else None


def largest_gap(F):
    """Between neighbours, in the front's ranges."""
    return np.linalg.norm(np.diff(F, axis=0) / np.ptp(F, axis=0), axis=1).max()


def run(report):
    from .nonlinear_programs import PROGRAMS, dispatch

    programs, n_points = ({"quick": lambda: dispatch(5)}, 5) if report.quick else (PROGRAMS, 100)
    Sweep(dispatch(5), 3), timed(dispatch(5), HNPF(3, explore=False))  # These load the solvers.
    rows = []
    for name, build in programs.items():
        problem, pairs = build(), []
        for seed in report.seeds:
            hnpf = HNPF(n_points, explore=False, sampling=problem.x0[None])
            pairs.append((timed(problem, hnpf, seed=seed), Sweep(problem, n_points)))
        ours, theirs = zip(*pairs, strict=True)
        reference = np.concatenate([Sweep(problem, 20 * n_points).F, *(res.F for res in ours)])
        rows.append(
            [
                name,
                f"{problem.n_var}, {problem.n_ieq_constr + problem.n_eq_constr}",
                median([evaluations(res) for res in ours], ",.0f"),
                f"{theirs[0].calls:,}",
                median([res.certified.mean() for res in ours], ".0%"),
                median([quality(res.F, reference)[1] for res in ours], ".4f"),
                f"{quality(theirs[0].F, reference)[1]:.4f}",
                median([largest_gap(res.F) for res in ours], ".3f"),
                f"{largest_gap(theirs[0].F):.3f}",
                with_range([res.exec_time / sweep.seconds for res, sweep in pairs], ".1f"),
            ]
        )
    header = ["Problem", "variables, constraints", "calls", "the sweep's", "certified"]
    header += ["IGD+", "the sweep's", "largest gap", "the sweep's", "time over the sweep's"]
    report.table("ipopt", header, rows)
