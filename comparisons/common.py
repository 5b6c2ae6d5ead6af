"""Timing, formatting, and writing into the docs."""

import re
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF
from pymoo_hnpf.problems import get_problem

ROOT = Path(__file__).parent.parent
CASES = dict(
    zip(["I", "II", "III", "IV", "V", "VI", "VII"], (f"case{i}" for i in range(1, 8)), strict=True)
)


class Report:
    """Tables are printed, and go between `<!-- name -->` and `<!-- /name -->` if a page has those.

    With a `scratch` folder the run is a quick one, and nothing in the project is written.
    """

    def __init__(self, scratch):
        self.quick = scratch is not None
        self.folder = scratch or ROOT / "docs" / "figures"
        self.seeds = [1] if self.quick else [1, 2, 3]
        self.cases = {"II": "case2"} if self.quick else CASES
        self.budget = 2000 if self.quick else 90_000

    def paper(self, **options):
        small = {"n_samples": 1000, "n_candidates": 2000, "steps_per_epoch": 20, "max_epochs": 2}
        return HNPF.paper(**(small if self.quick else {}), **options)

    def table(self, name, header, rows):
        lines = [header, ["---"] * len(header), *rows]
        text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        print(text, flush=True)
        marks = re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
        for page in [] if self.quick else (ROOT / "docs").rglob("*.md"):
            if marks.search(old := page.read_text()):
                page.write_text(marks.sub(lambda match: match[1] + text + match[2], old))

    def figure(self, name, figure):
        figure.savefig(self.folder / f"{name}.png", dpi=100)
        plt.close(figure)


@cache
def warm_up():
    """Imports and first-call costs are measured apart, as the cold start."""
    minimize(get_problem("case2"), HNPF(50), seed=1)


def timed(problem, algorithm, termination=None, seed=1, **kwargs):
    warm_up()
    start = time.perf_counter()
    res = minimize(problem, algorithm, termination, seed=seed, **kwargs)
    res.exec_time = time.perf_counter() - start
    return res


def evaluations(res):
    return res.algorithm.evaluator.n_eval


def in_new_process(program):
    """The seconds that a Python program takes from start to exit, and what it printed."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, text=True, cwd=ROOT
    )
    return time.perf_counter() - start, done.stdout


def median(values, spec):
    return format(np.median(values), spec)


def with_range(values, spec):
    low, middle, high = (
        format(v, spec) for v in (np.min(values), np.median(values), np.max(values))
    )
    return middle if low == high else f"{middle} ({low} to {high})"
