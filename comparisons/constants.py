"""Halves and doubles the tuned constants, and writes what that changes beside each in the source.

A run for each constant in turn would take days. So every run varies a random third of a family's
constants, and a regression tells their effects apart. A constant takes part if the comment on its
line begins with "Halved".
"""

import re
from pkgutil import resolve_name

import numpy as np

from .common import ROOT
from .families import FAMILIES
from .variants import scores

PACKAGE = ROOT / "pymoo_hnpf"
LINE = re.compile(r"^([A-Z_]+) = (.+?)  # Halved.*$", re.MULTILINE)
# A constant belongs to the first family whose pattern matches its full name.
PATTERNS = {
    "map": r"classifier\.mapping",
    "crashing": r"viability|search\.screening|REFIT",
    "discrete": r"switch|TRANSFER",
    "kinked": r"kinks|UNPAID|PER_CERTIFICATE|DIFFERENCES|MARGINS|NARROWING",
    "handover": r"budget\.(MODEL|EXACT|LEAST_FOR|BATCH)|WARM|AFTER_MODEL",
    "noisy": r"estimates|REPEAT_SHARE|NOISY",
    "basins": r"exploration|shares|SURPRISING|DISPLACEMENT|SPARE_POINTS",
    "black-box": r"models|EVENNESS|SMALLEST_BATCH|steps\.sample|variation\.OVERSHOOT",
    "rugged": r"evolution|ledger|explore|budget|admission|challenges|points|STALLED|RELIABLE",
    "smooth": r"",
}
RUNS = {
    "basins": 320,
    "smooth": 1200,
    "rugged": 600,
    "black-box": 400,
    "kinked": 240,
    "handover": 160,
}
FEWEST_RUNS = 80
FIGURES = "evaluations", "calls", "IGD+", "hole", "beaten"
CLEAR = 3.3  # standard errors; over a constant's ten comparisons, chance passes this once in 100


def run(report):
    constants, rows = _tuned(), []
    for family in ["smooth"] if report.quick else PATTERNS:
        own = {name: value for name, value in constants.items() if _family(name) == family}
        own = dict(list(own.items())[:1]) if report.quick else own
        problems = list(FAMILIES[family])[: 1 if report.quick else None]
        count = 8 if report.quick else RUNS.get(family, FEWEST_RUNS)
        comments, resolution = _comments(own, problems, count)
        rows.append([family, len(own), count, *map("{:.0%}".format, np.expm1(resolution))])
        for name, comment in zip(own, comments, strict=True):
            print(f"{family}: {name}: {comment}", flush=True)
            if not report.quick:
                _write(name, comment)
    report.table("constants", ["Family", "constants", "runs", *FIGURES], rows)


def _tuned():
    found = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for name, _ in LINE.findall(path.read_text()):
            found[f"{module}.{name}"] = resolve_name(f"pymoo_hnpf.{module}:{name}")
    return found


def _family(name):
    return next(family for family, pattern in PATTERNS.items() if re.search(pattern, name))


def scaled(value, factor):
    """A share stays under 1, as its odds are scaled. A factor under 2 stays over 1."""
    if isinstance(value, int):
        return max(1, int(value * factor))
    if value < 1:
        return value * factor / (1 - value + value * factor)
    return 1 + (value - 1) * factor if value < 2 else value * factor


def _comments(constants, problems, count):
    """One for each constant; and for each figure, the least change that would typically show."""
    rng = np.random.default_rng(0)
    factors = rng.choice([0.5, 1, 2], (count, len(constants)), p=[1 / 6, 2 / 3, 1 / 6])
    which = np.arange(count) % len(problems)
    runs = []
    for seed, (row, problem) in enumerate(zip(factors.tolist(), which, strict=True)):
        pairs = zip(constants.items(), row, strict=True)
        changes = {name: scaled(value, factor) for (name, value), factor in pairs if factor != 1}
        runs.append((changes, problems[problem], seed))
    A = np.column_stack([factors < 1, factors > 1, np.eye(len(problems))[which]])
    Y, inverse = scores(runs)[:, : len(FIGURES)], np.linalg.pinv(A)
    effects = inverse @ Y
    # Problems differ in their scatter, so each run's own residual gives its variance (White, 1980).
    errors = np.sqrt(inverse**2 @ (Y - A @ effects) ** 2 * count / max(count - A.shape[1], 1))
    resolution = CLEAR * np.median(errors[: 2 * len(constants)], axis=0)
    texts = [_text(*pair) for pair in zip(effects, errors, strict=True)]
    comments = [
        "Halved or doubled: no clear change."
        if halved == doubled == "no change"
        else f"Halved: {halved}. Doubled: {doubled}."
        for halved, doubled in zip(texts[: len(constants)], texts[len(constants) :], strict=False)
    ]
    return comments, resolution


def _text(effects, errors):
    """The clearest of the changes that come to 2% or more."""
    clearness = abs(effects) / errors.clip(1e-9) * (abs(effects) >= 0.02)
    best = clearness.argmax()
    return (
        f"{np.expm1(effects[best]):+.0%} {FIGURES[best]}"
        if clearness[best] > CLEAR
        else "no change"
    )


def _write(name, comment):
    module, constant = name.rsplit(".", 1)
    path = PACKAGE / f"{module.replace('.', '/')}.py"
    line = re.compile(rf"^({constant} = .+?)  # Halved.*$", re.MULTILINE)
    path.write_text(line.sub(rf"\1  # {comment}", path.read_text()))
