"""One round of the model: fit it, search it, and choose the points that are worth evaluating."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import SAMPLED_POINTS, SINGLE_ROUNDING, TINY, Array, Rng, one_blas_thread
from ..classifier.viability import Viability
from ..evolution.variation import Operator, varied
from ..front.indicators import REFERENCE_POINT, hypervolume
from ..front.points import Front
from ..front.spacing import span_of, thin
from ..task import Space, Task
from ..trials import Evidence
from . import acquisition, candidates, gain
from .belief import FEW_DATA, Belief
from .estimates import MARGIN, Estimates
from .exploration import distant_points
from .gain import Prospects, most_gaining, open_places
from .landscape import Landscape
from .measurements import Measurements, ranks
from .model import FEWEST_POINTS, Model
from .shares import shares

# The search starts from this many points of the front, and as many from its own last round.
CENTRES = 60
# The corrector works on this many more points than the batch needs, as some of them will fail.
SPARE_TASKS = 3
FURTHER = 20  # `res.expected_gain` is for this many more evaluations.
LISTED_POOL = 3000  # This many points are all judged in about the time of a search.


class Standing(NamedTuple):
    """How far the search has come."""

    front: Front
    screen: Viability | None  # It says where the problem is expected to work.
    left: float  # The budget has this many evaluations beyond the pending ones.


@dataclass(frozen=True)
class Proposer:
    carried: Array  # the model's front of the last round
    wanted: int  # the points on the front that leave the last choice enough room
    model: Model | None = None
    estimates: Estimates | None = None  # under noise
    belief: Belief | None = None  # It is there while points are chosen by their expected gain.

    def refitted(self, evidence: Evidence, screened: bool, rng: Rng) -> "Proposer":
        model = Model.of(evidence, self.model, screened, rng)
        if model is not None and model is self.model:
            return self
        belief = (
            model.belief(evidence.task, self.belief) if model and _goes_by_gain(evidence) else None
        )
        estimates = Estimates.of(evidence, model, belief) if evidence.task.noisy else None
        return replace(self, model=model, estimates=estimates, belief=belief)

    def propose(
        self,
        task: Task,
        evidence: Evidence,
        pending: Array,
        count: int,
        standing: Standing,
        rng: Rng,
    ) -> tuple["Proposer", Array, Array]:
        """The next state, points of the model's front, and distant ones. What they leave of the
        `count` is for evolution."""
        front, screen, left = standing
        model, near, distant = self.model, self.carried[:0], self.carried[:0]
        if model is None or count == 0:
            return self, near, distant
        measured = self._measured(evidence)
        lacking = 1 - len(front) / self.wanted
        past = evidence.origins_of(measured.X), task, measured.Y
        others = np.cumsum(shares(*past, front.scale, model.surprise, lacking, left))
        n_distant, n_others = (count * others + rng.random()).astype(int)
        screen, caution = screen.for_a_round(rng) if screen else (None, 0)
        centres, carried = self._centres(evidence, front), self.carried
        rivals = front.points.F[thin(front.P, SAMPLED_POINTS)]
        if task is not evidence.task:  # Designs at other settings are no rivals, but good starts.
            own = measured[task.admits(measured.X) & task.outputs.feasible(measured.Y)]
            rivals, pending = own.Y[:, : task.outputs.n_obj], pending[task.admits(pending)]
            centres, carried = task.space.snap(centres), task.space.snap(carried)
        landscape = _landscape(task, model, centres)
        landscape = replace(_with_margin(landscape, rng), screen=screen, caution=caution)
        if self.belief:
            X = _pool(landscape, carried, front, np.concatenate([measured.X, pending]), count, rng)
            near = gain.chosen(
                task, evidence, measured, pending, X, self.belief, screen, count, rng
            )
            return replace(self, carried=near), near, distant
        if len(pending):
            # A pending point is taken to have its predicted value, so new ones keep away from it.
            Y = landscape(pending)
            believed = landscape.objectives(Y[~landscape.violation(Y).any(axis=1)])
            rivals = np.concatenate([rivals, believed])
        scale, taken = front.scale, np.concatenate([measured.X, pending])
        if n_near := count - n_others:
            if task.candidates:
                X = candidates.shortlisted(landscape, taken, scale, n_near, rng)
            else:
                X, scale = _searched(landscape, carried, front, rivals, n_near, rng)
            X = X[cdist(*map(evidence.task.space.unit, (X, taken))).min(axis=1) > SINGLE_ROUNDING]
            Y = landscape(X)
            carried = X[candidates.survivors(landscape, Y, scale, CENTRES)]
            near = X[acquisition.chosen(landscape, Y, rivals, scale, n_near)]
        if n_distant:
            known = task, landscape, measured, np.concatenate([pending, near])
            distant = distant_points(*known, rivals, scale, n_distant, rng)
        return replace(self, carried=carried), near, distant

    def expected_gain(self, evidence: Evidence, screen: Viability | None, rng: Rng) -> float:
        """The share of the front's hypervolume that `FURTHER` evaluations are expected to add, or
        NaN if there is no front or no model. The volume is that of `plots.progress`."""
        task, model, k = evidence.task, self.model, evidence.task.outputs.n_obj
        X, Y = vars(self._measured(evidence)).values() if task.noisy else evidence.archived()
        if model is None or len(front := Front.of_sample(task, X, Y)) == 0:
            return np.nan
        landscape = _landscape(task, model, self._centres(evidence, front))
        pool = _pool(landscape, self.carried, front, X, FURTHER, rng)
        pool = pool[~task.barred(pool)] if task.region else pool
        if len(pool := evidence.unseen(task.space.snap(pool))) == 0:
            return 0.0
        belief, F = self.belief or model.belief(task), front.points.F
        if task.noisy and not all(own.explains_something for own in belief.processes[:k]):
            return np.nan  # The front is then luck, and so would its gains be.
        scale = front.scale if len(front) > 1 else front.spread
        corner = np.minimum(F.min(axis=0) + REFERENCE_POINT * scale, task.added.caps)
        prospects = Prospects.of(pool, belief, k, screen, task.added.own.n_eq)
        Z, volume = open_places(prospects, F, corner, rng)
        picks = most_gaining(prospects, prospects[:0], belief, Z, FURTHER)
        missed = (1 - picks.chances(Z)).prod(axis=0)
        reached = hypervolume(REFERENCE_POINT + (F - corner) / scale, quickly=True)
        return float(volume * (1 - missed).sum() / scale.prod() / max(reached, TINY))

    def mutations(self, evidence: Evidence, front: Front, count: int, rng: Rng) -> Array:
        return _mutants(evidence.task.space, self._centres(evidence, front), count, rng)

    def _measured(self, evidence: Evidence) -> Measurements:
        if self.estimates is None:
            return Measurements.of(evidence)
        return self.estimates.cautious(evidence.task.outputs).bounded(evidence.task.outputs)

    def _centres(self, evidence: Evidence, front: Front) -> Array:
        if len(front):
            return front.points.X[thin(front.P, CENTRES)]
        usable = self._measured(evidence).usable
        return usable.X[ranks(evidence.task.outputs, usable.Y).argsort()[:FEWEST_POINTS]]


def expected_gain(
    evidence: Evidence, proposer: Proposer | None = None, screen: Viability | None = None
) -> float:
    """It draws none of a run's random numbers, so asking for it changes nothing."""
    rng, proposer = np.random.default_rng(0), proposer or Proposer(evidence.log.trials.X[:0], 0)
    if evidence.is_exhausted:
        return 0.0
    with one_blas_thread():
        return proposer.refitted(evidence, screen is not None, rng).expected_gain(
            evidence, screen, rng
        )


