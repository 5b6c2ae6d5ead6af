"""Which evaluations a model learns from. Their number is bounded, and so is a round's time."""

from dataclasses import dataclass

import numpy as np

from ..arrays import COMPARED_POINTS, TINY, Array, Rng, Rows
from ..front.filters import pareto_ranks
from ..front.scales import BULK
from ..front.spacing import spread_out
from ..task import Outputs, Task
from ..trials import Evidence

TRAINED = 140  # A model is fitted to this many points, and two more for each variable.
# Only the search for a variable's range, which steps by decades, goes this many widths off centre.
FAR = 3
# Each modelled inequality adds to a round's time. Modelling 1,000 gives no better a front.
MOST_INEQUALITIES = 50
# Under noise the latest this many count, as their covariances must fit into one batch.
MOST_MEASUREMENTS = 10_000


@dataclass
class Measurements(Rows):
    """Evaluated points, oldest first. An unusable one has NaN."""

    X: Array
    Y: Array

    @classmethod
    def of(cls, evidence: Evidence) -> "Measurements":
        """The archive's scattered points. Clusters of local steps would teach a model nothing."""
        return cls(*evidence.archived(scattered=True)).bounded(evidence.task.outputs)

    @classmethod
    def with_repeats(cls, evidence: Evidence) -> "Measurements":
        """Under noise every measurement counts, so a point may have several rows."""
        rows = evidence.measured[-MOST_MEASUREMENTS:]
        return cls(evidence.log.trials.X[rows], evidence.usable(evidence.raw(rows)))

    @classmethod
    def instructive(cls, evidence: Evidence) -> "Measurements":
        """The latest trials that only teach. Here NaN marks a single result that is not there."""
        rows, space = evidence.instructive, evidence.task.space
        X, Y = evidence.log.trials.X[rows], evidence.raw(rows)
        Y[~(abs(Y) < evidence.ceilings)] = np.nan
        return cls(X, Y)[abs(space.unit(X) - 0.5).max(axis=1) < FAR][-TRAINED:]

    @property
    def usable(self) -> "Measurements":
        return self[~np.isnan(self.Y[:, 0])]

    def bounded(self, outputs: Outputs) -> "Measurements":
        """The latest points and the best of the others."""
        if len(self) <= COMPARED_POINTS:
            return self
        rank, usable = np.full(len(self), np.inf), ~np.isnan(self.Y[:, 0])
        rank[usable] = ranks(outputs, self.Y[usable])
        rank[-COMPARED_POINTS // 3 :] = -1
        # The irrational step breaks ties evenly over the run.
        order = np.lexsort((np.arange(len(self)) * np.sqrt(2) % 1, rank))
        return self[np.sort(order[:COMPARED_POINTS])]

    def for_training(self, task: Task, rng: Rng) -> tuple["Measurements", Array]:
        """The points to fit, and how much each one's error matters.

        Of too many, a quarter are the latest, which show where the model misled. A quarter are
        spread over the front, and a quarter over the best points. The rest keep the trend.
        """
        usable, space = self.usable, task.space
        rank, U = ranks(task.outputs, usable.Y), space.unit(usable.X)
        rows = np.flatnonzero((abs(U - 0.5).max(axis=1) < FAR) | (rank == rank.min()))
        size = TRAINED + 2 * space.n_var
        if len(rows) > size:
            order = rows[np.lexsort((rng.random(len(rows)), rank[rows]))]
            chosen = rows[-(size // 4) :]
            for best in (rows[rank[rows] == 0], order[:size]):
                chosen = np.union1d(chosen, best[spread_out(U[best], size // 4)])
            rows = np.r_[chosen, rng.permutation(np.setdiff1d(rows, chosen))][:size]
        return usable[rows], 1 / (1 + rank[rows])


def constraint_units(outputs: Outputs, Y: Array) -> Array:
    sizes = abs(Y[:, outputs.n_obj :])
    typical = np.quantile(sizes, BULK, axis=0) if sizes.size else sizes.sum(axis=0)
    return np.where(typical > 0, typical, np.maximum(sizes.max(axis=0, initial=0), TINY))


def working_set(outputs: Outputs, Y: Array, weights: Array) -> Array:
    """The columns to model: all but the inequalities that are farthest from binding.

    Every point orders the inequalities by their values in standard deviations. Those that come
    first at the points of most weight are kept, so a proposal that violates one brings it in.
    """
    G, k = outputs.split(Y)[1], outputs.n_obj
    if outputs.n_ieq <= MOST_INEQUALITIES:
        return np.arange(outputs.size)
    deviation = G.std(axis=0)
    # An exact zero is most likely clipped, and then says nothing of how near its constraint is.
    nearness = np.where((deviation > 0) & (G != 0), G / deviation, -np.inf)
    place = 1.0 + (-nearness).argsort(axis=1).argsort(axis=1)
    place[nearness == -np.inf] = np.inf
    order = np.argsort((place / weights[:, None]).min(axis=0), kind="stable")
    return np.delete(np.arange(outputs.size), k + order[MOST_INEQUALITIES:])


def ranks(outputs: Outputs, Y: Array) -> Array:
    """Non-dominated layers. Infeasible points near the front rank well, as they mark its edge."""
    violation = outputs.violation(Y) @ (1 / constraint_units(outputs, Y))
    feasible, F = violation == 0, Y[:, : outputs.n_obj]
    if not feasible.any():
        return violation.argsort().argsort()
    rank = np.zeros(len(Y))
    rank[feasible] = pareto_ranks(F[feasible])
    rank[~feasible] = 1 + pareto_ranks(np.column_stack([F, violation])[~feasible])
    return rank
