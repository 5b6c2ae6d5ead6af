"""What repeats and a model can tell of each output's noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import chdtri

from ..arrays import TINY, Array
from ..task import Outputs
from ..trials import Evidence
from .measurements import Measurements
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
