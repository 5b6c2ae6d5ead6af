"""Advances the corrector's tasks, then certifies those that ended and merges them in."""

from dataclasses import replace

import numpy as np

from ....arrays import COMPARED_POINTS, ROUNDING, SINGLE_ROUNDING, dot
from ....corrector.tasks import Tasks
from ....front.points import Points
from ....optimality import certificate
from ....optimality.certificate import Status
from .. import budget
from ..admission import uncertified
from ..ledger import NOTABLE
from ..state import Context, State

# A round ends after this many steps. Its slow tasks go on beside those of the next round.
STEPS_PER_ROUND = 8
STRAGGLER_SHARE = 0.25  # It ends sooner when no more than this share of its tasks are left.
STALLED_STEP = 3  # A step along a kink with many sides takes as long as this many ordinary ones.


def batch(context: Context, state: State) -> tuple[State, bool]:
    work, this = state.work, state.round
    stragglers = this.batches > STEPS_PER_ROUND or len(work) <= STRAGGLER_SHARE * this.workload
    more = len(work.queue) > 0 or not stragglers
    evaluations = budget.for_corrector(context, state)
    stuck = work.affordable(evaluations) == 0
    if more and not stuck and 2 * work.n_ended < work.corrector.capacity:
        return replace(state, work=work.advanced(evaluations)), True
    state = _settled(context, state)
    if more and not stuck:
        return state, True
    state = state.without_work() if more else state
    if not state.fill.coarse:  # exploring is over, so there is nothing left to share
        return _without_needless_tasks(state), False
    steps = this.batches * (STALLED_STEP if state.work.stalled else 1)
    ledger = state.ledger.corrected(context.budget.spent - this.spent, steps)
    return replace(state, ledger=ledger), False


def _without_needless_tasks(state: State) -> State:
    """Once the front is full, a slow task goes on only if it is well ahead, or past an end."""
    front, work, tasks = state.front, state.work, state.work.tasks
    if not (state.fill.is_last and front.points.certified.sum() >= state.fill.count):
        return state
    # An infeasible task has yet to pay for its lead.
    debt = dot(tasks.penalty, work.corrector.outputs.excess(tasks.Y))
    F = tasks.Y[:, : len(front.scale)] + debt[:, None] * tasks.scale
    ahead = front.epsilon_of(F, front.scale) > NOTABLE
    if not work.corrector.sides.columns:  # At a flat end, a long way gains next to nothing.
        ends = front.points.F[front.points.certified].min(axis=0)
        ahead |= (F < ends - SINGLE_ROUNDING * front.scale).any(axis=1)
    kept = ahead | (tasks.age < STEPS_PER_ROUND)
    return replace(state, work=replace(work, tasks=tasks[kept]))


def _settled(context: Context, state: State) -> State:
    if not state.work.ended:
        return state
    ended, outputs = state.work.corrector.joined(state.work.ended), context.task.outputs
    state = replace(state, work=replace(state.work.having_ended(ended), ended=()))
    feasible = outputs.feasible(ended.Y)
    if feasible.any():
        return _certified(context, state, ended if feasible.all() else ended[feasible])
    X, Y = map(np.concatenate, zip(state.nearest_miss, (ended.X, ended.Y), strict=True))
    least = outputs.least_infeasible(Y)
    return replace(state, nearest_miss=(X[least], Y[least]))


def _certified(context: Context, state: State, ended: Tasks) -> State:
    """Only the points that the front will take are worth a certificate."""
    front, corrector = state.front, state.work.corrector
    # On a large front, new points share their parents' curvature, which bounds the memory.
    keep_own = len(front) < min(COMPARED_POINTS, corrector.capacity)
    points = corrector.points(ended, keep_own)
    # A point may tie with the start that it replaces, so it counts as a hair better.
    rows = np.flatnonzero(front.admits(points.F - ROUNDING * front.scale))
    rows = context.budget.affordable(rows, certificate.COST)
    weak = ended.converged | np.isin(np.arange(len(ended)), rows)
    state = replace(state, weak=(*state.weak, (points.X[weak], points.F[weak])))
    points, J, hints = points[rows], ended.J[rows], corrector.sides.across(ended)[rows]
    could_mislead = context.gradients.can_mislead
    gradients, rng = context.gradients, context.rng
    verdicts = certificate.judge(gradients, points.X, points.Y, J, corrector.tol, rng, hints)
    points = points.judged(verdicts)
    if context.gradients.can_mislead and not could_mislead:
        front = front.holding(uncertified(front.points))
    state = replace(state, work=state.work.having_judged(points.certified))
    state, points = _with_gradients_reviewed(context, state, points, J)
    return replace(state, front=front.merged(points))


def _with_gradients_reviewed(
    context: Context, state: State, points: Points, J: np.ndarray
) -> tuple[State, Points]:
    """Gradients that disagree with the function are either wrong or beside a kink."""
    wrong = points.status == Status.WRONG_GRADIENT
    if context.gradients.roughness or not wrong.any():
        return state, points
    first = wrong.argmax()
    if context.gradients.distrust(points.X[first], points.Y[first], J[first], context.rng):
        return replace(state, work=state.work.restarted()), replace(points, visited=~wrong)
    status = np.where(wrong, np.int8(Status.NOT_SMOOTH), points.status)
    return state, replace(points, status=status)
