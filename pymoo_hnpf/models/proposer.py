"""One round of the model: fit it, search it, and choose the points that are worth evaluating."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import SAMPLED_POINTS, SINGLE_ROUNDING, Array, norm
from ..classifier.viability import Viability, flags
from ..evaluation.gateway import Gateway
from ..evolution.variation import Operator, varied
from ..front.points import Front
from ..front.spacing import RESOLVED_POINTS, span_of, thin
from . import candidates
from .evidence import Evidence, constraint_units, ranks, working_set
from .gaussian_process import Kernel
from .landscape import Landscape
from .surrogate import Surrogate, fit

# With more variables, a training set of a few hundred points cannot even give a slope.
MOST_VARIABLES = 100
FEWEST_POINTS = 3  # Fewer points show no curvature.
# The search starts from this many points of the front, and as many from its own last round.
CENTRES = 60  # Halved or doubled: no clear change.
# The corrector works on this many more points than the batch needs, as some of them will fail.
SPARE_TASKS = 3  # Halved or doubled: no clear change.
# Where the front is flat a point adds little to it, so this share of the gap that it fills counts
# too, up to a gap of the same share of the front's range.
EVENNESS = 0.1  # Halved or doubled: no clear change.


@dataclass(frozen=True)
class Proposer:
    carried: Array  # the model's front of the last round
    kernels: tuple[Kernel, ...] = ()

    def propose(
        self,
        gateway: Gateway,
        front: Front,
        screen: Viability | None,
        count: int,
        rng: np.random.Generator,
    ) -> tuple["Proposer", Array]:
        """The next state, and at most `count` points."""
        evidence = Evidence.of(gateway)
        too_few = len(evidence.usable) < FEWEST_POINTS
        if count == 0 or too_few or gateway.variables.n_var > MOST_VARIABLES:
            return self, self.carried[:0]
        screened = screen is not None
        modelled, surrogate, kernels, units = self._fitted(gateway, evidence, screened, rng)
        centres = self._centres(gateway, front)
        screen, caution = screen.for_a_round(rng) if screen else (None, 0)
        landscape = Landscape(modelled, surrogate, units, centres, np.zeros(1))
        landscape = replace(_with_margin(landscape, rng), screen=screen, caution=caution)
        rivals = front.points.F[thin(front.P, SAMPLED_POINTS)]
        if len(pending := gateway.log.trials.X[gateway.log.pending]):
            # A pending point is taken to have its predicted value, so new ones keep away from it.
            Y = landscape(pending)
            believed = landscape.objectives(Y[~landscape.violation(Y).any(axis=1)])
            rivals = np.concatenate([rivals, believed])
        X, scale = self._searched(landscape, front, rivals, count, rng)
        unit, taken = gateway.variables.unit, np.concatenate([evidence.X, pending])
        X = X[cdist(unit(X), unit(taken)).min(axis=1) > SINGLE_ROUNDING]
        Y = landscape(X)
        carried = X[candidates.survivors(landscape, Y, scale, CENTRES)]
        rows = _chosen(landscape, Y, rivals, scale, count)
        return replace(self, kernels=kernels, carried=carried), X[rows]

    def mutations(
        self, gateway: Gateway, front: Front, count: int, rng: np.random.Generator
    ) -> Array:
        centres = self._centres(gateway, front)
        X = centres[rng.integers(len(centres), size=count)]
        return varied(gateway.variables, Operator.MUTATION, X, X, rng)

    def _fitted(
        self, gateway: Gateway, evidence: Evidence, screened: bool, rng: np.random.Generator
    ) -> tuple[Gateway, Surrogate, tuple[Kernel, ...], Array]:
        """The function with the outputs that are modelled, their model, and their units."""
        (data, weights), kernels = evidence.for_training(gateway, rng), self.kernels
        # The screen speaks for the flags, which no smooth function fits. An inequality that has
        # always been zero is met, however its model rounds.
        k, m = gateway.outputs.n_obj, gateway.outputs.n_ieq
        met = flags(gateway, evidence.Y) & screened
        met[k : k + m] |= ~data.Y[:, k : k + m].any(axis=0)
        Y = np.where(met, -1, data.Y)
        data = Evidence(data.X, Y[:, working_set(gateway.outputs, Y, weights)])
        gateway = copy.copy(gateway)
        gateway.outputs = replace(gateway.outputs, n_ieq=m - (Y.shape[1] - data.Y.shape[1]))
        # The kernels take one more step in the first round, and while few points make a fit cheap.
        for _ in range(1 + (not kernels) + (len(data) < RESOLVED_POINTS)):
            surrogate, kernels = fit(gateway, data.X, data.Y, weights, kernels)
        return gateway, surrogate, kernels, constraint_units(gateway.outputs, data.Y)

    def _centres(self, gateway: Gateway, front: Front) -> Array:
        if len(front):
            return front.points.X[thin(front.P, CENTRES)]
        usable = Evidence.of(gateway).usable
        return usable.X[ranks(gateway.outputs, usable.Y).argsort()[:FEWEST_POINTS]]

    def _searched(
        self,
        landscape: Landscape,
        front: Front,
        rivals: Array,
        count: int,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Points near the model's front, and the objectives' scale."""
        variables, scale = landscape.gateway.variables, front.scale
        starts = np.concatenate([landscape.centres, self.carried])
        X, Y = candidates.evolved(landscape, starts, scale, rng)
        F = landscape.objectives(Y)
        if len(front) <= len(scale):  # too few points to have a range of their own
            least = np.sqrt(SINGLE_ROUNDING) * scale
            scale = np.maximum(span_of(np.concatenate([rivals, F])), least)
        if len(variables.free):
            rows = _greedy(F / scale, rivals / scale, min(count + SPARE_TASKS, CENTRES))
            alone = np.where(np.eye(len(scale), dtype=bool), F.min(axis=0), np.inf)
            starts, reference = X[np.r_[rows, F.argmin(axis=0)]], np.concatenate([F[rows], alone])
            X = np.concatenate([X, candidates.corrected(landscape, starts, reference, scale)])
        return X, scale


