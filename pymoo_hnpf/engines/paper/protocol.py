"""The published protocol: label a sample, train, classify candidates, filter. No corrector."""

import warnings
from enum import StrEnum

import numpy as np
from pymoo.core.sampling import Sampling

from ...arrays import VALUES_PER_BATCH, Array, Rng
from ...classifier.network import Classifier
from ...derivatives import Gradients
from ...derivatives.supplied import stacked
from ...evaluation.sampling import first_points, sample_size, usable_sample
from ...front.filters import pareto_filter, plane_filter
from ...front.points import PointSets
from ...front.spacing import span_of, thin
from ...optimality.certificate import Verdicts, examine
from ...optimality.fritz_john import determinant
from ...trials import Origin
from ..engine import Engine
from .options import PaperOptions
from .training import train_in_epochs

# Candidates are confirmed afterwards, so the threshold only has to lose few of the sample's own.
LOST_SHARE = 0.025
NOTHING_NEAR = (
    "None of the {} samples is feasible with det(LᵀL) ≤ {:g}, so sampling does not come near this"
    " problem's front and the published protocol has nothing to learn from. Use HNPF(), which"
    " corrects its points onto the front."
)


class Phase(StrEnum):
    SAMPLE = "sample"
    TRAIN = "train"
    CLASSIFY = "classify"
    CERTIFY = "certify"
    DONE = "done"


PHASES = list(Phase)


class PaperProtocol(Engine):
    def __init__(self, gradients: Gradients, options: PaperOptions, device: str, rng: Rng) -> None:
        self.gradients, self.options, self.device, self.rng = gradients, options, device, rng
        self.oracle = gradients.oracle
        self.phase = Phase.SAMPLE
        self.network: Classifier | None = None
        self.verdicts: Verdicts | None = None
        self.notes: tuple[str, ...] = ()
        self.sample = self.weak = self.oracle.evidence.archived()

    @property
    def done(self) -> bool:
        return self.phase is Phase.DONE

    @property
    def progress(self) -> float:
        return PHASES.index(self.phase) / (len(PHASES) - 1)

    def ask(self, count: int | None = None, within: object = None) -> tuple[Array, Origin]:
        """A few of the sample's points, on which the gradients are then chosen."""
        if self.phase is not Phase.SAMPLE:
            return self.sample[0][:0], Origin.SAMPLE
        self.drawn = self._draw(self.options.n_samples)
        return self.drawn[: count or sample_size(self.oracle)], Origin.SAMPLE

    def tell(self, X: Array, Y: Array, used: float) -> None:
        if self.phase is Phase.SAMPLE:
            self.sample = usable_sample(self.oracle, X, Y, self.rng)
            self.weak = X[:0], Y[:0]

    def step(self) -> bool:
        if not self.done:
            index = PHASES.index(self.phase)
            actions = self._sample, self._train, self._classify, self._certify
            self.phase = actions[index]() or PHASES[index + 1]
        return False

    def point_sets(self) -> PointSets:
        X, Y = self.weak
        F, options = Y[:, : self.oracle.task.outputs.n_obj], self.options
        h = options.h
        rows = np.arange(len(F)) if h is None else np.flatnonzero(plane_filter(F, h))
        rows = rows[pareto_filter(F[rows])]
        if len(rows):
            rows = rows[thin(F[rows] / span_of(F[rows]), options.n_points or len(rows))]
        verdicts = self.verdicts or Verdicts.unchecked(len(rows), F.shape[1], Y.shape[1])
        return PointSets(X[rows], Y[rows], verdicts, (X, F), self.sample, self.notes)

    def classifier(self, point_sets: PointSets) -> Classifier | None:
        return self.network

    def _draw(self, count: int) -> Array:
        return first_points(self.oracle, self.options.sampling, count, self.rng)

    def _sample(self) -> Phase | None:
        X, Y = self.sample
        usable = ~np.isnan(Y[:, 0])
        self.gradients.calibrate(X[usable], Y[usable], self.rng)
        if self.gradients.obstacle and not self.oracle.task.space.discrete.any():
            raise ValueError(
                f"HNPF.paper() needs gradients, but {self.gradients.obstacle.value}. Use HNPF()."
            )
        X, Y, self.accepted = self._discriminate(self.drawn, share=0.4)
        self.sample, self.weak = (X, Y), (X[self.accepted], Y[self.accepted])
        if self.accepted.any():
            return None
        self.notes = (NOTHING_NEAR.format(len(X), self.options.epsilon),)
        warnings.warn(self.notes[0], stacklevel=2)
        return Phase.DONE

    def _train(self) -> None:
        X, space = self.sample[0], self.oracle.task.space
        hidden = tuple(self.options.hidden)
        network = Classifier.untrained(X, space, self.device, self.rng, hidden)
        train_in_epochs(network, X, self.accepted, self.options, self.rng)
        self.network = network

    def _classify(self) -> None:
        assert self.network is not None
        sampling = self.options.sampling
        drawn_anew = sampling is None or isinstance(sampling, Sampling)
        X = self._draw(self.options.n_candidates) if drawn_anew else self.drawn
        known = self.network.probabilities(self.sample[0][self.accepted])
        threshold = 0.5 * min(1, np.quantile(known, LOST_SHARE))
        likely = X[self.network.probabilities(X) >= threshold]
        X, Y, accepted = self._discriminate(likely, share=0.8)
        if accepted.any():
            self.weak = X[accepted], Y[accepted]
        else:
            self.notes += ("No candidate was accepted, so these points come from the sample.",)

    def _certify(self) -> None:
        self.verdicts = examine(self.gradients, self.point_sets().X, self.options.tol, self.rng)

    def _discriminate(self, X: Array, share: float) -> tuple[Array, Array, Array]:
        """The points that `share` of the budget pays for, their outputs, and which pass."""
        oracle, outputs = self.oracle, self.oracle.task.outputs
        cost = 2 if oracle.task.space.discrete.any() else self.gradients.cost
        affordable = int(min(len(X), share * oracle.budget.remaining / cost))
        if affordable < len(X):
            self.notes += (f"The budget allowed testing {affordable} of {len(X)} points.",)
        X, Y, accepted = X[:affordable], [], []
        for part in np.array_split(X, 1 + X.size * outputs.size // VALUES_PER_BATCH):
            values, J = self._differentiate(part)
            Y.append(values)
            small = determinant(outputs, values, J) <= self.options.epsilon
            accepted.append(outputs.feasible(values) & small)
        return X, np.concatenate(Y), np.concatenate(accepted)

    def _differentiate(self, X: Array) -> tuple[Array, Array]:
        """Jacobians in the problem's units, as in the paper; a count's unit is its range."""
        oracle, space = self.oracle, self.oracle.task.space
        if space.discrete.any() and len(X):
            J = stacked(
                oracle.task,
                oracle.request(X, oracle.task.outputs.derivative_keys, Origin.GRADIENT)[1],
            )
            if np.isinf(J).all(axis=(0, 2)).any():
                raise ValueError(
                    "HNPF.paper() can use discrete variables only if the problem supplies dF (and"
                    " dG, dH) for them. Use HNPF()."
                )
            return oracle.evaluate(X), J * np.where(space.discrete, space.width, 1)
        Y, exact = self.gradients.evaluate(X)
        if exact is None:
            feasible = oracle.task.outputs.feasible(Y)
            exact = np.zeros((*Y.shape, len(space.free)))
            exact[feasible] = self.gradients.jacobians(X[feasible], Y[feasible])
        return Y, exact / space.free_part(space.width)
