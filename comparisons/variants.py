"""Scores variants of the package, in which some names stand for other values, on all cores."""

import sys
import warnings
from contextlib import ExitStack
from multiprocessing import get_context
from pkgutil import resolve_name
from unittest.mock import patch

import numpy as np

from . import families


def replaced(changes):
    """`changes` maps names such as "fill.levels.GROWTH" to values. A function or a constant is also
    replaced in the modules that have imported it."""
    stack = ExitStack()
    modules = [module for name, module in sys.modules.items() if name.startswith("pymoo_hnpf.")]
    for path, value in changes.items():
        place, name = f"pymoo_hnpf.{path}".rsplit(".", 1)
        owner = resolve_name(place)
        original = getattr(owner, name)
        users = [m for m in modules if owner in modules and vars(m).get(name) is original]
        for user in users or [owner]:
            stack.enter_context(patch.object(user, name, value))
    return stack


def scores(runs):
    """One row for each run (changes, problem, seed), with the fields of `Score`. Those that are
    ratios by nature come as logarithms."""
    for name in {name for _, name, _ in runs}:
        families.reference(name)
    # The workers inherit the runs, whose replacements could not be pickled.
    with get_context("fork").Pool(initializer=_RUNS.extend, initargs=(runs,)) as pool:
        found = np.array(pool.map(_score, range(len(runs)), chunksize=1))
    return np.column_stack([np.log(found[:, :-1]), found[:, -1]])


_RUNS = []


def _score(index):
    changes, name, seed = _RUNS[index]
    with replaced(changes), warnings.catch_warnings(action="ignore"):
        return families.score(name, seed)
