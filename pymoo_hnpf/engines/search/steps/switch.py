"""Changes discrete variables, and has the continuous ones corrected before the change is judged.

Evolution judges a change as it lands. Under a balance, or any other tight coupling, that is nearly
always infeasible or worse, however good the new setting could be.
"""

from dataclasses import replace

import numpy as np

from ....arrays import Array
from ....corrector.tasks import FIRM_AUGMENTATION, MILD_AUGMENTATION, Starts
from ....derivatives import Mode
from ....evolution.variation import switched
from ....front.points import Front
from .. import budget
from ..ledger import NOTABLE
from ..state import Context, State, Switching

TRIES_PER_VARIABLE = 8  # The tries end after this many fruitless ones for each discrete variable.
ROUND_TRIES = 40  # A round has at most this many tries, and at least this many are made in all.
ENDS_SHARE = 0.4  # This share of the tries minimises one objective from its end of the front.


def pays(context: Context, state: State) -> bool:
    count = context.task.space.discrete.sum()
    patient = state.switching.fruitless < max(ROUND_TRIES, TRIES_PER_VARIABLE * count)
    possible = count > 0 and context.gradients.mode is not Mode.NONE and state.fill.coarse
    return bool(possible and patient and budget.leaves_room_to_explore(context, state))


def plan(context: Context, state: State) -> State:
    affordable = budget.instalment(context) / state.work.cost_per_point
    count = int(np.clip(affordable, context.task.outputs.n_obj + 1, ROUND_TRIES))
    front, before = state.front, state.switching
    starts = (_from_front if len(front) else _least_infeasible)(context, state, count)
    gained = len(front) > 0 and (before.front is None or _has_gained(before.front, front))
    tried = before.tried | set(_settings(context, starts.X))
    fruitless = 0 if gained else before.fruitless + count
    switching = Switching(front if len(front) else None, fruitless, tried)
    work = state.work.with_starts(starts)
    return replace(state, work=work, switching=switching, planned_load=len(work), planned=True)


def _has_gained(old: Front, new: Front) -> bool:
    longer = (old.points.F.min(axis=0) - new.points.F.min(axis=0)) / new.scale
    return max(old.dominance_margin(new.points.F, new.scale).max(), longer.max()) > NOTABLE


def _from_front(context: Context, state: State, count: int) -> Starts:
    front, rng, k = state.front, context.rng, context.task.outputs.n_obj
    alone = np.where(rng.random(count) < ENDS_SHARE, rng.integers(k, size=count), -1)
    ends = front.points.F.argmin(axis=0)
    parents = np.where(alone >= 0, ends[alone], rng.integers(len(front), size=count))
    F = front.points.F[parents]
    reference = np.where((alone[:, None] < 0) | (alone[:, None] == np.arange(k)), F, np.inf)
    X = switched(front.space, front.points.X[parents], rng)
    return Starts.of(X, reference, front.scale, 0, MILD_AUGMENTATION, distant=True)


def _least_infeasible(context: Context, state: State, count: int) -> Starts:
    """Those of the population as they are, or changed if their setting has had its try."""
    X = np.concatenate([state.nearest_miss[0], state.evolution.own.X])
    X = X[np.arange(count) % len(X)]
    settings = _settings(context, X)
    known = [key in state.switching.tried or key in settings[:i] for i, key in enumerate(settings)]
    X[known] = switched(context.task.space, X[known], context.rng)
    return Starts.free(X, state.front.scale, FIRM_AUGMENTATION)


def _settings(context: Context, X: Array) -> list[bytes]:
    return [row.tobytes() for row in X[:, context.task.space.discrete] + 0.0]
