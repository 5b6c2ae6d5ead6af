"""Finds the variables whose slope off their bound is unbounded, as for √x or a fixed charge.

No linear model holds along such a variable, but none is needed, since its slope outweighs any
other. So it stays on its bound in all further tests, and its secant stands in for its slope.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..evaluation.gradients import Gradients
from ..evaluation.gradients.probe import GROUPS, step_length
from .scrutiny import Candidates, values_at

# In widths, after the probe's own length. The secant must grow at both, since a kink close to the
# bound can make it grow at one.
SHORTER_STEPS = (1e-8, 1e-11)
GROWTH = 1.3  # that of x to the power 0.96


def with_singular_held(gradients: Gradients, points: Candidates) -> Candidates:
    """Under noise no short step shows anything, so all variables on a bound are taken for such."""
    J, held = points.J.copy(), np.zeros_like(points.held)
    owner, groups = np.arange(len(points)), points.side != 0
    if not (noisy := gradients.differences.order > 1):
        owner = owner[_singular_secants(gradients, points, owner, groups, noisy)[0]]
    parts = [(i, group) for i in owner for group in _groups(points.J[i], groups[i])]
    if parts:
        owner, groups = map(np.array, zip(*parts, strict=True))
        rows, secants = _singular_secants(gradients, points, owner, groups, noisy)
        for i, group, secant in zip(owner[rows], groups[rows], secants, strict=True):
            held[i] |= group
            J[i][:, group] = _shared_out(secant, J[i][:, group] * -points.side[i, group])
            J[i][:, group] *= -points.side[i, group]
    return replace(points, J=J, held=held)


def _groups(J: Array, on_bound: Array) -> list[Array]:
    """Single variables, or for very many, groups of like slope."""
    columns = np.flatnonzero(on_bound)
    columns = columns[np.argsort(abs(J[:, columns]).max(axis=0), kind="stable")]
    parts = np.array_split(columns, min(len(columns), GROUPS)) if len(columns) else []
    return [np.isin(np.arange(len(on_bound)), part) for part in parts]


def _shared_out(secant: Array, slopes: Array) -> Array:
    """A group's secant cannot vouch for each member, so none gets more than its own slope."""
    share = secant[:, None] / slopes.shape[1]
    return share if slopes.shape[1] == 1 else np.minimum(share, slopes)


def _singular_secants(
    gradients: Gradients, points: Candidates, owner: Array, groups: Array, noisy: bool
) -> tuple[Array, Array]:
    """The groups along which some output's secant grows as the step shrinks, and the secants of all
    outputs at the longest step."""
    lengths = step_length(gradients.noise), *(() if noisy else SHORTER_STEPS)
    rows = gradients.function.affordable(np.flatnonzero(groups.any(axis=1)), len(lengths))
    Y = points.Y[owner]
    secants, growing = np.zeros((len(lengths), *Y.shape)), np.ones(Y.shape, dtype=bool)
    for i, length in enumerate(lengths):
        steps = -length * points.side[owner[rows]] * groups[rows]
        secants[i, rows] = (values_at(gradients, points.X[owner[rows]], steps) - Y[rows]) / length
        if i:
            least = GROWTH * abs(secants[i - 1]) + gradients.noise.gap(Y) / length
            growing &= secants[i] * np.sign(secants[i - 1]) > least
        rows = rows[growing[rows].any(axis=1) & ~np.isnan(secants[i, rows, 0])]
    return rows, secants[0, rows]
