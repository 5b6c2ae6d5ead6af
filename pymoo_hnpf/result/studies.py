"""The result that a stored study gives, without its problem or its search."""

import os
from pathlib import Path

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Array
from ..classifier.mapping import FrontMap
from ..error_state import muted
from ..evaluation.gateway import Gateway
from ..evaluation.gradients.selection import NO_GRADIENT
from ..evaluation.log import OUTSIDE, Origin, TrialLog, TrialState
from ..evaluation.variables import Variables
from ..front.point_sets import PointSets
from ..front.points import Front, Points
from ..models.estimates import estimated_sets
from .data import ResultData, evaluations_in
from .message import on_failures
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
    trials = log.trials
    is_outside = np.asarray(((trials.X < lower) | (trials.X > upper)).any(axis=1))
    log.withdraw(log.pending[is_outside[log.pending]], "the bounds were narrowed")
    is_finished = (trials.state != TrialState.WITHDRAWN) & (trials.origin != Origin.GRADIENT)
    rows = np.flatnonzero(is_outside & is_finished)
    log.withdraw(rows, OUTSIDE, trials.n_eval[rows])
    trials.saved[rows] = True
    return len(rows)


def data_of(study: Study, variables: Variables) -> ResultData:
    """With the front as its run left it, or else the best of the trials so far."""
    facts, outputs, points = study.facts, study.outputs, study.front
    gateway = Gateway(Problem(variables.n_var, outputs.n_obj, outputs.n_ieq, outputs.n_eq))
    gateway.variables, gateway.noisy = variables, bool(facts["noisy"])
    gateway.adopt(study.log)
    trials, rows = study.log.trials, study.log.archive()
    is_early = ~np.logical_or.accumulate(trials.origin[rows] == Origin.MODEL)
    first = trials[rows[is_early & (trials.origin[rows] == Origin.SAMPLE)]]
    message, gradient = str(facts.get("message")), str(facts.get("gradient", "finite-difference"))
    sample = first.X, gateway.usable(first.Y)
    if facts["state"] == "running" and gateway.noisy:
        sets = estimated_sets(gateway, None, False, facts["n_points"], sample)
        points = Points.raw(sets.X, sets.Y, outputs.n_obj)[outputs.feasible(sets.Y)]
        message, gradient = f"{_so_far(gateway, points)} {sets.notes[0]}", NO_GRADIENT
    elif facts["state"] == "running":
        front = Front.of_sample(gateway, *gateway.known()).merged(points[points.certified])
        points = front.select(facts["n_points"]) if len(front) else front.points
        message = _so_far(gateway, points)
        gradient = gradient.replace(NO_GRADIENT, "finite-difference")
    sets = PointSets(points.X, points.Y, points.verdicts(), (points.X, points.F), sample)
    seed = facts.get("map_seed")
    classifier = FrontMap(variables, sets.X, "cpu", seed) if seed and len(points) else None
    run = gradient, message, float(facts["tol"])
    return ResultData(variables, outputs, sets, classifier, *run, *evaluations_in(gateway))


def _so_far(gateway: Gateway, points: Points) -> str:
    counts = (
        f"{len(points)} points, {points.certified.sum()} certified, from {gateway.n_eval}"
        f" evaluations. The study is unfinished, with {len(gateway.log.pending)} trials pending."
    )
    return " ".join([counts, *on_failures(gateway)])
