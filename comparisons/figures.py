"""The pictures."""

import matplotlib.pyplot as plt
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_hnpf import HNPF, plots
from pymoo_hnpf.problems import BinomialSampling, get_problem

from .common import CASES, evaluations, timed


def panels(rows, columns, width=3.6, height=3.1):
    return plt.subplots(
        rows, columns, figsize=(width * columns, height * rows), layout="constrained"
    )


def run(report):
    _headline(report)
    _protocol(report)
    _fair_search(report)
    _dimension(report)
    _maps(report)


def _headline(report):
    figure, axes = panels(1, 3)
    for ax, label in zip(axes, ("III", "V", "VII"), strict=True):
        problem = get_problem(CASES[label])
        rough, ours = timed(problem, NSGA2(), ("n_eval", report.budget)), timed(problem, HNPF())
        styles = (
            {"s": 22, "facecolors": "none", "edgecolors": plots.ORANGE},
            {"s": 1.5, "color": plots.BLUE},
        )
        for name, res, style in zip(("NSGA-II", "HNPF"), (rough, ours), styles, strict=True):
            ax.scatter(*res.F.T, label=f"{name}, {evaluations(res):,} evaluations", **style)
        ax.set(title=f"Case {label}, {problem.n_var} variables", xlabel="$f_1$", ylabel="$f_2$")
        ax.legend(fontsize=8, loc="upper right" if label == "V" else "lower left")
    report.figure("headline", figure)


def _protocol(report):
    results = {
        label: timed(get_problem(CASES[label]), report.paper())
        for label in ("II", "III", "IV", "VI")
    }
    figure, axes = panels(1, 4, width=2.8, height=2.6)
    for ax, (label, res) in zip(axes, results.items(), strict=True):
        plots.loss(res, ax).set(title=f"Case {label}", xlabel="epoch")
    report.figure("loss", figure)

    figure, axes = panels(1, 3, width=3.9)
    plots.objective_space(results["III"], ax=axes[0]).set_title("HNPF.paper()")
    default = timed(get_problem("case3"), HNPF())
    for ax, name, res in zip(
        axes[1:], ("HNPF.paper()", "HNPF()"), (results["III"], default), strict=True
    ):
        plots.probability_map(res, ax=ax).set(title=name, xlim=(0, 1.6), ylim=(0, 1.6))
    report.figure("case3", figure)


def _maps(report):
    figure, axes = panels(2, 3, width=3.9)
    for ax, label in zip(
        axes.ravel(),
        ("I", "II", "III", "VI", "IV", "V")[: 1 if report.quick else None],
        strict=False,
    ):
        res = timed(get_problem(CASES[label]), HNPF())
        plots.probability_map(res, ax=ax).set_title(f"Case {label}")
        ax.collections[-1].remove()  # the points would hide the map
        ax.get_legend().remove()
        if label in ("III", "VI"):
            ax.set(xlim=(0, 1.2), ylim=(0, 1.2))
    report.figure("maps", figure)


def _fair_search(report):
    figure, axes = panels(2, 3)
    runs = {
        "binomial, max-max": (True, BinomialSampling()),
        "uniform, max-max": (True, None),
        "uniform, min-min": (False, None),
    }
    for (top, bottom), (name, (maximize, sampling)) in zip(axes.T, runs.items(), strict=True):
        res = timed(get_problem("fair_search", maximize=maximize), report.paper(sampling=sampling))
        layers = (res.sample_X, res.sample_F), (res.weak_X, res.weak_F), (res.X, res.F)
        styles = (
            ("samples", plots.GREY, 3),
            ("weak front", plots.ORANGE, 10),
            ("strong front", plots.BLUE, 50),
        )
        for (X, F), (label, colour, size) in zip(layers, styles, strict=True):
            top.scatter(*X.T, s=size, color=colour, label=label)
            bottom.scatter(*abs(F).T, s=size, color=colour)
        top.set(
            title=name, xlabel="R", ylabel="G", xlim=(-2, 50), ylim=(-2, 50), yticks=[0, 24, 48]
        )
        bottom.set(xlabel="relevance", ylabel="entropy", xlim=(-0.05, 1.05), ylim=(-0.05, 1.05))
    axes[0, 0].legend(fontsize=8, loc="lower left")
    report.figure("fair_search", figure)


def _dimension(report):
    sizes = [2, 4] if report.quick else [2, 4, 10, 30, 100, 300]
    figure, ax = panels(1, 1, width=5)
    for name, algorithm, termination, seeds in (
        ("HNPF(), 1,000 points", HNPF(), None, report.seeds),
        (f"NSGA-II, {report.budget:,} evaluations", NSGA2(), ("n_eval", report.budget), [1]),
    ):
        problems = [get_problem("case7", n_var=n) for n in sizes]
        seconds = [
            np.median([timed(p, algorithm, termination, s).exec_time for s in seeds])
            for p in problems
        ]
        ax.loglog(sizes, seconds, "o-", label=name)
    ax.set(title="Case VII", xlabel="variables", ylabel="seconds")
    ax.legend()
    report.figure("dimension", figure)