def _with_margin(landscape: Landscape, rng: np.random.Generator) -> Landscape:
    """Up to one standard deviation on the inequalities, drawn anew so that some points go close."""
    outputs, centres = landscape.gateway.outputs, landscape.centres
    margin = np.zeros(outputs.size)
    if outputs.n_ieq:
        A, B = centres[rng.integers(len(centres), size=(2, CENTRES))]
        between = landscape.gateway.variables.snap(
            A + rng.uniform(-0.3, 0.3, (CENTRES, 1)) * (B - A)
        )
        deviations = np.median(landscape.surrogate.with_deviations(between)[1], axis=0)
        columns = slice(outputs.n_obj, outputs.n_obj + outputs.n_ieq)
        margin[columns] = rng.random() * deviations[columns]
    return replace(landscape, margin=margin)


def _chosen(landscape: Landscape, Y: Array, rivals: Array, scale: Array, count: int) -> Array:
    """The feasible rows that add most, then for half of what is left the least infeasible."""
    violation = landscape.violation(Y).sum(axis=1)
    feasible, others = np.flatnonzero(violation == 0), np.flatnonzero(violation > 0)
    rows = _greedy(landscape.objectives(Y[feasible]) / scale, rivals / scale, count)
    others = others[violation[others].argsort()][: (count - len(rows) + 1) // 2]
    return np.r_[feasible[rows], others]


def _greedy(P: Array, rivals: Array, count: int) -> Array:
    """The acquisition: each time the row with the largest additive ε against the rivals and the
    earlier choices."""
    epsilon = (rivals[None] - P[:, None]).max(axis=2).min(axis=1, initial=np.inf)
    epsilon, rows = epsilon if len(rivals) else -P.sum(axis=1), []
    gap = cdist(P, rivals).min(axis=1, initial=EVENNESS)
    for _ in range(min(count, len(P))):
        rows.append(best := (epsilon + EVENNESS * gap * (epsilon > 0)).argmax())
        epsilon = np.minimum(epsilon, (P[best] - P).max(axis=1))
        epsilon[best], gap = -np.inf, np.minimum(gap, norm(P - P[best]))
    return np.array(rows, dtype=int)
