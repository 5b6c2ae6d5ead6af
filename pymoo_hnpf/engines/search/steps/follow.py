"""Follows the front from end to end, a few points in each batch, and certifies them as it goes.

A path that is lost leaves its points to the corrector and the fill, which handle pieces and kinks.
"""

from dataclasses import replace

import numpy as np

from ....arrays import VALUES_PER_BATCH, Array, running_mean
from ....continuation.newton import Iterate, Newton
from ....continuation.path import COARSE, COARSE_POINTS, ROUGH, WARM_STEPS, Path, aim_of, visit_ends
from ....evaluation.given import GivenPoints
from ....front.points import Points
from ....optimality import certificate
from ....optimality.certificate import Status
from ....surrogate.measurements import constraint_units
from ..admission import admit, uncertified
from ..ledger import NOTABLE
from ..state import Context, Following, Leg, State

POINTS_PER_BATCH = 10  # An interruption repeats the work on this many points at most.
BATCHES_PER_ROUND = 5
# A path is taken to spend this many evaluations by its start and by its end. The certificates'
# thorough looks get a share of that, and so are spread along it.
USUAL_CALLS = 600, 2000
# Under equalities, exploring solves for both ends and a point between them from random starts.
ROUNDS_OF_RESTARTS = 8  # One start then lies in each eighth of every variable's range.
RESTART_CALLS = 1500  # No further round begins after this many calls.
COSTLY_EQUALITIES = 20  # This many equalities halve that, as each step then takes longer.
BEYOND = 0.01  # A point extends the front if it passes an end by this share of the range.
MOST_PATHS = 3  # Each restart that beats the front begins another path, up to this many in all.


def batch(context: Context, state: State) -> tuple[State, bool]:
    own = state.following
    assert own is not None
    state = LEGS[own.leg](context, state, own)
    if context.gradients.can_mislead:  # The certificates so far may have been misled.
        state = _lost(replace(state, front=state.front.holding(uncertified(state.front.points))))
    goes_on = state.following is not None and state.following.leg is own.leg is Leg.FINE
    return state, goes_on and state.round.batches < BATCHES_PER_ROUND


def _ends(context: Context, state: State, own: Following) -> State:
    newton = Newton(context.gradients, context.options.tol)
    starts = _starts(context, state) if own.start is None else np.array([own.start] * 2)
    if (path := Path.between_ends(newton, starts, aim_of(newton), context.rng)) is None:
        if len(context.task.added.capped) and len(state.front) == 0:
            visit_ends(newton, starts, context.rng)
        return _lost(state)
    ends = _judged(context, list(path.ends), COARSE_POINTS * own.calls_per_point, progress=0)
    own = replace(own, leg=Leg.COARSE, path=path, points=ends, n_paths=own.n_paths + 1)
    return replace(state, front=state.front.merged(ends), following=own)


def _n_walked(context: Context) -> int:
    """A single point is to be a compromise, so the walk takes both ends and one between them."""
    return 3 if context.options.n_points == 1 else context.options.n_points


def _starts(context: Context, state: State) -> Array:
    """For each objective, the best of the least infeasible points. The user's come first."""
    outputs, front = context.task.outputs, state.front.points
    X, Y = (front.X, front.Y) if len(front) else state.sample
    rows = context.oracle.evidence.find(_given_points(context))
    given, values = context.oracle.evidence.at(rows[rows >= 0])
    X, Y = (X, Y) if np.isnan(values).all() or state.n_inherited else (given, values)
    X, Y = X[~np.isnan(Y[:, 0])], Y[~np.isnan(Y[:, 0])]
    violation = outputs.violation(Y) @ (1 / constraint_units(outputs, Y))
    return X[[np.lexsort((Y[:, i], violation))[0] for i in range(2)]]


def _given_points(context: Context) -> Array:
    task, given = context.task, context.options.sampling
    if not isinstance(given, GivenPoints):
        return np.empty((0, task.space.n_var))
    return task.legal(task.space.encode(given.X, "sampling"))


def _coarse(context: Context, state: State, own: Following) -> State:
    assert own.path is not None
    path, X, found = own.path, [own.path.ends[0].x], [own.path.ends[0].Y]
    count = COARSE_POINTS * (_n_walked(context) > 2)
    for level in np.linspace(-1, 1, count + 2)[1:-1]:
        if (walked := path.reached(level, max(COARSE, aim_of(path.newton)))) is None:
            break
        path, X, found = walked, [*X, walked.last.x], [*found, walked.last.Y]
    state = replace(state, front=state.front.merged(Points.raw(np.array(X), np.array(found), 2)))
    if len(found) <= count:
        return _lost(state)
    outline = path.scaled(np.array([*found, path.ends[1].Y])[:, :2])
    n_left = _n_walked(context) - 2
    own = replace(own, leg=Leg.FINE, path=path.at_its_start(), outline=outline, n_left=n_left)
    return replace(state, following=own)


