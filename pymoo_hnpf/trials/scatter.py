"""How much the outputs differ between evaluations of one point."""

from typing import NamedTuple

import numpy as np

from ..arrays import SAMPLED_POINTS, Array
from .evidence import Evidence
from .log import Origin
from .twins import distinct

RECURRING = 0.25  # An output is coarse if this share of its values recur at other points.
MOST_PARTS = 8  # So it is if all gaps are whole steps, of which the least has at most this many.
ON_A_STEP = 1e-3  # Single precision leaves a count of a thousand steps this far from whole.


class Scatter(NamedTuple):
    squares: Array  # For each output, it sums the squared distances from the points' means.
    freedom: int  # This many values came beyond the first of their points.

    @classmethod
    def of(cls, evidence: Evidence, most: int | None = None) -> "Scatter":
        """From the `most` earliest repeats. Given values may be stale, and so do not count."""
        repeats, trials = repeats_in(evidence)[:most], evidence.log.trials
        rows = np.union1d(repeats, evidence.find(trials.X[repeats]))
        Y = evidence.usable(evidence.raw(rows))
        counts = (trials.origin[rows] != Origin.GIVEN) & ~np.isnan(Y[:, 0])
        Y, (points, places) = Y[counts], distinct(trials.X[rows[counts]])
        # Offsets from a point's first value are exactly zero if the values repeat.
        offsets = Y - Y[np.unique(places, return_index=True)[1]][places]
        sums = np.zeros((len(points), Y.shape[1]))
        np.add.at(sums, places, offsets)
        means = (sums / np.bincount(places)[:, None])[places]
        return cls(((offsets - means) ** 2).sum(axis=0), len(Y) - len(points))

    def including(self, Y: Array) -> "Scatter":
        """With further values of one point."""
        offsets = Y - Y[0]
        squares = ((offsets - offsets.mean(axis=0)) ** 2).sum(axis=0)
        return Scatter(self.squares + squares, self.freedom + len(Y) - 1)

    @property
    def deviation(self) -> Array:
        return np.sqrt(self.squares / max(self.freedom, 1))


def repeats_in(evidence: Evidence) -> Array:
    """The rows that evaluate a point again, without the replicates among given values."""
    rows = evidence.repeated
    return rows[evidence.log.trials.origin[rows] != Origin.GIVEN]


def coarse_steps(evidence: Evidence) -> Array:
    """The step of each output that comes in steps, as a count does, and else 0. Such an output may
    repeat by chance, however noisy it is."""
    Y = evidence.usable(evidence.raw(evidence.archive()[-SAMPLED_POINTS:]))
    gaps = np.diff(np.sort(Y[~np.isnan(Y[:, 0])], axis=0), axis=0)
    least = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    steps = np.where((gaps == 0).sum(axis=0) > RECURRING * len(gaps), least, 0)
    for parts in range(MOST_PARTS, 0, -1) if len(gaps) > 2 else ():
        counts = gaps / (least / parts)
        steps = np.where(
            (abs(counts - counts.round()) < ON_A_STEP).all(axis=0), least / parts, steps
        )
    return np.nan_to_num(steps, posinf=0)
