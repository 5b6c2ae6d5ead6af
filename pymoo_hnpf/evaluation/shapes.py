"""Looks once at what `_evaluate` writes, before pymoo reshapes it."""

from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem

from ..error_state import as_caller
from .function import Function
from .outputs import Outputs
from .populations import as_batch

ROW_COUNTS = {2, 3, 4, 5}  # one of these equals no declared count, and tells rows from columns


def check_shapes(function: Function, rng: np.random.Generator) -> None:
    """The few points that this takes join the archive."""
    inner, variables = function.problem, function.variables
    while type(inner).do is not Problem.do and hasattr(inner, "__object__"):
        inner = inner.__object__
    overridden = type(inner).do is not Problem.do or type(inner).evaluate is not Problem.evaluate
    if overridden or type(function.evaluator) is not Evaluator:
        return
    outputs = Outputs.of(inner)
    rows = 1 if inner.elementwise else min(ROW_COUNTS - set(outputs.counts.values()))
    # A study that goes on with the same seed would draw the same points again.
    own = np.random.default_rng([int(rng.integers(2**32)), len(function.archive)])
    rows = int(min(function.batch_size or rows, function.remaining))  # a full batch costs no more
    X = function.legal(variables.moderate_sample(rows, own))
    X = X[function.archive.unseen(X)]
    if len(X) == 0:
        return
    function.count(X)
    out: dict[str, Any] = dict.fromkeys(function.values_of)
    with as_caller():
        if inner.elementwise:
            one = inner.elementwise_func(inner, (), function.kwargs)
            each = list(inner.elementwise_runner(one, variables.decode(X)))
        else:
            inner._evaluate_vectorized(variables.decode(X), out, **function.kwargs)
    for raw in each if inner.elementwise else [out]:
        outputs.check(raw, None if inner.elementwise else len(X))
    if inner is function.problem:
        function.record(X, function.formatted(X, as_batch(each) if inner.elementwise else out))
