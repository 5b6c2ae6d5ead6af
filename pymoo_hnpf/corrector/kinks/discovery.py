"""Which outputs have kinks, as the corrector's trials show it."""

import numpy as np

from ...arrays import Array, apply, norm
from ...evaluation.gradients import Gradients
from ...evaluation.gradients.probe import ON_BOUND
from ..tasks import Tasks

CREEPING_AGE = 6  # most tasks on a smooth problem have ended by then, and need no look
CLEAR_JUMPS = 4  # steps across a kink; a smooth function seldom mimics one
# Such a step is short, in widths and beside its room, since √x bends sharply at its bound.
SHORT_STEP, ROOM_SHARE = 1.5e-2, 0.2
LEAST_JUMP = 0.05  # of the slope, and not just sideways
LEAST_MISS, NOISE_FACTOR = 0.15, 1000  # of that jump over the step, and times the noise


def jumps(gradients: Gradients, tasks: Tasks, s: Array, Y: Array, J: Array) -> Array:
    """For each output, how many of the steps `s` to trials with `Y` and `J` crossed a kink."""
    rows = np.flatnonzero((tasks.age >= CREEPING_AGE) & (abs(s).max(axis=1) < SHORT_STEP))
    if len(rows) == 0:
        return np.zeros(Y.shape[1])
    before = tasks.X[rows], tasks.Y[rows], tasks.J[rows]
    return crosses_kink(gradients, s[rows], *before, Y[rows], J[rows]).sum(axis=0)


def crosses_kink(
    gradients: Gradients, s: Array, X: Array, Y: Array, J: Array, new_Y: Array, new_J: Array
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
    room = np.minimum(*gradients.gateway.variables.room(X))
    return clear & (abs(s) <= ROOM_SHARE * room + ON_BOUND).all(axis=1, keepdims=True)


def clipped(gradients: Gradients, tasks: Tasks, Y: Array, known: tuple[int, ...]) -> Array:
    """The outputs, besides the `known` ones, that have left a flat zero in trials with `Y`."""
    leaving = (tasks.Y == 0) & (Y > 0)
    leaving[:, known] = False
    if not leaving.any():
        return leaving[0]
    return (leaving & ~tasks.J.any(axis=2)).any(axis=0) & gradients.vanishes_widely()
