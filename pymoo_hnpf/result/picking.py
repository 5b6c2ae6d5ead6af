"""One point of a front, chosen by weights or caps and then corrected."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, Rng
from ..corrector.sqp import Corrector
from ..corrector.tasks import Starts
from ..derivatives import Gradients, Mode
from ..front.filters import SLIGHT_AUGMENTATION, pareto_filter
from ..front.points import Points
from ..front.spacing import span_of
from ..optimality.certificate import judge
from ..storage.contents import ResultData
from ..task import caps_as_given, per_objective

STARTS = 3  # The best stored point may lie on the wrong piece, so two others are tried too.
ROUNDS = 3  # These meet a cap to nine digits.
# A capped objective is this much stiffer than a free one, so each round gains three digits.
STIFFNESS = 1e3
INSIDE = 1e-7  # Caps allow no excess, so the aim is inside them by 100 times that error.
EXCESS_PRICE = 10  # A start may miss the caps by a tenth of the regret that it saves.


@dataclass(frozen=True)
class Preference:
    """Minimise the largest weighted, normalised objective among the points within the caps."""

    weights: Array
    caps: Array
    ideal: Array
    span: Array
    titles: list[str]

    @classmethod
    def of(
        cls,
        data: ResultData,
        weights: Sequence[float] | None,
        at_most: Sequence[float | None] | None,
    ) -> "Preference":
        k = data.outputs.n_obj
        F, names = data.sets.Y[:, :k], data.task.names.given[data.task.names.n_var :]
        if weights is None and at_most is None:
            raise ValueError("pick() needs weights=, at_most= or both, one entry per objective.")
        caps = np.full(k, np.inf)
        if at_most is not None:
            caps = per_objective("at_most", at_most, k)
        if weights is None:
            importance = np.isinf(caps) * 1.0 if np.isinf(caps).any() else np.ones(k)
        else:
            importance = per_objective("weights", weights, k)
            if not (np.isfinite(importance).all() and importance.min() >= 0 < importance.max()):
                raise ValueError(
                    f"weights={weights!r} is not valid; pass numbers that are not negative and not"
                    " all zero."
                )
        caps = np.minimum(caps, data.task.added.caps) if data.is_within_caps else caps
        titles = [names[i] or f"objective {i}" for i in range(k)]
        return cls(importance / importance.max(), caps, F.min(axis=0), span_of(F), titles)

    def regret(self, F: Array) -> Array:
        return (self.weights * (F - self.ideal) / self.span).max(axis=1)

    def excess(self, F: Array) -> Array:
        return ((F - self.caps) / self.span).max(axis=1).clip(0)

    def best_of(self, F: Array) -> int:
        within = np.flatnonzero(self.excess(F) == 0)
        if len(within) == 0:
            raise self.unreachable(F)
        return int(within[self.regret(F[within]).argmin()])

    def starts(self, points: Points) -> Starts:
        scale = self.span / self.weights
        level = self.ideal + np.maximum(self.regret(points.F), TINY)[:, None] * scale
        capped = self.caps < level
        reference = np.where(capped, self.caps - INSIDE * self.span, level)
        scale = np.where(self.weights > 0, scale, self.span)
        scale = np.where(capped, self.span / STIFFNESS, scale)
        return Starts.of(points.X, reference, scale, 0, SLIGHT_AUGMENTATION, points.hessian)

    def unreachable(self, F: Array) -> ValueError:
        capped = np.flatnonzero(np.isfinite(self.caps))
        ranges = []
        for i in capped:
            others = (F <= np.where(np.arange(len(self.caps)) == i, np.inf, self.caps)).all(axis=1)
            f = F[others, i] if others.any() else F[:, i]
            where = " within the other caps" if others.any() and len(capped) > 1 else ""
            ranges.append(f"{self.titles[i]} ranges from {f.min():.6g} to {f.max():.6g}{where}")
        caps, reach = caps_as_given(self.caps), "; ".join(ranges)
        return ValueError(f"No point of the front meets at_most={caps}: {reach}. Raise a cap.")


def pick(gradients: Gradients, stored: Points, preference: Preference, tol: float) -> Points:
    """The best of the stored points and of those that the corrector finds from the nearest."""
    order = np.lexsort((preference.regret(stored.F), preference.excess(stored.F)))
    # The best point may lie on a piece whose stored points all just miss the caps.
    nearly = (preference.regret(stored.F) + EXCESS_PRICE * preference.excess(stored.F)).argmin()
    found = [stored[order[:1]]]
    if gradients.mode is not Mode.NONE:
        corrector, rng = Corrector(gradients, tol), np.random.default_rng(0)
        points = stored[np.union1d(order[: STARTS - 1], nearly)]
        for _ in range(ROUNDS if np.isfinite(preference.caps).any() else 1):
            points = _corrected(gradients, corrector, preference.starts(points), rng)
            found.insert(0, points)
    points = Points.join(found)
    on_front = pareto_filter(np.concatenate([points.F - INSIDE * preference.span, stored.F]))
    undominated = on_front[: len(points)]
    undominated[-1] = True
    points = points[undominated & (preference.excess(points.F) == 0)]
    if len(points) == 0:
        raise preference.unreachable(stored.F)
    return points[[(preference.regret(points.F) + tol * ~points.certified).argmin()]]


def _corrected(gradients: Gradients, corrector: Corrector, starts: Starts, rng: Rng) -> Points:
    tasks = corrector.begin(starts)
    finished = [tasks[:0]]
    while len(tasks):
        corrector, tasks, parts = corrector.advance(tasks)
        finished += [part[corrector.outputs.feasible(part.Y)] for part in parts]
    ended = corrector.joined(finished)
    hints = corrector.sides.across(ended)
    verdicts = judge(gradients, ended.X, ended.Y, ended.J, corrector.tol, rng, hints)
    return corrector.points(ended).judged(verdicts)