def _searched(
    landscape: Landscape, carried: Array, front: Front, rivals: Array, count: int, rng: Rng
) -> tuple[Array, Array]:
    """Points near the model's front, and the objectives' scale."""
    space, scale = landscape.task.space, front.scale
    starts = np.concatenate([landscape.centres, carried])
    X, Y = candidates.evolved(landscape, starts, scale, rng)
    F = landscape.objectives(Y)
    if len(front) <= len(scale):  # too few points to have a range of their own
        least = np.sqrt(SINGLE_ROUNDING) * scale
        scale = np.maximum(span_of(np.concatenate([rivals, F])), least)
    if len(space.free):
        rows = acquisition.greedy(F / scale, rivals / scale, min(count + SPARE_TASKS, CENTRES))
        alone = np.where(np.eye(len(scale), dtype=bool), F.min(axis=0), np.inf)
        starts, reference = X[np.r_[rows, F.argmin(axis=0)]], np.concatenate([F[rows], alone])
        X = np.concatenate([X, candidates.corrected(landscape, starts, reference, scale)])
    return X, scale


def _with_margin(landscape: Landscape, rng: Rng) -> Landscape:
    """Add up to one deviation to the inequalities, drawn anew so that some points go close.

    Under noise it lies around the margin that a returned point must have.
    """
    outputs, centres = landscape.task.outputs, landscape.centres
    margin = np.zeros(outputs.size)
    if outputs.n_ieq:
        A, B = centres[rng.integers(len(centres), size=(2, CENTRES))]
        between = landscape.task.space.snap(A + rng.uniform(-0.3, 0.3, (CENTRES, 1)) * (B - A))
        deviations = np.median(landscape.surrogate.with_deviations(between)[1], axis=0)
        columns = slice(outputs.n_obj, outputs.n_obj + outputs.n_ieq)
        least = MARGIN - 0.5 if landscape.task.noisy else 0
        margin[columns] = (least + rng.random()) * deviations[columns]
    return replace(landscape, margin=margin)


