"""What is believed of each measured design when the measurements are noisy.

The luckiest measurements would dominate the rest. So a design is judged by the model's posterior
mean, which draws on its neighbours too, and its constraints must hold with a margin.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, Rng, Rows, one_blas_thread
from ..classifier.viability import flags
from ..front.caps import nearest_to_caps
from ..front.filters import pareto_ranks
from ..front.points import Front, Points, PointSets
from ..front.spacing import thin
from ..task import Outputs, Task
from ..trials import Evidence
from ..trials.twins import distinct, keys_of
from .belief import FEW_DATA, Belief
from .measurements import Measurements
from .model import Model
from .regression.surrogate import Surrogate

# An inequality must hold by this many deviations of its estimate: 98% sure, if the model is right.
MARGIN = 2
LOPSIDED = 0.1  # A trade-off is lopsided if the gain is under this share of the loss.
OUTLYING = 4  # One measurement in 16,000 is this many deviations from its mean.
ESTIMATED = (
    "The values are estimates: the means of a model of all the measurements, which are in"
    " res.evaluated."
)
MEASURED = (
    "The values are estimates from too few measurements for a model, so they are their means."
)
AS_ZERO = "An equality is given as 0 where its estimate cannot be told from that."
WITH_MARGIN = "The violations include a margin for the uncertainty of the estimates."
TIE_RIVALS = 100  # Ties are looked for with this many points, which show the front's shape.


@dataclass
class Estimates(Rows):
    """One row for each design, oldest first. One that never worked has NaN."""

    X: Array
    Y: Array
    deviations: Array

    @classmethod
    def of(
        cls, evidence: Evidence, model: Model | None, belief: Belief | None = None
    ) -> "Estimates":
        """An output that is not modelled as noisy has the mean of the design's own measurements."""
        task, measured = evidence.task, Measurements.with_repeats(evidence)
        (X, places), usable = distinct(measured.X), ~np.isnan(measured.Y[:, 0])
        Y, deviations, counts = _means(measured.Y[usable], places[usable], len(X))
        deviations[:, flags(task.outputs, measured.Y)] = 0  # A design passes if it always has.
        if model is not None:
            rows = np.flatnonzero(counts)
            cells, most = np.ix_(rows, model.columns), model.most_noise
            # On a screen of categories, the surrogate alone is further off than a measurement.
            is_a_screen = len(task.space.free) == 0 and len(measured) <= FEW_DATA
            source = (belief or model.belief(task)) if is_a_screen else model.surrogate
            mean, deviation = _posterior(source, X[rows], Y[cells], counts[rows], most)
            Y[cells] = np.where(model.noisy, mean, Y[cells])
            deviations[cells] = deviation * model.noisy
        if task.added:
            Y = evidence.usable(task.added.extended(X, task.added.own_part(Y)))
            deviations[:, ~task.added.is_own] = 0
        H, doubt = (task.outputs.split(A)[2] for A in (Y, deviations))
        H[abs(H) < MARGIN * doubt] = 0  # No tolerance can be finer than the estimate.
        return cls(X, Y, deviations)

    def cautious(self, outputs: Outputs) -> Measurements:
        Y = self.Y.copy()
        outputs.split(Y)[1][:] += MARGIN * outputs.split(self.deviations)[1]
        return Measurements(self.X, Y)

    def front(self, task: Task) -> Front:
        """The points of this front hold the estimates without their margins."""
        judged, k = self.cautious(task.outputs), task.outputs.n_obj
        front = Front.of_sample(task, judged.X, judged.Y)
        if len(front) == 0:
            return front
        row_of = {key: row for row, key in enumerate(keys_of(self.X))}
        own = self[np.array([row_of[key] for key in keys_of(front.points.X)])]
        own = own[~_lucky_ties(front.P, own.deviations[:, :k] / front.scale)]
        return front.holding(Points.raw(own.X, own.Y, k))

    def in_doubt(self, outputs: Outputs, rng: Rng) -> Array:
        """The designs in order of what another measurement is worth: first those that may be on
        the front, and among them by preference the least certain."""
        own = self[~np.isnan(self.Y[:, 0])]
        hopes, k = own.Y - MARGIN * own.deviations, outputs.n_obj
        possible = (outputs.split(hopes)[1] <= 0).all(axis=1)
        rank = np.full(len(own), np.inf)
        rank[possible] = pareto_ranks(hopes[possible, :k])
        doubt = own.deviations @ (1 / (own.deviations.max(axis=0, initial=0) + TINY)) + TINY
        return own.X[np.lexsort((rng.exponential(size=len(own)) / doubt, rank))]


