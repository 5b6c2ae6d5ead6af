"""Switches off one mechanism at a time, and scores the family of problems that it is there for."""

import re
from collections import ChainMap, defaultdict

import numpy as np

from pymoo_hnpf.surrogate.shares import shares

from .families import FAMILIES
from .variants import scores

SEEDS = defaultdict(lambda: 4, {"rugged": 8, "black-box": 6, "basins": 6, "handover": 5})
FIGURES = "evaluations", "calls", "IGD+", "hole", "beaten", "certified"


def always(value):
    return lambda *args, **kwargs: value


def none_of(rows):
    return np.zeros(len(rows), dtype=bool)


# For each family, its mechanisms and the replacements that switch them off.
MECHANISMS = {
    "smooth": {
        "The corrector goes first": {
            "engines.search.policy._is_explorings_turn": lambda context, state: (
                state.ledger.debt > 0
            )
        },
        "Slow tasks join the next round": {"engines.search.steps.correct.STRAGGLER_SHARE": 0},
        "Hessians from the tape": {"derivatives.hessians.affordable": always(0)},
        "Faces of the front": {"corrector.faces.restart_on_faces": always(None)},
        "Watchdog steps": {"corrector.merit.MOST_WATCHDOG_STEPS": 0},
        "Cubic prediction": {"fill.predictor._cubic_term": always(0)},
        "Larger generations while checking": {"engines.search.steps.explore.CHECKING_FACTOR": 1},
    },
    "kinked": {
        "Sides of kinks": {"corrector.kinks.sides.Sides.including": lambda self, kinked: self},
        "Sides are measured again": {"corrector.kinks.sides.Sides._measure_across": always(None)},
        "Clipped outputs count as kinks": {
            "corrector.kinks.discovery.left_flat_zero": lambda g, t, Y, known: none_of(Y.T)
        },
        "Linear sides keep their slopes": {"corrector.kinks.slots.LINEAR_WITHIN": -1.0},
        "Slow tasks end on a full front": {
            "engines.search.steps.correct._without_needless_tasks": lambda state: state
        },
        "Restarts": {"engines.search.steps.fill._with_restarts": lambda context, state: state},
        "Retries in the light of a new side": {"corrector.kinks.cuts.RETRIES": 0},
    },
    "rugged": {
        "Exploring": {"engines.search.budget.wants_to_explore": always(False)},
        "Mutations repeat lengths that gained": {"evolution.variation.REPEATED_SHARE": 0},
        "A population that ignores the constraints": {
            "evolution.populations.UNCONSTRAINED_SHARE": 0
        },
        "Operators follow their gains": {
            "evolution.populations.LEAST_SHARES": np.array([0.4, 0.35, 0.08, 0.1, 0.07]) - 1e-12
        },
        "No fill while gaining": {"engines.search.ledger.Ledger.is_gaining": always(False)},
        "Challenges": {"fill.challenges.challenges": always(None)},
        "Predicted augmentation": {"fill.predictor.WEIGHT_SHARE": 1e-12},
        "Polishing": {
            "engines.search.ledger.Ledger.polished": property(always(True), always(None))
        },
    },
    "discrete": {
        "Corrected switches": {"engines.search.steps.switch.pays": always(False)},
        "Transfers": {"evolution.variation.TRANSFER_SHARE": 0},
    },
    "black-box": {
        "The model": {"surrogate.model.MOST_VARIABLES": 0},
        "The corrector on the model": {"surrogate.candidates.corrected": lambda land, X, *args: X},
        "Warps": {
            "surrogate.regression.warps._for_any": lambda y, _: [
                (y.min(), 1e4 * np.ptp(y) + 1e-100)
            ]
        },
        "Logarithmic inputs": {"task.features.WORTH_A_LOGARITHM": np.inf},
        "Margins on constraints": {
            "surrogate.proposer._with_margin": lambda landscape, _: landscape
        },
        "Gaps count in the acquisition": {"front.coverage.EVENNESS": 0},
    },
    "basins": {
        "Distant points": {"surrogate.shares.shares": lambda *args: shares(*args) * [0, 1]},
        "Shares follow their gains": {"surrogate.shares.shares": always(np.array([0.15, 0.15]))},
        "Worse points hardly count as near": {"surrogate.exploration.CLEARLY_BETTER": 0},
        "Walls count as near": {"surrogate.exploration.ON_WALL": np.inf},
    },
    "noisy": {
        "All measurements in the mean": {
            "surrogate.regression.surrogate.Surrogate.conditioned": lambda self, *args: self
        },
        "Margins for the estimates": {"surrogate.estimates.MARGIN": 0},
    },
    "handover": {
        "A least share for the model": {
            "engines.search.budget.LEAST_MODEL_SHARE": 0,
            "engines.search.budget.SURPRISED_MODEL_SHARE": 0,
        }
    },
}
# No family has the kind of problem that these are there for.
WITHOUT_A_FAMILY = {
    "Offspring beside the model": {"surrogate.shares.shares": lambda *args: shares(*args) * [1, 0]},
    "A second kernel for the constraints": {"surrogate.regression.surrogate.CONSTRAINT_KERNELS": 1},
    "Mutations land on bounds": {"evolution.variation.BEYOND_BOUND": 0.0},
}
CHANGES = dict(ChainMap(WITHOUT_A_FAMILY, *MECHANISMS.values()))
# These show only on a problem of their own kind, or with more seeds.
OWN_PROBLEMS = {
    "Linear sides keep their slopes": ("clipped osy None", 32),
    "Restarts": ("clipped osy None", 48),
    "A population that ignores the constraints": ("get_problem mw11 15000", 32),
    "No fill while gaining": ("get_problem mw2 15000", 48),
    "Challenges": ("get_problem dtlz7 None", 16),
    "Gaps count in the acquisition": ("bowls", 24),
    "Margins on constraints": ("opaque welded_beam 120", 32),
    "A second kernel for the constraints": ("opaque tnk 120", 8),
    "Logarithmic inputs": ("crashing welded_beam 200", 8),
    "Walls count as near": ("basins tang 4 80", 48),
    "Offspring beside the model": ("basins wfg4 1500", 6),
    "A least share for the model": ("basins mw2 2000", 6),
    "Mutations land on bounds": ("economies of scale", 64),
}

