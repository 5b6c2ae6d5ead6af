"""Runs a scalarisation over evenly spread weights, with several starts for each."""

from dataclasses import dataclass
from enum import StrEnum
from math import comb
from typing import Any

import numpy as np
from pymoo.util.ref_dirs.das_dennis import DasDennis

from ...arrays import SINGLE_ROUNDING, Array, Rng
from ...corrector.tasks import DISTANT_STEPS
from ...derivatives import Gradients, Mode
from ...evaluation.sampling import first_points, sample_size, usable_sample
from ...front.filters import pareto_filter
from ...front.points import PointSets
from ...front.scales import spread_of
from ...front.spacing import spread_out
from ...optimality import certificate
from ...trials import Origin
from ..engine import Engine
from .local_solver import LocalSolver
from .scalarisations import Scalarisation, WeightedSum

SOLVES_PER_ITERATION = 10  # pymoo's termination is checked after this many solves.
MINIMA_SHARE = 0.3  # The minima get no further starts once they have used this share of the budget.
MINIMA_STARTS = 4  # They get this many times the usual starts, as all other solves build on them.
STEPS_TO_BEGIN = 5  # No solve begins unless the budget pays for this many gradients.
MOST_SHARES = 100  # Most solves end early, so each may take a hundredth of what is left.


class Phase(StrEnum):
    SAMPLE = "sample"
    SOLVE = "solve"
    DONE = "done"


