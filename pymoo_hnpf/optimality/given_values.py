"""Checks values that no plain call of this run has given, before a certificate rests on them."""

import numpy as np

from ..arrays import NEGLIGIBLE, Array
from ..derivatives.noise import Noise
from ..evaluation.oracle import Oracle
from ..evaluation.repeats import Change
from ..trials import Origin


def confirmed(oracle: Oracle, noise: Noise, X: Array, Y: Array, doubtful: Array) -> Array:
    """Which points' values may carry a certificate. Given or joint ones that are `doubtful` are
    evaluated again. Differences need all their digits, so any that is off is a `contradiction`."""
    sure = ~doubtful
    is_given = oracle.evidence.origins_of(X[doubtful]) == Origin.GIVEN
    sure[doubtful] = ~(is_given | oracle.are_joint(X[doubtful]))
    rows = oracle.budget.affordable(np.flatnonzero(~sure))
    if len(rows) and oracle.contradiction is None:
        now, outputs = oracle.evaluate_afresh(X[rows]), oracle.task.outputs
        # An output that is near zero here is judged by its usual size.
        usual = np.nanmedian(abs(oracle.evidence.usable(oracle.evidence.raw())), axis=0)
        is_off = ~(abs(now - Y[rows]) <= NEGLIGIBLE * (abs(now) + usual) + noise.gap(now))
        sure[rows] = ~is_off.any(axis=1) & (outputs.feasible(now) == outputs.feasible(Y[rows]))
        for i, j in np.argwhere(is_off & oracle.task.added.is_own)[:1].tolist():
            oracle.contradiction = Change(X[rows[i]], j, Y[rows[i], j], now[i, j])
    return sure
