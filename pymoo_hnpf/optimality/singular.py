"""Finds the variables whose slope off their bound is unbounded, as for √x or a fixed charge.

No linear model holds along such a variable, but none is needed, since its slope outweighs any
other. So it stays on its bound in all further tests, and its secant stands in for its slope.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array, norm
from ..derivatives import Gradients
from ..derivatives.probe import step_length
from .scrutiny import Candidates, values_at

# A secant must grow over both these lengths, as a kink near the bound can make it grow over one.
SHORTER_STEPS = (1e-8, 1e-11)
GROWTH = 1.3  # The secant of x to the power 0.96 grows this much over three decades.


def with_singular_held(gradients: Gradients, points: Candidates) -> Candidates:
    """Under noise no short step shows anything, so all variables on a bound are taken for such."""
    J, held, suspects = points.J.copy(), np.zeros_like(points.held), points.outward != 0
    if gradients.differences.order == 1:
        rows, secants, growing = _singular_secants(gradients, points, np.arange(len(J)), suspects)
        # A slope far above the secant of all together is singular itself, and needs no own step.
        inwards = J[rows] * -points.outward[rows, None]
        outweighs = (inwards > GROWTH * secants[..., None]) & (growing & (secants > 0))[..., None]
        held[rows] = outweighs.any(axis=1)
        shares = secants[..., None] / outweighs.sum(axis=2, keepdims=True)
        J[rows] = np.where(outweighs, shares * -points.outward[rows, None], J[rows])
        suspects &= np.isin(np.arange(len(J)), rows)[:, None] & ~held
    for i in np.flatnonzero(suspects.any(axis=1)):
        columns = np.flatnonzero(suspects[i])
        alone = columns[:, None] == np.arange(J.shape[2])
        rows, secants, _ = _singular_secants(gradients, points, np.full(len(alone), i), alone)
        held[i, columns[rows]] = True
        J[i][:, columns[rows]] = secants.T * -points.outward[i, columns[rows]]
    return replace(points, J=J, held=held)


def _singular_secants(
    gradients: Gradients, points: Candidates, owner: Array, moved: Array
) -> tuple[Array, Array, Array]:
    """Each row of `moved` names variables that leave the bounds of the point `owner` together.

    Returns the rows along which a secant grows as the step shrinks, the secants of all outputs at
    the longest step, and which of them grow.
    """
    noisy = gradients.differences.order > 1
    lengths = step_length(gradients.noise), *(() if noisy else SHORTER_STEPS)
    rows = gradients.budget.affordable(np.flatnonzero(moved.any(axis=1)), len(lengths))
    Y = points.Y[owner]
    secants, growing = np.zeros((len(lengths), *Y.shape)), np.ones(Y.shape, dtype=bool)
    for i, length in enumerate(lengths):
        steps = -length * points.outward[owner[rows]] * moved[rows]
        secants[i, rows] = (values_at(gradients, points.X[owner[rows]], steps) - Y[rows]) / length
        if i:
            least = GROWTH * abs(secants[i - 1]) + gradients.noise.gap(Y) / length
            growing &= secants[i] * np.sign(secants[i - 1]) > least
        elif not noisy:  # a jump too small to outweigh the slopes off the bounds is none
            inside = norm(points.J * (points.outward == 0)[:, None])
            growing &= abs(secants[0]) > inside[owner]
        rows = rows[growing[rows].any(axis=1) & ~np.isnan(secants[i, rows, 0])]
    return rows, secants[0, rows], growing[rows]
