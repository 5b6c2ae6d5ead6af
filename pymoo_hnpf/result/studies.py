"""The result that a stored study gives, without its problem or its search."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Array
from ..classifier.devices import PLAIN_CPU
from ..classifier.mapping import FrontMap
from ..derivatives.selection import NO_GRADIENT
from ..error_state import muted
from ..evaluation.oracle import Oracle
from ..front.caps import nearest_to_caps
from ..front.point_sets import PointSets
from ..front.points import Front, Points
from ..storage import declarations
from ..storage.layout import restore_variables
from ..storage.study_file import read_study, refusing
from ..storage.study_tables import Study
from ..surrogate.estimates import estimated_sets
from ..task.names import Names
from ..task.space import Space
from ..trials.history import History
from ..trials.log import BREAKS_KNOWN, NOT_FINITE, OUTSIDE, Origin, TrialLog, TrialState, states_of
from .data import ResultData
from .message import counted, on_caps, on_counts, on_failures, on_replicates


def read(path: str | os.PathLike[str], problem: Problem | None) -> tuple[ResultData, float | None]:
    """The data, and the seconds that the last run took."""
    given, study = None if problem is None else Space(problem), read_study(path)
    with refusing(Path(path)), muted():
        lower, upper, reach = study.bounds
        space = restore_variables(study.facts, lower, upper, reach, given)
        declarations.check_points("a trial", study.log.trials.X, space)
        set_aside(study.log, lower, upper)
        return data_of(study, space), study.facts.get("seconds")


def set_aside(log: TrialLog, lower: Array, upper: Array) -> int:
    """Keep finished trials outside the bounds from the search. The file has them as they were."""
    trials, rows = log.trials, log.with_reason(OUTSIDE)
    # These came in outside the bounds of their day, which may have been widened since.
    trials.state[rows] = states_of(trials.Y[rows])
    log.reasons.update(dict.fromkeys(trials.id[rows].tolist(), NOT_FINITE))
    log.remark(rows[trials.state[rows] == TrialState.DONE], None)
    trials.saved[rows] = True
    log.reindex()
    is_outside = np.asarray(((trials.X < lower) | (trials.X > upper)).any(axis=1))
    log.withdraw(log.pending[is_outside[log.pending]], "the bounds were narrowed")
    is_finished = (trials.state != TrialState.WITHDRAWN) & (trials.origin != Origin.GRADIENT)
    rows = np.flatnonzero(is_outside & is_finished)
    log.withdraw(rows, OUTSIDE, trials.n_eval[rows])
    trials.saved[rows] = True
    return len(rows)


def data_of(study: Study, space: Space) -> ResultData:
    """With the front as its run left it, or else the best of the trials so far."""
    facts, oracle = study.facts, _gateway_of(study, space)
    points = study.front.with_added(oracle.added)
    trials, rows = oracle.log.trials, oracle.log.archive()
    is_early = ~np.logical_or.accumulate(trials.origin[rows] == Origin.MODEL)
    first = trials[rows[is_early & (trials.origin[rows] == Origin.SAMPLE)]]
    message, gradient = str(facts.get("message")), str(facts.get("gradient", "finite-difference"))
    sample, history = (first.X, oracle.usable(first.Y)), History.of(oracle)
    if facts["state"] == "running":
        # The file cannot hold the known constraints, but says which trials break them.
        broken = study.log.with_reason(BREAKS_KNOWN)
        oracle.log.withdraw(broken, BREAKS_KNOWN, trials.n_eval[broken])
        points, notes = _best_so_far(oracle, points, facts["n_points"], sample)
        message = " ".join([_so_far(oracle, points), *notes])
        gradient = (
            NO_GRADIENT if oracle.noisy else gradient.replace(NO_GRADIENT, "finite-difference")
        )
    sets = PointSets(points.X, points.Y, points.verdicts(), (points.X, points.F), sample)
    seed = facts.get("map_seed")
    classifier = FrontMap(space, sets.X, PLAIN_CPU, seed) if seed and len(points) else None
    data = ResultData.of(oracle, sets, classifier, gradient, message, float(facts["tol"]))
    history = replace(history, reasons=dict(study.log.reasons))
    return replace(data, history=history, had_known_constraints=bool(facts["known_constraints"]))


def _gateway_of(study: Study, space: Space) -> Oracle:
    """With a copy of the log."""
    facts, outputs, log = study.facts, study.outputs, study.log
    oracle = Oracle(Problem(space.n_var, outputs.n_obj, outputs.n_ieq, outputs.n_eq))
    oracle.space, oracle.noisy = space, bool(facts["noisy"])
    oracle.names = Names.of(space, outputs).restored(facts["names"])
    oracle.constrain(at_most=facts["at_most"])
    trials = replace(log.trials, Y=log.trials.Y[:, log.own_columns]).copy()
    oracle.adopt(TrialLog.holding(trials, dict(log.reasons), log.further))
    return oracle


def _best_so_far(
    oracle: Oracle, stored: Points, count: int, sample: tuple[Array, Array]
) -> tuple[Points, tuple[str, ...]]:
    k = oracle.outputs.n_obj
    if oracle.noisy:
        sets = estimated_sets(oracle, None, False, count, sample)
        return Points.raw(sets.X, sets.Y, k)[oracle.added.feasible(sets.Y)], sets.notes[:1]
    X, Y = oracle.known()
    front = Front.of_sample(oracle, X, Y).merged(stored[stored.certified])
    rows = nearest_to_caps(oracle.added, Y[: 0 if len(front) else None], count)
    return front.select(count) if len(front) else Points.raw(X[rows], Y[rows], k), ()


def _so_far(oracle: Oracle, points: Points) -> str:
    pending = counted(len(oracle.log.pending), "trial")
    counts = f"{on_counts(oracle, points)} The study is unfinished, with {pending} pending."
    return " ".join(
        [counts, *on_caps(oracle, points.Y), *on_failures(oracle), *on_replicates(oracle)]
    )
