"""What a row makes of the trial that it stands for: nothing new, a late result or a correction."""

import numpy as np

from ..arrays import Array
from ..tables.observations import Observations
from ..task import listed
from ..task.space import Space
from ..task.task import Task
from ..trials.causes import Cause
from ..trials.log import Origin, Trials, TrialState, states_of
from ..trials.twins import LAST_DIGITS, are_twins, half_last_digit, is_short

LISTED = 8  # This many corrected trials fill about five lines of a message.
SLIGHT = 0.01  # A rounding moves a value by less than this share of it, or of its column's range.
CONVINCING = 3  # This many typed values that all lose their last digits have been rounded.


def revised(held: Trials, told: Observations, may_revive: Array, ranges: Array) -> Trials:
    """The trials as the rows leave them. An empty cell changes nothing, nor does a rounded copy."""
    new, n_var, is_open = held.copy(), held.X.shape[1], held.state == TrialState.PENDING
    old, said = np.c_[held.X, held.Y], np.c_[told.X, told.Y]
    is_kept = np.c_[np.zeros(held.X.shape, dtype=bool), told.is_missing]
    is_kept[~is_open] |= _are_copies(old[~is_open], said[~is_open], ranges)
    is_kept[told.is_missing.all(axis=1) & ~is_open, :n_var] = True
    new.X, new.Y = np.split(np.where(is_kept, old, said), [n_var], axis=1)
    lacks = (told.is_missing & np.isnan(new.Y)).any(axis=1)
    unfinished = np.where(is_open, TrialState.PENDING, TrialState.PARTIAL)
    new.state = np.where(lacks, unfinished, states_of(new.Y))
    new.state[told.is_withdrawn] = TrialState.WITHDRAWN
    is_bad = np.isin(new.state, [TrialState.FAILED, TrialState.WITHDRAWN])
    new.cause = np.where(is_bad, told.cause, Cause.NONE)
    stays = (held.state == TrialState.WITHDRAWN) & ~may_revive & ~told.is_withdrawn
    stays |= ~is_open & told.is_missing.all(axis=1) & ~told.is_withdrawn
    stays |= (held.state == TrialState.FAILED) & lacks & ~told.is_withdrawn
    stays |= held.origin == Origin.GRADIENT
    new[stays] = held[stays]
    return new


def differ(held: Trials, new: Trials) -> Array:
    return (new.state != held.state) | ~are_twins(np.c_[new.X, new.Y], np.c_[held.X, held.Y])


def described(task: Task, held: Trials, new: Trials) -> str:
    """What was overwritten, from what to what. A result that comes late overwrites nothing."""
    states, texts = [state.name.lower() for state in TrialState], []
    for i in np.flatnonzero((held.finished > 0) | (held.cause == Cause.BY_THE_USER)):
        was, now = (_cells(task.space, own.X[[i]], own.Y[i]) for own in (held, new))
        cells = zip(task.names.titles, was, now, strict=True)
        changes = [
            f"{title} from {a} to {b}" for title, a, b in cells if a != b and "nan" not in (a, b)
        ]
        if held.state[i] not in (new.state[i], TrialState.PENDING, TrialState.PARTIAL):
            changes.append(f"state from {states[held.state[i]]} to {states[new.state[i]]}")
        texts += [f"trial {held.id[i]} ({listed(changes, LISTED)})"] * bool(changes)
    return listed(texts, LISTED)


def _cells(space: Space, X: Array, y: Array) -> list[str]:
    cells = [*space.cells(X[0]), *y.tolist()]
    return [f"{cell:.12g}" if isinstance(cell, float) else repr(cell) for cell in cells]


def _are_copies(old: Array, said: Array, ranges: Array) -> Array:
    """Which cells only show the trial's value, perhaps with fewer digits. One typed value that
    loses a digit has been corrected, but several in a table have been rounded."""
    moves = abs(said - old)
    is_moved = moves > LAST_DIGITS * abs(old)
    digits = np.full(said.shape, np.inf)
    digits[:, is_moved.any(axis=0)] = half_last_digit(said[:, is_moved.any(axis=0)])
    is_rounded = is_moved & (moves <= np.minimum(digits, SLIGHT * np.maximum(ranges, abs(old))))
    fits_the_column = ~is_short(old) & (moves <= np.fmin.reduce(digits, initial=np.inf))
    is_rounded &= fits_the_column | (is_rounded.sum() >= CONVINCING)
    return is_rounded | (moves <= LAST_DIGITS * abs(old)) & np.isfinite(old)
