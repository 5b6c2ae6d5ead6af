"""The result that a stored study gives, without its problem or its search."""

from pathlib import Path

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import Array, FilePath
from ..classifier.devices import PLAIN_CPU
from ..classifier.mapping import FrontMap
from ..derivatives.selection import NO_GRADIENT
from ..error_state import muted
from ..front.caps import nearest_to_caps
from ..front.points import Front, Points, PointSets
from ..storage import declarations
from ..storage.contents import ResultData
from ..storage.layout import restore_task
from ..storage.study_file import read_study, refusing
from ..storage.study_tables import Stored
from ..surrogate.estimates import estimated_sets
from ..task import Space
from ..trials import Evidence, History, Origin
from ..trials.causes import without_commands
from ..trials.equalities import fitted_to_equalities
from ..wording import counted
from .message import UNFINISHED, on_caps, on_counts, on_failures, on_replicates


def read(path: FilePath, problem: Problem | None) -> tuple[ResultData, float | None]:
    """The data, and the seconds that the last run took."""
    given, stored = None if problem is None else Space.of(problem), read_study(path)
    with refusing(Path(path)), muted():
        task = restore_task(stored.facts, stored.outputs, stored.bounds, given)
        declarations.check_points("a trial", stored.log.trials.X, task.space)
        evidence = Evidence(
            stored.log, fitted_to_equalities(task, stored.log.trials), stored.rulings
        )
        return data_of(stored, evidence), stored.facts.get("seconds")


def data_of(stored: Stored, evidence: Evidence) -> ResultData:
    """The front is as its run left it, or else the best of the trials so far."""
    facts, task, trials = stored.facts, evidence.task, stored.log.trials
    points, rows = stored.front.with_added(task.added), evidence.archive()
    is_early = ~np.logical_or.accumulate(trials.origin[rows] == Origin.MODEL)
    first = rows[is_early & (trials.origin[rows] == Origin.SAMPLE)]
    message = without_commands(str(facts.get("message")))
    gradient = str(facts.get("gradient", "finite-difference"))
    sample = trials.X[first], evidence.usable(evidence.raw(first))
    if facts["state"] == "running":
        points, notes = _best_so_far(evidence, points, facts["n_points"], sample)
        message = " ".join([_so_far(evidence, points), *notes])
        gradient = NO_GRADIENT if task.noisy else gradient.replace(NO_GRADIENT, "finite-difference")
    sets = PointSets(points.X, points.Y, points.verdicts(), (points.X, points.F), sample)
    seed = facts.get("map_seed")
    classifier = FrontMap(task.space, sets.X, PLAIN_CPU, seed) if seed and len(points) else None
    run = classifier, gradient, message, float(facts["tol"]), History.of(evidence)
    gain = None if facts["state"] == "running" else facts.get("expected_gain")
    return ResultData.of(task, sets, *run, True, gain)


def _best_so_far(
    evidence: Evidence, stored: Points, count: int, sample: tuple[Array, Array]
) -> tuple[Points, tuple[str, ...]]:
    task, k = evidence.task, evidence.task.outputs.n_obj
    if task.noisy:
        sets = estimated_sets(evidence, None, False, count, sample)
        return Points.raw(sets.X, sets.Y, k)[task.added.feasible(sets.Y)], sets.notes[:1]
    X, Y = evidence.archived()
    holds = ~evidence.log.were_corrected(stored.X, task.added.own_part(stored.Y))
    holds &= task.added.feasible(stored.Y)
    front = Front.of_sample(task, X, Y).merged(stored[stored.certified & holds])
    rows = nearest_to_caps(task.added, Y[: 0 if len(front) else None], count)
    return front.select(count) if len(front) else Points.raw(X[rows], Y[rows], k), ()


def _so_far(evidence: Evidence, points: Points) -> str:
    pending = counted(len(evidence.log.pending), "trial")
    counts = on_counts(points, evidence.log.n_eval)
    counts += f" The study {UNFINISHED}, with {pending} pending."
    notes = on_caps(evidence.task, points.Y) + on_failures(evidence) + on_replicates(evidence)
    return " ".join([counts, *notes])
