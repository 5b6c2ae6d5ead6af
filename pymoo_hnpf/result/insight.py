"""What a model of a result's evaluations has learned. None of it calls the problem."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import SAMPLED_POINTS, TINY, Array, Rng
from ..storage.contents import ResultData
from ..surrogate.prediction import Predictor
from ..surrogate.proposer import expected_gain
from ..surrogate.regression.product_process import USEFUL
from ..trials import Cause, Evidence, Origin, TrialLog, TrialState, find_ceilings

FOLDS = 5
FEWEST_TO_VALIDATE = 8  # Each fold then leaves the model twice the points that it needs.
ENOUGH_LEFT_OUT = 80  # This many points give R² within about 0.15.
LEVELS = 15  # An effect is traced at this many values of its variable, or at all of its own.
USELESS = "The model does not predict {} (R² is {:.2f} on evaluations that were left out)"


@dataclass(frozen=True)
class Validation:
    """Each evaluation was predicted by a model that had not seen it. The last axis is always that
    of the objectives, and NaN marks a result that is not there."""

    r2: Array
    covered: Array  # This share lies within two deviations.
    measured: Array = field(repr=False)
    predicted: Array = field(repr=False)
    deviation: Array = field(repr=False)


@dataclass
class Insight:
    data: ResultData
    _predictors: dict[str, Predictor] = field(default_factory=dict)

    def predictor(self, key: str) -> Predictor:
        """Of "F", "G" or "H"."""
        if key not in self._predictors:
            self._predictors[key] = Predictor.of(self.data.task, *self._lessons(key))
        return self._predictors[key]

    def _lessons(self, key: str) -> tuple[Array, Array, Array]:
        """The points, those outputs, and which points are short steps. Penalties are left out."""
        history, outputs = self.data.history, self.data.outputs
        done = history.listed[history.trials.state[history.listed] == TrialState.DONE]
        trials = history.trials[np.r_[done, history.partial]]
        F = self.data.minimised(trials.Y)
        trials = trials[~(F >= find_ceilings(F, outputs.n_obj)).any(axis=1)]
        Y = outputs.split(np.where(np.isinf(trials.Y), np.nan, trials.Y))["FGH".index(key)]
        return trials.X, Y, trials.origin == Origin.LOCAL

    @property
    def can_validate(self) -> bool:
        try:
            return self._r2 is not None
        except ValueError:  # There are too few evaluations, or too many variables.
            return False

    @cached_property
    def validation(self) -> Validation:
        return self._validated(FOLDS)

    @cached_property
    def _r2(self) -> Array:
        """Many evaluations show in a few folds whether the model is of use."""
        n_folds = -(-FOLDS * ENOUGH_LEFT_OUT // len(self.predictor("F").rows))
        return (self.validation if n_folds >= FOLDS else self._validated(n_folds)).r2

    def _validated(self, n_folds: int) -> Validation:
        """Replicates share a fold, as one would otherwise give the other away."""
        predictor, task = self.predictor("F"), self.data.task
        X, F, is_local = (A[predictor.rows] for A in self._lessons("F"))
        if (count := np.isfinite(F).sum(axis=0).min()) < FEWEST_TO_VALIDATE:
            raise ValueError(
                f"Testing the model takes {FEWEST_TO_VALIDATE} usable evaluations, not {count}."
            )
        places = np.unique(X, axis=0, return_inverse=True)[1]
        folds = np.random.default_rng(0).permutation(places.max() + 1)[places] % FOLDS
        mean, deviation = np.empty((2, *F.shape))
        for fold in np.unique(folds[folds < n_folds]):
            out, rest = folds == fold, folds != fold
            own = Predictor.of(task, X[rest], F[rest], is_local[rest])
            mean[out], deviation[out] = own.unchecked(X[out])
            deviation[out] = np.hypot(deviation[out], own.belief.noise(X[out]))
        F, mean, deviation = (A[folds < n_folds] for A in (F, mean, deviation))
        unexplained = np.nanmean((F - mean) ** 2, axis=0) / np.maximum(np.nanvar(F, axis=0), TINY)
        covered = np.mean(abs(F - mean) <= 2 * deviation, axis=0, where=np.isfinite(F))
        return Validation(
            1 - np.where(np.nanvar(F, axis=0) > 0, unexplained, 0), covered, F, mean, deviation
        )

    @property
    def complaints(self) -> list[str | None]:
        """For each objective, why its model says nothing of use, if so."""
        names = self.data.task.names
        each = zip(names.titles[names.n_var :], self._r2, strict=False)
        return [None if r2 >= USEFUL else USELESS.format(title, r2) for title, r2 in each]

    @cached_property
    def importance(self) -> Array:
        """Shares of the total effects, by Jansen's estimate (Saltelli et al., 2010)."""
        predictor, space, rng = self.predictor("F"), self.data.task.space, np.random.default_rng(0)
        A, B = self._anywhere(rng), self._anywhere(rng)
        base, effects = predictor.unchecked(A)[0], np.zeros((self.data.outputs.n_obj, space.n_var))
        for j in np.flatnonzero(space.lower < space.upper):
            other = space.at_rest(np.where(np.arange(space.n_var) == j, B, A))
            effects[:, j] = ((predictor.unchecked(other)[0] - base) ** 2).mean(axis=0)
        shares = effects / np.maximum(effects.sum(axis=1, keepdims=True), TINY)
        return np.where(self._r2[:, None] >= USEFUL, shares, np.nan)

    def effect(self, j: int) -> tuple[Array, Array]:
        """Points along that variable, and the objectives' means over the designs in which it is
        active (Friedman's partial dependence)."""
        space, X = self.data.task.space, self._anywhere(np.random.default_rng(0))
        X = X[space.active(X)[:, j]] if space.active(X)[:, j].any() else X
        count = int(space.even.width[j]) + 1 if space.coded[j] else LEVELS
        along = space.from_unit(np.linspace(np.zeros(space.n_var), np.ones(space.n_var), count))
        along[:, j] = along[:, j].round() if space.whole[j] else along[:, j]
        along = along[np.sort(np.unique(along[:, j], return_index=True)[1])]
        each = (np.where(np.arange(space.n_var) == j, x, X[: SAMPLED_POINTS // 4]) for x in along)
        means = [self.predictor("F").unchecked(space.at_rest(own))[0].mean(axis=0) for own in each]
        return along, np.array(means)

    def _anywhere(self, rng: Rng) -> Array:
        """Designs from the box. A list may fill no box, so there they are the evaluated ones."""
        space = self.data.task.space
        if space.is_listed:
            return rng.choice(self.predictor("F").belief.X, SAMPLED_POINTS)
        return space.latin_hypercube(SAMPLED_POINTS, rng)

    @cached_property
    def expected_gain(self) -> float:
        if self.data.expected_gain is not None:
            return self.data.expected_gain
        trials = self.data.history.trials[self.data.history.listed]
        trials = trials[(trials.state == TrialState.DONE) & (trials.cause == Cause.NONE)]
        return expected_gain(Evidence(TrialLog(trials), self.data.task))
