"""The result that a stored study gives, without its problem or its search."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Array
from ..classifier.devices import PLAIN_CPU
from ..classifier.mapping import FrontMap
from ..error_state import muted
from ..evaluation.gateway import Gateway
from ..evaluation.gradients.selection import NO_GRADIENT
from ..evaluation.log import (
    BREAKS_KNOWN,
    NOT_FINITE,
    OUTSIDE,
    Origin,
    TrialLog,
    TrialState,
    states_of,
)
from ..evaluation.records.names import Names
from ..evaluation.variables import Variables
from ..front.caps import nearest_to_caps
from ..front.point_sets import PointSets
from ..front.points import Front, Points
from ..models.estimates import estimated_sets
from .data import ResultData
from .history import History
from .message import counted, on_caps, on_counts, on_failures, on_replicates
from .storage import declarations
from .storage.layout import restore_variables
from .storage.study_file import read_study, refusing
from .storage.tables import Study


def read(path: str | os.PathLike[str], problem: Problem | None) -> tuple[ResultData, float | None]:
    """The data, and the seconds that the last run took."""
    given, study = None if problem is None else Variables(problem), read_study(path)
    with refusing(Path(path)), muted():
        lower, upper, reach = study.bounds
        variables = restore_variables(study.facts, lower, upper, reach, given)
        declarations.check_points("a trial", study.log.trials.X, variables)
        set_aside(study.log, lower, upper)
        return data_of(study, variables), study.facts.get("seconds")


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


def data_of(study: Study, variables: Variables) -> ResultData:
    """With the front as its run left it, or else the best of the trials so far."""
    facts, gateway = study.facts, _gateway_of(study, variables)
    points = study.front.with_added(gateway.added)
    trials, rows = gateway.log.trials, gateway.log.archive()
    is_early = ~np.logical_or.accumulate(trials.origin[rows] == Origin.MODEL)
    first = trials[rows[is_early & (trials.origin[rows] == Origin.SAMPLE)]]
    message, gradient = str(facts.get("message")), str(facts.get("gradient", "finite-difference"))
    sample, history = (first.X, gateway.usable(first.Y)), History.of(gateway)
    if facts["state"] == "running":
        # The file cannot hold the known constraints, but says which trials break them.
        broken = study.log.with_reason(BREAKS_KNOWN)
        gateway.log.withdraw(broken, BREAKS_KNOWN, trials.n_eval[broken])
        points, notes = _best_so_far(gateway, points, facts["n_points"], sample)
        message = " ".join([_so_far(gateway, points), *notes])
        gradient = (
            NO_GRADIENT if gateway.noisy else gradient.replace(NO_GRADIENT, "finite-difference")
        )
    sets = PointSets(points.X, points.Y, points.verdicts(), (points.X, points.F), sample)
    seed = facts.get("map_seed")
    classifier = FrontMap(variables, sets.X, PLAIN_CPU, seed) if seed and len(points) else None
    data = ResultData.of(gateway, sets, classifier, gradient, message, float(facts["tol"]))
    history = replace(history, reasons=dict(study.log.reasons))
    return replace(data, history=history, had_known_constraints=bool(facts["known_constraints"]))


def _gateway_of(study: Study, variables: Variables) -> Gateway:
    """With a copy of the log."""
    facts, outputs, log = study.facts, study.outputs, study.log
    gateway = Gateway(Problem(variables.n_var, outputs.n_obj, outputs.n_ieq, outputs.n_eq))
    gateway.variables, gateway.noisy = variables, bool(facts["noisy"])
    gateway.names = Names.of(variables, outputs).restored(facts["names"])
    gateway.constrain(at_most=facts["at_most"])
    trials = replace(log.trials, Y=log.trials.Y[:, log.own_columns]).copy()
    gateway.adopt(TrialLog.holding(trials, dict(log.reasons), log.further))
    return gateway


def _best_so_far(
    gateway: Gateway, stored: Points, count: int, sample: tuple[Array, Array]
) -> tuple[Points, tuple[str, ...]]:
    k = gateway.outputs.n_obj
    if gateway.noisy:
        sets = estimated_sets(gateway, None, False, count, sample)
        return Points.raw(sets.X, sets.Y, k)[gateway.added.feasible(sets.Y)], sets.notes[:1]
    X, Y = gateway.known()
    front = Front.of_sample(gateway, X, Y).merged(stored[stored.certified])
    rows = nearest_to_caps(gateway.added, Y[: 0 if len(front) else None], count)
    return front.select(count) if len(front) else Points.raw(X[rows], Y[rows], k), ()


def _so_far(gateway: Gateway, points: Points) -> str:
    pending = counted(len(gateway.log.pending), "trial")
    counts = f"{on_counts(gateway, points)} The study is unfinished, with {pending} pending."
    return " ".join(
        [counts, *on_caps(gateway, points.Y), *on_failures(gateway), *on_replicates(gateway)]
    )
