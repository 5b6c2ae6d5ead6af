"""One point of a front, chosen by weights or caps and then corrected."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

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
from ..task import Task, caps_of, per_objective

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
    task: Task

    @classmethod
    def of(cls, data: ResultData, weights: Any, at_most: Any, at_least: Any) -> "Preference":
        """Its numbers have the search's signs."""
        k, F, names = data.outputs.n_obj, data.minimised(data.sets.Y), data.task.names
        if weights is None and at_most is None and at_least is None:
            raise ValueError("pick() needs weights=, at_most= or at_least=, or several of those.")
        caps = caps_of(data.task.added, names, at_most, at_least)
        if weights is None:
            importance = np.isinf(caps) * 1.0 if np.isinf(caps).any() else np.ones(k)
        else:
            importance = per_objective("weights", weights, names)
            importance[np.isinf(importance) & isinstance(weights, Mapping)] = 0
            if not (np.isfinite(importance).all() and importance.min() >= 0 < importance.max()):
                raise ValueError(
                    f"weights={weights!r} is not valid; pass numbers that are not negative and not"
                    " all zero."
                )
        caps = np.minimum(caps, data.task.added.caps) if data.is_within_caps else caps
        return cls(importance / importance.max(), caps, F.min(axis=0), span_of(F), data.task)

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
        added, names, ranges = replace(self.task.added, caps=self.caps), self.task.names, []
        for i in capped:
            others = (F <= np.where(np.arange(len(self.caps)) == i, np.inf, self.caps)).all(axis=1)
            f = added.signs[i] * (F[others, i] if others.any() else F[:, i]) + 0.0
            where = " within the other caps" if others.any() and len(capped) > 1 else ""
            title = names.given[names.n_var + i] or f"objective {i}"
            ranges.append(f"{title} ranges from {f.min():.6g} to {f.max():.6g}{where}")
        caps = " and ".join(f"{name}={own}" for name, own in added.caps_as_given().items() if own)
        return ValueError(f"No point of the front meets {caps}: {'; '.join(ranges)}. Ease a cap.")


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
