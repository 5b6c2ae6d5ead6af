"""Which points the page shows, and what kind each is."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...arrays import COMPARED_POINTS, Array, Rows
from ...front.filters import pareto_filter
from ...front.spacing import span_of, thin
from ...storage.contents import ResultData
from ...trials import Origin, TrialState, find_ceilings
from ...trials.twins import keys_of

# With this many points, a selection still answers at once where there is no graphics card.
MOST_OF_THE_FRONT = 10_000
MOST_OTHERS = 3000  # These already fill a plot.


class Kind(IntEnum):
    CERTIFIED = 0
    UNCERTIFIED = 1
    ESTIMATE = 2  # It is a returned point of a noisy run.
    NOT_RETURNED = 3
    MEASUREMENT = 4
    DOMINATED = 5
    INFEASIBLE = 6
    FAILED = 7


MEANINGS = {
    Kind.CERTIFIED: "A best design. It was checked that no small change improves every objective.",
    Kind.UNCERTIFIED: "A best design among those tried. A better one may still exist.",
    Kind.ESTIMATE: "A best design among those tried, judged from noisy measurements.",
    Kind.NOT_RETURNED: "No other design beats it, but it was left out of the best ones: they have"
    " a similar one, or it lies outside the range that was asked for.",
    Kind.MEASUREMENT: "One of the single measurements behind an estimate or a mean.",
    Kind.DOMINATED: "Another design is at least as good in every objective.",
    Kind.INFEASIBLE: "It breaks a constraint.",
    Kind.FAILED: "It gave no usable result, or only a part of one.",
}


@dataclass
class Shown(Rows):
    X: Array
    Y: Array
    kind: Array
    point: Array  # its row in the front, or -1
    trial: Array  # its row in the history, or -1


def shown(data: ResultData, share: float) -> tuple[Shown, Shown, Shown]:
    """That `share` of what could be drawn, and then all the points and all other trials."""
    front, others = _front(data), _others(data)
    n_points, n_others, whole = len(front), len(others), (front, others)
    n_most = min(n_points, MOST_OF_THE_FRONT) + min(n_others, MOST_OTHERS)
    count = max(1, int(share * n_most))
    # The front comes first, but leaves the others a tenth.
    n_front = min(n_points, MOST_OF_THE_FRONT, max(1, count - min(n_others, count // 10)))
    if n_front < n_points:
        F = front.Y[:, : data.outputs.n_obj]
        front = front[np.sort(thin(F / span_of(F), n_front, front.kind == Kind.CERTIFIED))]
    others = others[_sampled(data, others, min(MOST_OTHERS, count - len(front)))]
    return Shown.join([front, others]), *whole


def _front(data: ResultData) -> Shown:
    sets, trials = data.sets, data.history.trials
    done = np.flatnonzero(trials.state == TrialState.DONE)[::-1]
    row_of = dict(zip(keys_of(trials.X[done]), done.tolist(), strict=True))
    unproven = Kind.ESTIMATE if data.task.noisy else Kind.UNCERTIFIED
    kind = np.where(sets.verdicts.certified, Kind.CERTIFIED, unproven)
    kind[~data.outputs.feasible(sets.Y)] = Kind.INFEASIBLE
    rows = np.array([row_of.get(key, -1) for key in keys_of(sets.X)], dtype=int)
    return Shown(sets.X, sets.Y, kind, np.arange(len(kind)), rows)


def _others(data: ResultData) -> Shown:
    rows, sets, k = data.history.listed, data.sets, data.outputs.n_obj
    trials = data.history.trials[rows]
    on_front = set(keys_of(np.column_stack([sets.X, sets.Y])))
    is_other = [key not in on_front for key in keys_of(np.column_stack([trials.X, trials.Y]))]
    rows = rows[np.array(is_other, dtype=bool) & (trials.state != TrialState.WITHDRAWN)]
    trials, kind = data.history.trials[rows], np.full(len(rows), Kind.INFEASIBLE)
    Y = data.task.added.turned(trials.Y)
    scattered = Y[trials.origin < Origin.LOCAL][-COMPARED_POINTS:]
    has_failed = ~((Y < find_ceilings(scattered, k)) & (Y > -np.inf)).all(axis=1)
    feasible = np.flatnonzero(data.is_eligible(rows) & ~has_failed)
    is_best = pareto_filter(np.concatenate([data.minimised(sets.Y), Y[feasible, :k]]))[
        len(sets.Y) :
    ]
    kind[feasible] = np.where(is_best, Kind.NOT_RETURNED, Kind.DOMINATED)
    returned = set(keys_of(sets.X))
    kind[[data.task.noisy or key in returned for key in keys_of(trials.X)]] = Kind.MEASUREMENT
    kind[has_failed] = Kind.FAILED
    return Shown(trials.X, trials.Y, kind, np.full(len(rows), -1), rows)


def _sampled(data: ResultData, others: Shown, count: int) -> Array:
    """Every kind gets its share. The short steps around other points come last."""
    order = np.random.default_rng(0).permutation(len(others))
    is_local = data.history.trials.origin[others.trial[order]] == Origin.LOCAL
    order, place = order[np.argsort(is_local, kind="stable")], np.empty(len(others))
    for kind in Kind:
        own = order[others.kind[order] == kind]
        place[own] = np.arange(len(own))
    return np.sort(np.argsort(place, kind="stable")[: max(count, 0)])
