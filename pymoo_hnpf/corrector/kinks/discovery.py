"""Which outputs have kinks, as the corrector's trials show it."""

import numpy as np

from ...arrays import Array, apply, norm
from ...derivatives import Slopes
from ...derivatives.probe import ON_BOUND
from ..tasks import Tasks

# Most tasks on a smooth problem have ended by this step, so only later steps are looked at.
CREEPING_AGE = 6
# An output has kinks once this many steps have crossed one. A smooth function seldom mimics that.
CLEAR_JUMPS = 4
SHORT_STEP = 0.005  # Only a step under this many widths can tell a kink from a bend.
# A function such as √x bends sharply at its bound, so the step may use only this share of its room.
ROOM_SHARE = 0.15
# The slope must jump by this share of itself, and at least this share of the jump along the step.
LEAST_JUMP = 0.05
# The mean slope must miss the change by this share of that jump. At 0.1, cos⁴ passes for a kink.
LEAST_MISS = 0.15
NOISE_FACTOR = 1000  # The miss must also be this many times the noise.
MODEST_STEP = 0.1  # In widths. Longer steps go from bound to bound, or across the trust region.
SAME_SIZE = 1e-6  # Forward differences give a linear term's slope within this share.


def jumps(gradients: Slopes, tasks: Tasks, s: Array, Y: Array, J: Array) -> Array:
    """For each output, how many of the steps `s` to trials with `Y` and `J` crossed a kink."""
    rows = np.flatnonzero((tasks.age >= CREEPING_AGE) & (abs(s).max(axis=1) < SHORT_STEP))
    if len(rows) == 0:
        return np.zeros(Y.shape[1])
    before = tasks.X[rows], tasks.Y[rows], tasks.J[rows]
    return crosses_kink(gradients, s[rows], *before, Y[rows], J[rows]).sum(axis=0)


def crosses_kink(
    gradients: Slopes, s: Array, X: Array, Y: Array, J: Array, new_Y: Array, new_J: Array
) -> Array:
    """Which outputs show a kink on each short step `s` from `X`.

    The mean of the slopes at both ends gives a smooth function's change to third order. Across a
    kink it misses by up to half their difference, however short the step.
    """
    jump = (new_J - J) * (s != 0)[:, None]
    turn, miss = abs(apply(jump, s)), abs(new_Y - Y - apply(J + new_J, s) / 2)
    error = gradients.noise.gap(np.maximum(abs(Y), gradients.spread))
    clear = norm(jump) > LEAST_JUMP * norm(J)
    clear &= turn > LEAST_JUMP * norm(jump) * norm(s)[:, None]
    clear &= (miss > LEAST_MISS * turn) & (miss < turn) & (miss > NOISE_FACTOR * error)
    room = np.minimum(*gradients.task.space.room(X))
    return clear & (abs(s) <= ROOM_SHARE * room + ON_BOUND).all(axis=1, keepdims=True)


def left_flat_zero(gradients: Slopes, tasks: Tasks, Y: Array, known: tuple[int, ...]) -> Array:
    """The clipped outputs, besides the `known` ones, that rise from zero in trials with `Y`."""
    leaving = (tasks.Y == 0) & (Y > 0)
    leaving[:, known] = False
    if not leaving.any():
        return leaving[0]
    return (leaving & ~tasks.J.any(axis=2)).any(axis=0) & gradients.clipped_outputs()


def turned_slopes(tasks: Tasks, s: Array, J: Array) -> Array:
    """The entries of the Jacobian that have changed their sign and kept their size, in the trial of
    some slow task. Those of an absolute value do, and a square's only on a long, symmetric step."""
    rows = np.flatnonzero(tasks.age >= CREEPING_AGE)
    before = tasks.J[rows] * (abs(s[rows, None]) < MODEST_STEP)
    return np.asarray((abs(J[rows] + before) < SAME_SIZE * abs(before)).any(axis=0))
