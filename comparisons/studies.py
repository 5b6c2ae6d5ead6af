"""Black boxes on a budget: IGD+ against evaluations, and Optuna's Gaussian-process sampler.

The rivals' runs take far longer than ours and do not change with this package, so their evaluations
are kept in `.cache/`. Delete that folder to run them again.
"""

import warnings

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, pareto_filter, plots
from pymoo_hnpf.front.indicators import quality
from pymoo_hnpf.front.spacing import span_of, thin

from .black_boxes import from_jmetal
from .common import ROOT, median
from .figures import panels

BUDGETS = np.array([50, 100, 200, 500, 2000, 20_000])
TRIALS = {"TPE": 200, "GP": 60}  # Optuna's time grows at least with the square of these
POPULATIONS = (25, 100)  # The better one counts, and the small one stops at 2,000.
POINTS = 100
PROBLEMS = ["RE21", "RE34", "RE37", "welded_beam", "carside", "osy", "zdt3", "kursawe", "zdt4"]
STYLES = {"HNPF": plots.BLUE, "NSGA-II": plots.ORANGE, "TPE": "#cc79a7"}


class BlackBox(Problem):
    """Hides a problem from tracing, and logs its feasible objectives; NaN stands for the others."""

    def __init__(self, name):
        if name.startswith("RE"):
            inner = from_jmetal(name)
        else:
            inner = get_problem(name, **({"n_var": 10} if name == "zdt3" else {}))
        sizes = {key: getattr(inner, key) for key in ("n_var", "n_obj", "n_ieq_constr", "xl", "xu")}
        super().__init__(**sizes)
        self.inner, self.log = inner, []

    def _evaluate(self, X, out, *args, **kwargs):
        out["F"], out["G"] = self.inner.evaluate(np.array(X), return_values_of=["F", "G"])
        self.log.append(np.where((out["G"] <= 0).all(axis=1, keepdims=True), out["F"], np.nan))


def run(report):
    figure, axes = panels(3, 3, height=2.7)
    rows = []
    for ax, name in zip(axes.ravel(), PROBLEMS, strict=True):
        errors = _errors(name, report.seeds)
        for label, values in errors.items():
            ax.loglog(BUDGETS[: len(values)], values, "o-", ms=3, color=STYLES[label], label=label)
        ax.set(
            title=f"{name}, {BlackBox(name).n_var} variables", xlabel="evaluations", ylabel="IGD+"
        )
        at = [(label, 200) for label in STYLES] + [("HNPF", 2000), ("NSGA-II", 2000)]
        at += [("NSGA-II", 20_000)]
        rows.append([name, *(f"{errors[label][list(BUDGETS).index(n)]:.1e}" for label, n in at)])
    axes[0, 0].legend(fontsize=8)
    report.figure("budgets", figure)
    report.table("budgets", ["Problem", *(f"{label}, {n:,}" for label, n in at)], rows)


def run_against_gaussian_processes(report):
    rows = []
    for name in ("RE21", "RE34", "welded_beam"):
        budget = "n_eval", TRIALS["GP"]
        ours = [minimize(BlackBox(name), HNPF(POINTS), budget, seed=seed) for seed in report.seeds]
        logs = [_rival(name, "GP", 0, seed) for seed in report.seeds]
        fronts = [res.F for res in ours], list(map(_front, logs))
        reference = _reference(name, [*fronts[0], *fronts[1]])
        errors = [median([quality(F, reference)[1] for F in own], ".1e") for own in fronts]
        rows.append([name, *errors])
    header = ["Problem", "HNPF", "GPSampler"]
    report.table("gaussian-processes", header, rows)


def _errors(name, seeds):
    """For each algorithm, the median IGD+ at each budget, with 1 for no feasible point."""
    ours = [
        [minimize(BlackBox(name), HNPF(POINTS), ("n_eval", n), seed=seed).F for n in BUDGETS[:-1]]
        for seed in seeds
    ]
    reference = _reference(name, [F for fronts in ours for F in fronts if F is not None])

    def curve(runs):
        errors = [[1 if F is None else quality(F, reference)[1] for F in run] for run in runs]
        return np.median(errors, axis=0).clip(None, 1)

    def rival(label, size):
        logs = [_rival(name, label, size, seed) for seed in seeds]
        return curve([[_front(log[:n]) for n in BUDGETS[BUDGETS <= len(log)]] for log in logs])

    small, genetic = (rival("NSGA-II", size) for size in POPULATIONS)
    genetic[: len(small)] = np.minimum(small, genetic[: len(small)])
    return {"HNPF": curve(ours), "NSGA-II": genetic, "TPE": rival("TPE", 0)}


def _front(F):
    """The non-dominated part of all that was evaluated, thinned as HNPF thins its own."""
    F = F[pareto_filter(F)]
    return F[thin(F / span_of(F), POINTS)] if len(F) else None


def _reference(name, fronts):
    """The best points of all the runs, and of a dense one."""
    dense = minimize(BlackBox(name), HNPF(classifier=False), seed=1).F
    F = np.concatenate([dense, *fronts, _rival(name, "NSGA-II", 100, 1)])
    F = F[pareto_filter(F)]
    P = F / span_of(dense)
    F = F[pareto_filter(P + 1e-4 * P.sum(axis=1, keepdims=True))]  # drops far outliers
    return F[thin(F / span_of(F), 1000)]


def _rival(name, label, size, seed):
    """The objectives that a rival evaluated, in order."""
    path = ROOT / ".cache" / f"{name}-{label}-{size}-{seed}.npz"
    if not path.exists():
        if label in TRIALS:
            log = _optuna(name, f"{label}Sampler", TRIALS[label], seed)
        else:
            budget = BUDGETS[-1] if size == max(POPULATIONS) else BUDGETS[-2]
            minimize(problem := BlackBox(name), NSGA2(size), ("n_eval", budget), seed=seed)
            log = np.concatenate(problem.log)
        path.parent.mkdir(exist_ok=True)
        np.savez(path, log=log)
    with np.load(path) as kept:
        return kept["log"]


def _optuna(name, sampler, trials, seed):
    import optuna

    problem = BlackBox(name)

    def objective(trial):
        bounds = enumerate(zip(problem.xl, problem.xu, strict=True))
        x = np.array([trial.suggest_float(f"x{j}", low, high) for j, (low, high) in bounds])
        F, G = problem.evaluate(x, return_values_of=["F", "G"])
        trial.set_user_attr("G", G.tolist())
        return tuple(F)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    constraints = (lambda trial: trial.user_attrs["G"]) if problem.n_ieq_constr else None
    with warnings.catch_warnings(action="ignore"):
        chosen = getattr(optuna.samplers, sampler)(seed=seed, constraints_func=constraints)
        study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=chosen)
        study.optimize(objective, n_trials=trials)
    return np.concatenate(problem.log)
