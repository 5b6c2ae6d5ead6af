"""Advances the corrector's tasks, then certifies those that ended and merges them in."""

from dataclasses import replace

import numpy as np

from ...corrector.tasks import Tasks
from ...front.points import Points
from ...front.spacing import distance_to, even_spacing, is_a_curve
from ...optimality import certificate
from ...optimality.certificate import Status
from .. import budget
from ..state import Context, State

# Past this many steps, or below this share of the round's tasks, the slow ones that are left go on
# beside the next round's, so that they hold up nothing.
STEPS_PER_ROUND, STRAGGLER_SHARE = 8, 0.2
# Beyond these sizes of the front, new points share their parents' curvature to bound the memory.
HESSIAN_POINTS, HESSIAN_VALUES = 2000, 3_000_000
STALLED_STEP = 3  # ordinary ones take as long as a step among many sides
TIE = 1e-12  # a point may tie with the raw start that it replaces, so it counts as a hair better


def batch(context: Context, state: State) -> tuple[State, bool]:
    work, this = state.work, state.round
    stragglers = this.batches > STEPS_PER_ROUND or len(work) <= STRAGGLER_SHARE * this.workload
    more = len(work.queue) > 0 or not stragglers
    evaluations = budget.for_corrector(context, state)
    stuck = work.affordable(evaluations) == 0
    if more and not stuck and 2 * work.n_ended < work.corrector.capacity:
        return replace(state, work=work.advanced(state.front, evaluations)), True
    state = _settled(context, state)
    if more and not stuck:
        return state, True
    state = state.without_work() if more else state
    if not state.fill.coarse:  # exploring is over, so there is nothing left to share
        return _without_needless_tasks(state), False
    spent = context.gateway.spent - this.spent
    steps = this.batches * (STALLED_STEP if state.work.stalled else 1)
    ledger = state.ledger.corrected(spent, steps, this.front, state.front)
    return replace(state, ledger=ledger), False


def _without_needless_tasks(state: State) -> State:
    """On a full front, a slow task that creeps along among certified points has nothing to add."""
    front, tasks, k = state.front, state.work.tasks, len(state.front.spread)
    slow = tasks.age >= STEPS_PER_ROUND
    if not (state.fill.is_last and slow.any() and front.points.certified.sum() >= state.fill.count):
        return state
    F, spacing = tasks.Y[slow, :k], even_spacing(state.fill.count, 2 if is_a_curve(front.P) else k)
    near = distance_to(F / front.scale, front.P[front.points.certified]) < spacing
    slow[slow] = near & (front.lead_of(F, front.scale) <= 0)
    return replace(state, work=replace(state.work, tasks=tasks[~slow]))


def _settled(context: Context, state: State) -> State:
    if not state.work.ended:
        return state
    ended, outputs = state.work.corrector.joined(state.work.ended), context.gateway.outputs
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
    keep_own = len(front) < min(HESSIAN_POINTS, HESSIAN_VALUES / corrector.size)
    points = corrector.points(ended, keep_own)
    rows = np.flatnonzero(front.admits(points.F - TIE * front.scale))
    rows = context.gateway.affordable(rows, certificate.COST)
    weak = ended.converged | np.isin(np.arange(len(ended)), rows)
    state = state.with_weak(points.X[weak], points.F[weak])
    points, J, hints = points[rows], ended.J[rows], corrector.sides.across(ended)[rows]
    had_ridges = context.gradients.has_ridges
    points = points.judged(
        certificate.judge(
            context.gradients, points.X, points.Y, J, corrector.tol, context.rng, hints
        )
    )
    if context.gradients.has_ridges and not had_ridges:
        front = front.holding(_without_certificates(front.points))
    state = replace(state, work=state.work.having_judged(points.certified))
    state, points = _with_gradients_reviewed(context, state, points, J)
    return replace(state, front=front.merged(points))


def _without_certificates(points: Points) -> Points:
    """Those given before a ridge showed may have missed it, so their points are corrected again."""
    rows, points = np.flatnonzero(points.certified), points[np.arange(len(points))]
    points[rows] = Points.raw(points.X[rows], points.Y[rows], points.F.shape[1])
    return points


def _with_gradients_reviewed(
    context: Context, state: State, points: Points, J: np.ndarray
) -> tuple[State, Points]:
    """Gradients that disagree with the function are either wrong or beside a kink."""
    wrong = points.status == Status.WRONG_GRADIENT
    if not wrong.any():
        return state, points
    first = wrong.argmax()
    if context.gradients.distrust(points.X[first], points.Y[first], J[first], context.rng):
        return replace(state, work=state.work.restarted()), replace(points, visited=~wrong)
    status = np.where(wrong, np.int8(Status.NOT_SMOOTH), points.status)
    return state, replace(points, status=status)