MODEL_PARTS = {
    "Distant points": ("Several basins, 150", list(FAMILIES["basins"]), 4),
    "Shares follow their gains": ("Several basins, 150", list(FAMILIES["basins"]), 4),
    "Offspring beside the model": ("WFG4, 1,500", ["basins wfg4 1500"], 6),
    "Margins on constraints": ("Welded beam, 120", ["opaque welded_beam 120"], 24),
}


def run(report):
    rows = []
    for family, mechanisms in MECHANISMS.items():
        names, seeds = list(FAMILIES[family]), range(1, SEEDS[family] + 1)
        # Every variant is compared with the package as it is, so that gets twice the seeds.
        whole = _scored([{}], names, range(1, 2 * len(seeds) + 1))[0]
        for label, without in zip(
            mechanisms, _scored(mechanisms.values(), names, seeds), strict=True
        ):
            rows.append([family, label, *_changes(whole, without), _worst(whole, without, names)])
            print(*rows[-1], sep=" | ", flush=True)
    header = ["Family", "Switched off", *FIGURES, "The clearest loss on one problem"]
    report.table("ablation", header, rows)


def run_on_own_problems(report):
    rows = []
    for label, (name, count) in OWN_PROBLEMS.items():
        whole, without = _scored([{}, CHANGES[label]], [name], range(1, count + 1))
        rows.append([label, _title(name), count, *_changes(whole, without)])
        print(*rows[-1], sep=" | ", flush=True)
    report.table("own-problems", ["Switched off", "Problem", "seeds", *FIGURES], rows)


def run_on_the_model(report):
    """The parts that the choice by expected gain might have replaced."""
    rows = []
    for label, (title, names, count) in MODEL_PARTS.items():
        whole, without = _scored([{}, CHANGES[label]], names, range(1, count + 1))
        rows.append([label, title, count, _changes(whole, without)[FIGURES.index("IGD+")]])
    report.table("model-parts", ["Switched off", "Problems, evaluations", "seeds", "IGD+"], rows)


def _title(name):
    return re.sub(r"^(\w+_problem|basins|noisy) | (\d+|None)$", "", name)


def _scored(variants, names, seeds):
    """Indexed by variant, problem, seed and figure."""
    runs = [(changes, name, seed) for changes in variants for name in names for seed in seeds]
    return scores(runs).reshape(len(variants), len(names), len(seeds), -1)


def _difference(before, after):
    """Of the means over the seeds, and its variance. Both are indexed by problem and figure."""
    variance = sum(A.var(axis=1, ddof=1) / A.shape[1] for A in (before, after))
    return after.mean(axis=1) - before.mean(axis=1), variance


def _percents(change):
    return np.rint(100 * np.r_[np.expm1(change[:-1]), change[-1]]).astype(int)


def _changes(before, after):
    """The mean change of each figure over the problems, in bold beyond two standard errors."""
    change, variance = (A.sum(axis=0) for A in _difference(before, after))
    return [
        f"**{p:+}%**" if p and bold else f"{p:+}%" if p else "0"
        for p, bold in zip(_percents(change / len(before)), change**2 > 4 * variance, strict=True)
    ]


def _worst(before, after, names):
    """The largest loss of 5% or more that is beyond three standard errors."""
    change, variance = _difference(before, after)
    loss = change * np.where(np.array(FIGURES) == "certified", -1, 1) * (change**2 > 9 * variance)
    problem, figure = np.unravel_index(loss.argmax(), loss.shape)
    text = f"{_title(names[problem])}: {FIGURES[figure]} {_percents(change[problem])[figure]:+}%"
    return text if loss.max() >= 0.05 else "none"
