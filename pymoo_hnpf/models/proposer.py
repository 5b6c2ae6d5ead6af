"""One round of the model: fit it, search it, and choose the points that are worth evaluating."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array, norm
from ..classifier.viability import Viability, flags
from ..evaluation.gateway import Gateway
from ..evolution.variation import hopped, with_transfers
from ..front.points import Front
from ..front.spacing import span_of, thin
from . import candidates
from .evidence import Evidence, constraint_units, ranks, working_set
from .gaussian_process import Kernel
from .landscape import Landscape
from .surrogate import Surrogate, fit

MOST_VARIABLES = 100  # beyond these, a bounded training set cannot even give a slope
FEWEST_POINTS = 3
CENTRES, RIVALS, CARRIED = 60, 300, 60  # points of the fronts that are used, to bound the time
# Kernels take several steps in the first round, and two while few points make a fit cheap.
FIRST_FITS, EARLY_FITS, EARLY_POINTS = 3, 2, 100
SPARE_TASKS, MOST_TASKS = 3, 40
# The trust radius grows when more than the target share of the proposals gain a fair part of what
# was predicted. Its least value still lets points spread along the front.
FIRST_RADIUS, LEAST_RADIUS, LARGEST_RADIUS, TARGET_SUCCESS, FAIR_PART = 0.3, 0.01, 0.5, 0.35, 0.1
# Plain mutations keep the data from collapsing onto the front, and take over as the model fails.
LEAST_MUTATED, MOST_MUTATED, MEMORY = 0.1, 0.6, 0.85
FINEST_HOP, MUTATION_RADIUS = 0.03, (0.06, 0.3)  # in widths, and as shares of the trust radius
KNOWN = 1e-6  # in widths; a point this near an evaluated one teaches nothing
# Where the front is flat a point escapes by little, so the gap that it fills counts too.
EVENNESS, WIDE_GAP = 0.1, 0.1
NO_MERIT = 1e-9


@dataclass(frozen=True)
class Proposer:
    carried: Array  # the model's front of the last round
    kernels: tuple[Kernel, ...] = ()
    radius: float = FIRST_RADIUS
    merit: tuple[float, float] = (1.0, 0.3)  # recent gains of the model's points and of mutations

    @property
    def is_outdone(self) -> bool:
        return self.merit[1] > self.merit[0]

    def propose(
        self,
        gateway: Gateway,
        front: Front,
        screen: Viability | None,
        count: int,
        rng: np.random.Generator,
    ) -> tuple["Proposer", Array, Array]:
        """The next state, and at most `count` points with the gain that is expected of each."""
        mutated = np.clip(MOST_MUTATED * self.merit[1] / sum(self.merit), LEAST_MUTATED, 1)
        count -= rng.binomial(count, mutated)
        evidence = Evidence.of(gateway)
        too_few = len(evidence.usable) < FEWEST_POINTS
        if count == 0 or too_few or gateway.variables.n_var > MOST_VARIABLES:
            return self, self.carried[:0], np.empty(0)
        modelled, surrogate, kernels, units = self._fitted(
            gateway, evidence, screen is not None, rng
        )
        centres = self._centres(gateway, front)
        landscape = Landscape(modelled, surrogate, units, centres, self.radius, np.zeros(1))
        screen, caution = screen.for_a_round(rng) if screen else (None, 0)
        landscape = replace(_with_margin(landscape, rng), screen=screen, caution=caution)
        rivals = front.points.F[thin(front.P, RIVALS)]
        X, scale = self._searched(landscape, front, rivals, count, rng)
        unit = gateway.variables.unit
        X = X[cdist(unit(X), unit(evidence.X)).min(axis=1) > KNOWN]
        Y = landscape(X)
        carried = X[candidates.survivors(landscape, Y, scale, CARRIED)]
        rows, gains = _chosen(landscape, Y, rivals, scale, count)
        return replace(self, kernels=kernels, carried=carried), X[rows], gains

    def mutations(
        self, gateway: Gateway, front: Front, count: int, rng: np.random.Generator
    ) -> Array:
        variables, centres = gateway.variables, self._centres(gateway, front)
        X = centres[rng.integers(len(centres), size=count)]
        low, high = np.log(MUTATION_RADIUS)
        length = self.radius * np.exp(rng.uniform(low, high, (count, 1)))
        steps = X + variables.width * rng.normal(size=X.shape) * length * ~variables.unordered
        hops = hopped(variables, X, FINEST_HOP, np.empty(0), rng)
        return with_transfers(
            variables, X, np.where(rng.random((count, 1)) < 0.5, hops, steps), rng
        )

    def told(self, gains: Array, expected: Array) -> "Proposer":
        """`expected` is NaN for the points that did not come from the model."""
        modelled, radius = ~np.isnan(expected), self.radius
        if modelled.any():
            success = np.mean(gains[modelled] > FAIR_PART * expected[modelled].clip(0))
            radius = np.clip(
                radius * np.exp(success - TARGET_SUCCESS), LEAST_RADIUS, LARGEST_RADIUS
            )
        model, mutation = (
            MEMORY * old + (1 - MEMORY) * np.sqrt(own.clip(0, 1)).mean() + NO_MERIT
            if len(own)
            else old
            for old, own in zip(self.merit, (gains[modelled], gains[~modelled]), strict=True)
        )
        return replace(self, radius=radius, merit=(model, mutation))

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
        for _ in range(
            FIRST_FITS if not kernels else EARLY_FITS if len(data) < EARLY_POINTS else 1
        ):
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
        starts = np.concatenate([landscape.centres, landscape.trusted(self.carried)])
        X, Y = candidates.evolved(landscape, starts, scale, rng)
        F = landscape.objectives(Y)
        if len(front) <= len(scale):  # too few points to have a range of their own
            scale = np.maximum(span_of(np.concatenate([rivals, F])), np.sqrt(KNOWN) * scale)
        if len(variables.free):
            rows = _greedy(F / scale, rivals / scale, min(count + SPARE_TASKS, MOST_TASKS))[0]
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
        between = landscape.trusted(A + rng.uniform(-0.3, 0.3, (CENTRES, 1)) * (B - A))
        deviations = np.median(landscape.surrogate.with_deviations(between)[1], axis=0)
        columns = slice(outputs.n_obj, outputs.n_obj + outputs.n_ieq)
        margin[columns] = rng.random() * deviations[columns]
    return replace(landscape, margin=margin)


def _chosen(
    landscape: Landscape, Y: Array, rivals: Array, scale: Array, count: int
) -> tuple[Array, Array]:
    """The feasible rows that add most, then for half of what is left the least infeasible."""
    violation = landscape.violation(Y).sum(axis=1)
    feasible, others = np.flatnonzero(violation == 0), np.flatnonzero(violation > 0)
    rows, gains = _greedy(landscape.objectives(Y[feasible]) / scale, rivals / scale, count)
    others = others[violation[others].argsort()][: (count - len(rows) + 1) // 2]
    return np.r_[feasible[rows], others], np.r_[gains, np.zeros(len(others))]


def _greedy(P: Array, rivals: Array, count: int) -> tuple[Array, Array]:
    """Each time the row that escapes the rivals and the earlier choices by most; and by how much
    each escapes the rivals alone."""
    alone = (rivals[None] - P[:, None]).max(axis=2).min(axis=1, initial=np.inf)
    escape, rows = alone.copy() if len(rivals) else -P.sum(axis=1), []
    gap = cdist(P, rivals).min(axis=1, initial=WIDE_GAP)
    for _ in range(min(count, len(P))):
        rows.append(best := (escape + EVENNESS * gap * (escape > 0)).argmax())
        escape = np.minimum(escape, (P[best] - P).max(axis=1))
        escape[best], gap = -np.inf, np.minimum(gap, norm(P - P[best]))
    return np.array(rows, dtype=int), np.nan_to_num(alone[rows], posinf=0)
