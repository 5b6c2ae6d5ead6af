"""What repeats and a model can tell of each output's noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import chdtri

from ..arrays import COMPARED_POINTS, SAMPLED_POINTS, SINGLE_ROUNDING, TINY, Array
from ..front.filters import pareto_ranks
from ..front.scales import spread_of
from ..task import Outputs
from ..trials import Evidence
from ..trials.scatter import Scatter, repeats_in
from .measurements import Measurements, ranks
from .regression.gaussian_process import Kernel
from .regression.surrogate import fit

CONFIDENCE = 0.95  # This is the usual level, here of the upper limit on the noise.
# A coarse output agrees with itself by chance. At even odds, this often once in 1,000 runs.
CONCLUSIVE_REPEATS = 10
# With fewer points, the closest are so far apart that ripples like ZDT4's pass for noise.
FEWEST_TO_TELL = 50
PAIRS = 10  # The median of this many close pairs' differences tells noise from ripples.
AS_NOISE = 0.5  # For noise that median is 0.95 deviations, and above this in 19 cases out of 20.
FINE_STEPS = 0.01  # An output is not coarse if it resolves this share of its range.
# Noise of this share of the front's range is the spacing of 100 points, so luck decides among them.
CLEAR_NOISE = 0.01
BEST_POINTS = 10  # Until the front has this many points, the layers behind it add to its range.
DOUBT = 0.8  # Few repeats may understate the noise, so it is taken at this quantile.
# A point is repeated once. If its values differ, the repeats take this share of the budget.
REPEAT_SHARE = 0.02
FEWEST_REPEATS = 2  # They tell noise from a change.
MOST_REPEATS = 10  # They give a deviation to about a fifth.
SMALLEST_BUDGET = 10  # On a smaller one, a repeat would cost over a tenth.


def good_row(evidence: Evidence, rows: Array) -> Array:
    """The middle one of the best rows that can be evaluated again, as an array of one or none."""
    X = evidence.log.trials.X
    rows = rows[~np.isnan(evidence.usable(evidence.raw(rows))[:, 0])][-COMPARED_POINTS:]
    rows = rows[
        (evidence.task.space.snap(X[rows]) == X[rows]).all(axis=1) & ~evidence.task.barred(X[rows])
    ]
    if len(rows) == 0:
        return rows
    rank = ranks(evidence.task.outputs, Y := evidence.raw(rows))
    best = np.flatnonzero(rank == rank.min())
    return rows[best[Y[best, 0].argsort()[[len(best) // 2]]]]


def n_early_repeats(budget: float) -> int:
    return int(np.clip(REPEAT_SHARE * budget, FEWEST_REPEATS, MOST_REPEATS))


def early_repeat(evidence: Evidence, budget: float) -> Array:
    """The point that is due to be repeated to look for noise, in an array of one or none."""
    X, made = evidence.log.trials.X, repeats_in(evidence)
    is_under_way = (evidence.find(X[evidence.log.pending]) >= 0).any()
    if len(made) >= n_early_repeats(budget) or is_under_way or budget < SMALLEST_BUDGET:
        return X[:0]
    if len(made) == 0:
        return X[good_row(evidence, evidence.archive())]
    again = evidence.raw(made[:1])[0]
    # A given value may only have been rounded, so from the second repeat on it does not count.
    gap = evidence.raw(evidence.find(X[made]))[0] - again
    gap = gap if len(made) == 1 else Scatter.of(evidence).deviation
    return X[good_row(evidence, made)] if (abs(gap) > SINGLE_ROUNDING * abs(again)).any() else X[:0]


def noisiest(evidence: Evidence, scatter: Scatter) -> int | None:
    """The output whose noise is the largest beside its range, if luck would decide the front."""
    if not scatter.squares.any():
        return None
    outputs, Y = evidence.task.outputs, Measurements(*evidence.archived()).usable.Y
    size, k = spread_of(Y[:SAMPLED_POINTS]), outputs.n_obj
    noise = np.sqrt(scatter.squares / chdtri(scatter.freedom, DOUBT))
    noise *= (scatter.deviation > SINGLE_ROUNDING * size) & evidence.task.added.is_own
    if noise.any() and len(F := Y[outputs.feasible(Y), :k]) >= BEST_POINTS:
        layers = pareto_ranks(F)
        size[:k] = np.ptp(F[layers <= np.sort(layers)[BEST_POINTS - 1]], axis=0) + TINY
    return int((noise / size).argmax()) if (noise >= CLEAR_NOISE * size).any() else None


def repeats(evidence: Evidence) -> tuple[Array, Array]:
    """For each usable repeat, the point's first outputs and its own."""
    rows = evidence.repeated
    firsts = evidence.find(evidence.log.trials.X[rows])
    first, again = (evidence.usable(evidence.raw(own)) for own in (firsts, rows))
    both = ~np.isnan(first[:, 0] + again[:, 0])
    return first[both], again[both]


class Replication(NamedTuple):
    """A model takes all that it cannot fit for noise. Repeats alone show how much there is."""

    most: Array  # an upper limit on each output's deviation
    exact: Array  # whether it has none, as a cost or a size

    @classmethod
    def of(cls, evidence: Evidence) -> "Replication":
        first, again = repeats(evidence)
        Y = Measurements.with_repeats(evidence).usable.Y
        # A zero that repeats may be clipped, and says nothing.
        counts, squares = ((first != 0) | (again != 0)).sum(axis=0), ((again - first) ** 2).sum(0)
        # A rounded output could have differed by a step, so it counts as if it had once.
        gaps = np.diff(np.sort(Y, axis=0), axis=0)
        step = np.nan_to_num(np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf), posinf=0)
        most = np.sqrt((squares + step**2) / 2 / chdtri(np.maximum(counts, 1), CONFIDENCE))
        most[counts == 0] = np.inf
        is_fine = most < FINE_STEPS * (np.ptp(Y, axis=0) if len(Y) else 0)
        return cls(most, (squares == 0) & (is_fine | (counts >= CONCLUSIVE_REPEATS)))


def scatter(evidence: Evidence, X: Array, steps: int) -> Array:
    """Each objective's noise near the points `X`, by a model that expects some.

    It would also take ripples for noise. Those fade between close points, so it is 0 unless the
    closest pairs differ as noise would make them.
    """
    task, measured = evidence.task, Measurements.of(evidence)
    k = task.outputs.n_obj
    if len(measured.usable) < FEWEST_TO_TELL:
        return np.zeros(k)
    data, weights = measured.for_training(task, np.random.default_rng(0))
    as_noisy = replace(task.for_a_model(Outputs(k, 0, 0)), noisy=True)
    F, kernels = data.Y[:, :k], tuple[Kernel, ...]()
    for _ in range(steps):
        surrogate, kernels = fit(as_noisy, data.X, F, weights, kernels)
    closest = pdist(task.space.unit(data.X)).argsort()[:PAIRS]
    first, second = (rows[closest] for rows in np.triu_indices(len(F), 1))
    residuals = (F - surrogate(data.X)) / (surrogate.noise(data.X) + TINY)
    seen = np.median(abs(residuals[first] - residuals[second]), axis=0)
    return np.median(surrogate.noise(X), axis=0) * (seen > AS_NOISE)
