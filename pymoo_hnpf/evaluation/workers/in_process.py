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
from ..calls import Call, Checkpoint, Part, is_split, is_stock
from ..log import TrialState
from ..outputs import Outputs
from ..populations import further_of, outputs_of
from .jobs import reason_of

if TYPE_CHECKING:
    from ..gateway import Gateway


def batches(gateway: "Gateway", rows: Array) -> list[Array]:
    """Where we cannot see into a batch, one exception takes it all. So each point is a batch if
    exceptions are caught, or if the problem takes its points in turn anyway."""
    problem, size = gateway.problem, gateway.batch_size or max(len(rows), 1)
    if gateway.catch and (gateway.has_own_evaluator or not is_split(problem)):
        size = 1
    elif problem.elementwise and not (gateway.batch_size or gateway.has_own_evaluator):
        in_turn = type(problem.elementwise_runner) is LoopedElementwiseEvaluation
        in_turn &= is_stock(problem, "_evaluate_elementwise")
        size = 1 if in_turn and not is_split(problem) else size
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def evaluate(
    gateway: "Gateway", rows: Array, more: Sequence[str], shapes: Outputs | None
) -> list[Part]:
    """Have the problem evaluate pending trials."""
    call, store = gateway.new_call(gateway.log.trials.X[rows], more, shapes), gateway.log.store
    keep = partial(_keep_and_save, gateway, rows, call)
    checkpoint = Checkpoint(store.is_due, keep) if store else None
    gateway.save_if_due()
    before, began = gateway.n_eval, time.perf_counter()
    try:
        if gateway.has_own_evaluator and not more:
            _through_evaluator(gateway, rows, call)
        else:
            call.run(gateway.catch, checkpoint)
        gateway.keep(rows, call)
    except BaseException as error:
        finished = gateway.log.trials.state[rows] != TrialState.PENDING
        gateway.evaluator.n_eval = before + int(finished.sum())
        gateway.end_early(rows, call, reason_of(error))
        raise
    gateway.save_if_due(time.perf_counter() - began)
    return call.parts


@muted()
def _keep_and_save(gateway: "Gateway", rows: Array, call: Call) -> None:
    assert gateway.log.store is not None
    gateway.keep(rows, call)
    gateway.log.store.save(gateway.log)


def _through_evaluator(gateway: "Gateway", rows: Array, call: Call) -> None:
    population, before, call.started[:] = Population.new(X=call.points), gateway.n_eval, True
    try:
        with as_caller():
            gateway.evaluator.eval(gateway.problem, population, algorithm=gateway.algorithm)
    except gateway.catch as error:
        gateway.evaluator.n_eval = before
        return call.fail(np.arange(len(rows)), reason_of(error))
    Y = outputs_of(gateway.added.own, population, "The population")
    gateway.evaluator.n_eval = max(before, gateway.n_eval - len(rows))  # `complete` counts them
    gateway.complete(rows, Y, further_of(population, gateway.evaluator))
    call.parts.append(Part(np.arange(len(rows)), {}))