def _fine(context: Context, state: State, own: Following) -> State:
    """On a short budget the points are rough, and then fewer."""
    assert own.path is not None and own.points is not None
    path, budget, found = own.path, context.budget, list[Iterate]()
    size = np.clip(VALUES_PER_BATCH // 8 // path.last.J.size, 1, POINTS_PER_BATCH)
    n_left, each, is_short, is_lost = own.n_left, own.calls_per_point, own.is_short, False
    while len(found) < size and (count := int(min(n_left, budget.remaining / each - 1))) > 0:
        is_ample = budget.remaining >= count * (each + certificate.COST)
        error, before = aim_of(path.newton), budget.spent
        level = path.next_level(own.outline, count + 1)
        walked = path.continued(level, error if is_ample else max(error, ROUGH))
        is_short |= not is_ample
        if is_lost := walked is None:
            break
        path, n_left = walked or path, count - 1
        each = running_mean(each, np.array([budget.spent - before] * 3))
        found.append(path.last)
    progress = 1 - n_left / _n_walked(context)
    points = _judged(context, found, n_left * each, progress) if found else own.points[:0]
    own = replace(own, path=path, points=Points.join([own.points, points]), n_left=n_left)
    own = replace(own, calls_per_point=each, is_short=is_short or (n_left > 0 and not found))
    state = replace(state, front=state.front.merged(points), following=own)
    if is_lost and budget.remaining >= WARM_STEPS:
        return _lost(state)
    return _arrived(context, state, own) if is_lost or n_left == 0 or not found else state


def _arrived(context: Context, state: State, own: Following) -> State:
    """The even points replace the earlier ones, but for those that beat them or fill a gap."""
    assert own.points is not None
    is_short = own.is_short or len(own.points) < _n_walked(context)
    others, even = state.front.points, state.front.holding(own.points[:0]).merged(own.points)
    kept = admit(context, even, others.X, others.Y, len(even))[0].points
    is_kept = np.isin(others.F[:, 0], kept.F[:, 0]) & ~np.isin(others.F[:, 0], even.points.F[:, 0])
    is_kept |= is_short  # Too few points replace none, as those of an earlier run may be more.
    restarts = context.options.explore and context.task.outputs.n_eq > 0
    own = replace(own, leg=Leg.RESTARTS if restarts else Leg.ARRIVED)
    state = replace(state, front=even.merged(others[is_kept]), following=own, started=True)
    cut_at = context.budget.limit if is_short else None
    return replace(state, work=replace(state.work, certified_share=1.0), cut_at=cut_at)


def _restarts(context: Context, state: State, own: Following) -> State:
    """Evolution's offspring would miss the equalities, which these solves keep to."""
    assert own.path is not None
    task, front, before = context.task, state.front, context.budget.spent
    allowance = RESTART_CALLS / (1 + task.outputs.n_eq / COSTLY_EQUALITIES)
    given = _given_points(context)[:ROUNDS_OF_RESTARTS]
    starts = np.concatenate([given, task.space.latin_hypercube(ROUNDS_OF_RESTARTS, context.rng)])
    for i, x in enumerate(starts):
        if i > len(given) and context.budget.spent - before > allowance:
            break
        for level in -1, context.rng.uniform(-1, 1), 1:
            if (point := own.path.from_elsewhere(x, level)) is None:
                continue
            found = Points.raw(point.x[None], point.Y[None], 2)
            beats = front.dominance_margin(found.F, front.scale) > NOTABLE
            if beats or (found.F < front.points.F.min(axis=0) - BEYOND * front.scale).any():
                front = front.merged(found)
                if own.n_paths < MOST_PATHS:
                    again = Following(start=point.x, n_paths=own.n_paths)
                    return replace(state, front=front, following=again)
    return replace(state, front=front, following=replace(own, leg=Leg.ARRIVED))


def _lost(state: State) -> State:
    return replace(state, following=Following(Leg.LOST), started=False)


def _judged(context: Context, found: list[Iterate], kept: float, progress: float) -> Points:
    """Certificates may not take the evaluations that are `kept` for the rest of the walk."""
    newton = Newton(context.gradients, context.options.tol)
    context.gradients.usual_run = int(np.interp(progress, [0, 1], USUAL_CALLS))
    with context.budget.sparing(int(kept)):
        points = _with_verdicts(context, found)
        # Along steep constraints, a certificate asks for more than the walk's own test does.
        is_near = (points.status == Status.NOT_STATIONARY) & (points.residual < ROUGH)
        if len(rows := np.flatnonzero(is_near)):
            points[rows] = _with_verdicts(context, [newton.polished(found[i]) for i in rows])
    return points


def _with_verdicts(context: Context, found: list[Iterate]) -> Points:
    X, Y, errors = (np.array([getattr(p, name) for p in found]) for name in ("x", "Y", "error"))
    points, tol = Points.raw(X, Y, 2), context.options.tol
    points.visited[:], points.status[:] = True, Status.NOT_STATIONARY
    points.status[(errors < ROUGH) & (context.budget.limit < np.inf)] = Status.UNCHECKED
    if len(rows := np.flatnonzero((errors <= tol) | (context.gradients.roughness > 0))):
        J, guess = (np.array([getattr(found[i], n) for i in rows]) for n in ("J", "multipliers"))
        known = context.gradients, X[rows], Y[rows], J, tol, context.rng
        points[rows] = points[rows].judged(certificate.judge(*known, guess=guess))
    return points


LEGS = {Leg.ENDS: _ends, Leg.COARSE: _coarse, Leg.FINE: _fine, Leg.RESTARTS: _restarts}