@dataclass(eq=False)
class Sweep(Engine):
    """First each objective's minimum. Then every weight from the best point so far, coarse to fine,
    and only then the random restarts, so that a short budget still gives a whole front."""

    gradients: Gradients
    scalarisation: type[Scalarisation]
    n_points: int
    n_starts: int
    tol: float
    sampling: Any
    rng: Rng

    def __post_init__(self) -> None:
        self.oracle, n_starts = self.gradients.oracle, self.n_starts
        k = self.oracle.task.outputs.n_obj
        self.weights = _weights(k, self.n_points)
        corners = [(i, start) for start in range(MINIMA_STARTS * n_starts) for i in range(k)]
        inner = [(i, start) for start in range(n_starts) for i in range(k, len(self.weights))]
        self.jobs, self.n_done, self.n_corner_jobs = corners + inner, 0, len(corners)
        self.best: dict[int, tuple[Array, Array]] = {}
        self.verdicts: certificate.Verdicts | None = None
        self.phase = Phase.SAMPLE
        self.sample = self.oracle.evidence.archived()
        self.spread = np.ones(self.oracle.task.outputs.size)

    @property
    def done(self) -> bool:
        return self.phase is Phase.DONE

    @property
    def progress(self) -> float:
        return self.n_done / len(self.jobs)

    def ask(self, count: int | None = None, within: object = None) -> tuple[Array, Origin]:
        if self.phase is not Phase.SAMPLE:
            return self.sample[0][:0], Origin.SAMPLE
        count = count or sample_size(self.oracle)
        return first_points(self.oracle, self.sampling, count, self.rng), Origin.SAMPLE

    def tell(self, X: Array, Y: Array, used: float) -> None:
        if self.phase is Phase.SAMPLE:
            X, Y = usable_sample(self.oracle, X, Y, self.rng)
            usable = ~np.isnan(Y[:, 0])
            self.sample = X[usable], Y[usable]
            self.spread = spread_of(Y[usable])

    def step(self) -> bool:
        if self.phase is Phase.SAMPLE:
            self.gradients.calibrate(*self.sample, self.rng)
            self.phase = Phase.SOLVE
        cost, k = self.gradients.cost, self.oracle.task.outputs.n_obj
        budget = self.oracle.budget
        if self.n_done >= k and budget.remaining < (1 - MINIMA_SHARE) * budget.limit:
            self.n_done = max(self.n_done, self.n_corner_jobs)
        spendable = self.oracle.budget.remaining - (len(self.best) + 1) * (cost + certificate.COST)
        can_solve = spendable > STEPS_TO_BEGIN * cost and self.gradients.mode is not Mode.NONE
        if self.n_done < len(self.jobs) and can_solve:
            self._solve(*self.jobs[self.n_done], spendable)
            self.n_done += 1
            return self.n_done % SOLVES_PER_ITERATION != 0
        self.verdicts = certificate.examine(self.gradients, self.point_sets().X, self.tol, self.rng)
        self.phase = Phase.DONE
        return False

    def point_sets(self) -> PointSets:
        outputs, k = self.oracle.task.outputs, self.oracle.task.outputs.n_obj
        X, Y = self._known(with_sample=not self.best)
        feasible = np.flatnonzero(outputs.feasible(Y))
        weak = X[feasible], Y[feasible, :k]
        rows = feasible[pareto_filter(weak[1])]
        # Different weights often end at the same point, up to the solver's precision.
        rounded = (Y[rows, :k] / self.spread[:k]).round(7)
        rows = rows[np.unique(rounded, axis=0, return_index=True)[1]]
        if len(rows) > self.n_points:
            rows = np.sort(rows[spread_out(Y[rows, :k] / self.spread[:k], self.n_points)])
        if len(rows) == 0:
            rows = outputs.least_infeasible(Y)
        verdicts = self.verdicts or certificate.Verdicts.unchecked(len(rows), k, outputs.size)
        return PointSets(X[rows], Y[rows], verdicts, weak, self.sample)

    def _known(self, with_sample: bool) -> tuple[Array, Array]:
        parts = [*self.best.values(), *([self.sample] if with_sample else [])]
        return np.concatenate([X for X, _ in parts]), np.concatenate([Y for _, Y in parts])

    def _solve(self, index: int, attempt: int, spendable: float) -> None:
        form, (X, Y) = self._form(index), self._known(with_sample=True)
        start = X[self._best_row(form, Y)]
        if attempt:
            start = self.oracle.task.legal(self.oracle.task.space.sample(1, self.rng))[0]
        share = spendable / min(MOST_SHARES, len(self.jobs) - self.n_done)
        allowance = min(spendable, max(share, DISTANT_STEPS * self.gradients.cost))
        X, Y = LocalSolver(self.gradients, form, start, self.spread, allowance).solve()
        if index in self.best:
            X, Y = (np.concatenate(pair) for pair in zip((X, Y), self.best[index], strict=True))
        if len(X):
            row = [self._best_row(form, Y)]
            self.best = {**self.best, index: (X[row], Y[row])}

    def _form(self, index: int) -> Scalarisation:
        k = self.oracle.task.outputs.n_obj
        spread = self.spread[:k]
        if index < k:
            return WeightedSum.of(self.weights[index], np.eye(k), spread)
        Y = self._known(with_sample=True)[1]
        best = [self.best[i][1][0] if i in self.best else Y[Y[:, i].argmin()] for i in range(k)]
        minima = np.array(best)[:, :k]
        span = np.ptp(minima, axis=0)
        span = np.where(span > SINGLE_ROUNDING * spread, span, spread)
        return self.scalarisation.of(self.weights[index], minima, span)

    def _best_row(self, form: Scalarisation, Y: Array) -> int:
        outputs = self.oracle.task.outputs
        violation = (outputs.violation(Y) / self.spread[outputs.n_obj :]).sum(axis=1)
        return int(np.lexsort((form.merit(Y[:, : outputs.n_obj]), violation))[0])


def _weights(n_obj: int, count: int) -> Array:
    """The largest simplex lattice of at most `count` points: its corners, then coarse to fine."""
    if n_obj == 1:
        return np.ones((1, 1))
    parts = 1
    while comb(parts + n_obj, n_obj - 1) <= count:
        parts += 1
    lattice = DasDennis(parts, n_obj).next()
    lattice = np.concatenate([np.eye(n_obj), lattice[lattice.max(axis=1) < 1]])
    order = np.array(spread_out(lattice, len(lattice)))
    return lattice[np.r_[:n_obj, order[order >= n_obj]]]
