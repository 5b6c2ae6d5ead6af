"""Has pending trials evaluated in the run's own process, when it has no workers."""

import time
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation

from ...arrays import Array
from ...error_state import as_caller, muted
from ...task.outputs import Outputs
from ...trials.log import TrialState
from ..calls import Call, Checkpoint, Part, is_split, is_stock
from ..populations import further_of, outputs_of
from .jobs import reason_of

if TYPE_CHECKING:
    pass

if TYPE_CHECKING:
    from ..oracle import Oracle


def batches(oracle: "Oracle", rows: Array) -> list[Array]:
    """Where we cannot see into a batch, one exception takes it all. So each point is a batch if
    exceptions are caught, or if the problem takes its points in turn anyway."""
    problem, size = oracle.problem, oracle.batch_size or max(len(rows), 1)
    if oracle.catch and (oracle.has_own_evaluator or not is_split(problem)):
        size = 1
    elif problem.elementwise and not (oracle.batch_size or oracle.has_own_evaluator):
        in_turn = type(problem.elementwise_runner) is LoopedElementwiseEvaluation
        in_turn &= is_stock(problem, "_evaluate_elementwise")
        size = 1 if in_turn and not is_split(problem) else size
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def evaluate(
    oracle: "Oracle", rows: Array, more: Sequence[str], shapes: Outputs | None
) -> list[Part]:
    """Have the problem evaluate pending trials."""
    call, store = oracle.new_call(oracle.log.trials.X[rows], more, shapes), oracle.log.store
    keep = partial(_keep_and_save, oracle, rows, call)
    checkpoint = Checkpoint(store.is_due, keep) if store else None
    oracle.save_if_due()
    before, began = oracle.n_eval, time.perf_counter()
    try:
        if oracle.has_own_evaluator and not more:
            _through_evaluator(oracle, rows, call)
        else:
            call.run(oracle.catch, checkpoint)
        oracle.keep(rows, call)
    except BaseException as error:
        finished = oracle.log.trials.state[rows] != TrialState.PENDING
        oracle.evaluator.n_eval = before + int(finished.sum())
        oracle.end_early(rows, call, reason_of(error))
        raise
    oracle.save_if_due(time.perf_counter() - began)
    return call.parts


@muted()
def _keep_and_save(oracle: "Oracle", rows: Array, call: Call) -> None:
    assert oracle.log.store is not None
    oracle.keep(rows, call)
    oracle.log.store.save(oracle.log)


def _through_evaluator(oracle: "Oracle", rows: Array, call: Call) -> None:
    population, before, call.started[:] = Population.new(X=call.points), oracle.n_eval, True
    try:
        with as_caller():
            oracle.evaluator.eval(oracle.problem, population, algorithm=oracle.algorithm)
    except oracle.catch as error:
        oracle.evaluator.n_eval = before
        return call.fail(np.arange(len(rows)), reason_of(error))
    Y = outputs_of(oracle.added.own, population, "The population")
    oracle.evaluator.n_eval = max(before, oracle.n_eval - len(rows))  # `complete` counts them
    oracle.complete(rows, Y, further_of(population, oracle.evaluator))
    call.parts.append(Part(np.arange(len(rows)), {}))