def estimated_sets(
    evidence: Evidence, model: Model | None, screened: bool, count: int, sample: tuple[Array, Array]
) -> PointSets:
    """At most `count` designs, by a model that has seen all the measurements."""
    task = evidence.task
    with one_blas_thread():
        model = Model.of(evidence, model, screened, np.random.default_rng(0))
        estimates, outputs = Estimates.of(evidence, model), task.outputs
    points = estimates.front(task).select(count, modelled=True)
    notes = [ESTIMATED if model else MEASURED] + [AS_ZERO] * (outputs.n_eq > 0)
    if len(points) == 0:
        judged = estimates.cautious(outputs)
        nearest = estimates[nearest_to_caps(task.added, judged.Y, count)]
        points = Points.raw(nearest.X, nearest.Y, outputs.n_obj)
    if len(points) == 0:
        least = judged[outputs.least_infeasible(judged.Y)]
        points, notes = Points.raw(least.X, least.Y, outputs.n_obj), [*notes, WITH_MARGIN]
    weak = points.X, points.F
    return PointSets(points.X, points.Y, points.verdicts(), weak, sample, tuple(notes), True)


def _posterior(
    surrogate: Surrogate | Belief, X: Array, own: Array, counts: Array, most: Array
) -> tuple[Array, Array]:
    """The means and their deviations, given the designs' `own` means of `counts` measurements."""
    (mean, deviation), noise, n = surrogate.with_deviations(X), surrogate.noise(X), counts[:, None]
    # Under a logarithm the model gives a geometric mean, which its residuals mend (Duan, 1983).
    residuals = (own - np.maximum(mean, surrogate.floor)) / (noise + TINY)
    bias = counts @ residuals / counts.sum()
    error = np.sqrt(counts**2 @ residuals**2) / counts.sum()
    mean += noise * bias * (abs(bias) > MARGIN * error)
    deviation, mean = deviation * (mean > surrogate.floor), np.maximum(mean, surrogate.floor)
    # A misfit beyond the noise that the repeats allow, as at a jump, belongs to the design.
    # A smaller one cannot be told from noise in one design, but shows in their mean.
    squares, allowed = (own - mean) ** 2, most**2 / n
    common = (np.minimum(squares, OUTLYING**2 * allowed) - allowed).mean(axis=0).clip(0)
    misfit = np.maximum(common, squares - OUTLYING**2 * allowed)
    weight = misfit / (misfit + allowed + TINY)
    own_deviation = np.sqrt(np.where(weight > 0, allowed, 0))
    return mean + weight * (own - mean), deviation + weight * (own_deviation - deviation)


def _lucky_ties(P: Array, deviations: Array) -> Array:
    """The rows that lead another only within the uncertainty, and are far behind it elsewhere."""
    others = thin(P, TIE_RIVALS)
    leads = P[others] - P[:, None]
    doubt = MARGIN * np.hypot(deviations[others], deviations[:, None])
    is_lopsided = leads.max(axis=2) < LOPSIDED * -leads.min(axis=2)
    return np.asarray((is_lopsided & (leads <= doubt).all(axis=2)).any(axis=1))


def _means(Y: Array, places: Array, count: int) -> tuple[Array, Array, Array]:
    """For each place the mean of its rows, its standard error by all replicates, and its count."""
    # Offsets from the first row keep a value that repeats exactly as it is.
    means, sums = np.full((count, Y.shape[1]), np.nan), np.zeros((count, Y.shape[1]))
    means[places[::-1]], counts = Y[::-1], np.bincount(places, minlength=count)[:, None]
    np.add.at(sums, places, Y - means[places])
    means += sums / np.maximum(counts, 1)
    variance = ((Y - means[places]) ** 2).sum(axis=0) / max(1, len(Y) - (counts > 0).sum())
    return means, np.sqrt(variance / np.maximum(counts, 1)), counts[:, 0]