def _goes_by_gain(evidence: Evidence) -> bool:
    """Means mislead most where there are few data on discrete settings, or none on an option. On
    continuous settings the corrector does better, and no chance can be put on an equality."""
    space = evidence.task.space
    if evidence.n_points > FEW_DATA or evidence.task.added.own.n_eq:
        return False
    X, columns = space.position(evidence.archived()[0]), np.flatnonzero(space.unordered)
    options = (np.arange(space.even.lower[j], space.even.upper[j] + 1) for j in columns)
    are_tried = all(np.isin(own, X[:, j]).all() for own, j in zip(options, columns, strict=True))
    return len(space.free) == 0 or not are_tried


def _pool(
    landscape: Landscape, carried: Array, front: Front, taken: Array, count: int, rng: Rng
) -> Array:
    """All points of a small space. Of a larger one, the model's best, mutants and random points."""
    task, X = landscape.task, landscape.task.all_points()
    if X is not None and len(X) <= LISTED_POOL:
        return X
    if X is not None and task.candidates:
        best = candidates.shortlisted(landscape, taken, front.scale, count, rng)
        return np.concatenate([best, rng.choice(X, LISTED_POOL // 2)])
    rivals = front.points.F[thin(front.P, SAMPLED_POINTS)]
    others = _mutants(task.space, landscape.centres, SAMPLED_POINTS, rng)
    others = landscape.projected(
        np.concatenate([others, task.space.sample(SAMPLED_POINTS // 2, rng)])
    )
    return np.concatenate([_searched(landscape, carried, front, rivals, count, rng)[0], others])


def _mutants(space: Space, centres: Array, count: int, rng: Rng) -> Array:
    parents = centres[rng.integers(len(centres), size=count)]
    return varied(space, Operator.MUTATION, parents, parents, rng)


def _landscape(task: Task, model: Model, centres: Array) -> Landscape:
    parts = task.for_a_model(model.outputs), model.surrogate, model.units
    return Landscape(*parts, centres, np.zeros(1))
