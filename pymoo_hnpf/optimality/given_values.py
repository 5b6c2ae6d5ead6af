"""Checks the values of `evaluated=` against the problem, before anything rests on them."""

import numpy as np

from ..arrays import NEGLIGIBLE, ROUNDING, Array
from ..derivatives.noise import Noise
from ..evaluation.oracle import Oracle
from ..trials import Origin

CHECKED = 3  # The first, the middle and the last point of a given front are checked.


def confirmed(oracle: Oracle, noise: Noise, X: Array, Y: Array, doubtful: Array) -> Array:
    """Which points' values may carry a certificate. Given ones that are `doubtful` are evaluated
    again, and any difference is noted as the gateway's `contradiction`."""
    sure = ~doubtful
    sure[doubtful] = oracle.evidence.origins_of(X[doubtful]) != Origin.GIVEN
    rows = oracle.budget.affordable(np.flatnonzero(~sure))
    if len(rows) and oracle.contradiction is None:
        now, outputs = oracle.evaluate_afresh(X[rows]), oracle.task.outputs
        same = _agree(oracle, noise, now, Y[rows])
        sure[rows] = same & (outputs.feasible(now) == outputs.feasible(Y[rows]))
        if not same.all():
            gaps = np.nan_to_num(abs(now - Y[rows]), nan=np.inf).max(axis=0)
            column = int(np.where(oracle.task.added.is_own, gaps, 0).argmax())
            oracle.contradiction = f"{oracle.task.name_of(column)} differs by {gaps[column]:.3g}"
    return sure


def check_beside(oracle: Oracle, noise: Noise, X: Array, Y: Array) -> None:
    """Test a few of the given points among `X` by a call right beside each, which repeats none.

    Stale values that look better than any true ones would otherwise keep the whole front.
    """
    space, rows = oracle.task.space, np.flatnonzero(oracle.evidence.origins_of(X) == Origin.GIVEN)
    if len(rows) == 0:
        return
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, CHECKED).astype(int))]
    rows = oracle.budget.affordable(rows, 2)
    below, above = space.room(X[rows])
    # A variable stays on its bound, off which there may be a jump.
    beside = space.move(X[rows], ROUNDING * np.sign(above - below) * (below * above > 0))
    doubtful = ~_agree(oracle, noise, oracle.evaluate(oracle.task.legal(beside)), Y[rows])
    confirmed(oracle, noise, X[rows], Y[rows], doubtful)


def _agree(oracle: Oracle, noise: Noise, now: Array, given: Array) -> Array:
    """An output that is near zero here is judged by its usual size."""
    usual = np.nanmedian(abs(oracle.evidence.usable(oracle.evidence.raw())), axis=0)
    allowed = NEGLIGIBLE * (abs(now) + usual) + noise.gap(now)
    return np.asarray((abs(now - given) <= allowed).all(axis=1))
