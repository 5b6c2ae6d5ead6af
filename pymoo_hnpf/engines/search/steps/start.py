"""Stage 1: derives the gradients, and picks the corrector's starts with the classifier's help."""

from dataclasses import replace

import numpy as np

from ....arrays import SAMPLED_POINTS, VALUES_IN_CACHE, VALUES_PER_BATCH, Array
from ....classifier.screening import promise, screen
from ....corrector.tasks import DISTANT_STEPS, FIRM_AUGMENTATION, Starts
from ....derivatives import Mode
from ....fill.levels import Fill
from ....front.filters import pareto_filter
from ....front.points import Points
from ....front.scales import spread_of_best
from ....front.spacing import spread_out
from ....optimality.given_values import confirmed
from ....task import scattered
from ....trials import Origin
from .. import budget
from ..admission import with_earlier_certificates
from ..state import Context, Following, State

# The corrector gets this many starts, from which it shows whether they all end on one front.
STARTS = 20
WARM_STARTS = 5  # Beside a front that has been explored already, it gets this many.
# Given points are a front if this share is non-dominated; of 100 random ones, about 5% are.
FRONT_SHARE = 0.7
CHECKED = 3  # The first, the middle and the last point of a given front are evaluated again.


def batch(context: Context, state: State) -> tuple[State, bool]:
    oracle, (X, Y) = context.oracle, state.sample
    usable = ~np.isnan(Y[:, 0])
    if state.following is None:  # A path that was lost comes back here for its starts.
        context.gradients.calibrate(X[usable], Y[usable], context.rng)
        if context.gradients.mode is not Mode.NONE:
            _check_given(context, state.front.points)
        is_exact = context.gradients.mode is Mode.EXACT
        if is_exact and state.modelling is None and budget.may_follow(context):
            return replace(state, following=Following()), False
    if context.gradients.mode is not Mode.NONE and context.fill is not None:
        front = with_earlier_certificates(context, state.front)
        return replace(state, front=front, fill=context.fill, started=True), False
    given = context.options.sampling is not None and _is_a_front(context, Y)
    studied = state.n_inherited > SAMPLED_POINTS
    warm = given or studied or state.modelling is not None
    work = state.work
    if state.modelling is None or len(state.front) == 0:
        work = work.with_starts(_starts(context, X, Y, warm))
    affordable = budget.FILL_SHARE * oracle.budget.remaining / work.cost_per_point
    fill = Fill.first(context.options.n_points, oracle.task.outputs.n_obj, affordable)
    if warm:
        points = state.front.select(fill.count if state.modelling else fill.count // 2)
        work = work.with_points(points, state.front.scale)
    if state.modelling and context.gradients.mode is not Mode.NONE:  # which keeps the others
        points = replace(points, visited=np.ones(len(points), dtype=bool))
        state = replace(state, front=state.front.holding(points))
    ledger = replace(state.ledger, warm=warm)
    state = replace(state, work=work, fill=fill, ledger=ledger, planned_load=len(work))
    return replace(state, started=True), False


def _check_given(context: Context, points: Points) -> None:
    """Values that are a little too good would keep the front, and never meet a certificate."""
    points = points[context.oracle.evidence.origins_of(points.X) == Origin.GIVEN]
    places = np.linspace(0, len(points) - 1, min(len(points), CHECKED)).astype(int)
    is_checked = np.isin(np.arange(len(points)), places)
    confirmed(context.oracle, context.gradients.noise, points.X, points.Y, is_checked)


def _is_a_front(context: Context, Y: Array) -> bool:
    outputs = context.task.outputs
    F = Y[outputs.feasible(Y), : outputs.n_obj]
    return len(Y) > outputs.n_obj and pareto_filter(F).sum() > FRONT_SHARE * len(Y)


def _starts(context: Context, X: Array, Y: Array, warm: bool) -> Starts:
    """A start for each objective alone, the best of the sample, and the classifier's picks."""
    gradients, space = context.gradients, context.task.space
    k = context.task.outputs.n_obj
    affordable = budget.instalment(context) / (DISTANT_STEPS * gradients.cost)
    count = int(np.clip(affordable, k + 1, max(WARM_STARTS if warm else STARTS, 2 * k)))
    if np.isnan(Y[:, 0]).sum() > SAMPLED_POINTS:  # an enlarged sample is nearly all unusable
        rows = np.argsort(np.isnan(Y[:, 0]), kind="stable")[:SAMPLED_POINTS]
        X, Y = X[rows], Y[rows]
    X, Y, J = (X, Y, None) if warm or gradients.mode is Mode.NONE else _labelled(context, X, Y)
    labels, usable = promise(gradients, X, Y, J), ~np.isnan(Y[:, 0])
    choice = min(usable.sum(), 2 * count)
    best = np.argsort(-labels, kind="stable")[:choice]
    n_picks = max(1, (count - k) // 2) if context.device else 0
    parts = [X[best[Y[best, :k].argmin(axis=0)]]]
    parts.append(X[best][spread_out(space.unit(X[best]), count - k - n_picks)])
    if context.device and n_picks:
        parts.append(screen(space, X, labels, n_picks, context.device, context.rng))
    starts = Starts.free(np.concatenate(parts), spread_of_best(Y[usable, :k]), FIRM_AUGMENTATION)
    starts.reference[:k] = np.where(np.eye(k, dtype=bool), Y[best, :k].min(axis=0), np.inf)
    return starts


def _labelled(context: Context, X: Array, Y: Array) -> tuple[Array, Array, Array | None]:
    """The sample with Jacobians, enlarged if they are cheap; without them if they cost much."""
    gradients, oracle, space = context.gradients, context.oracle, context.task.space
    allowance = budget.instalment(context) / (2 * gradients.cost)  # the starts need one too
    # An equality enters the residual twice, and that keeps about four square matrices a point.
    size = max(Y.shape[1] * space.n_var, 4 * (2 * context.task.outputs.n_eq) ** 2)
    count = min(allowance, SAMPLED_POINTS, max(len(X), VALUES_IN_CACHE // space.n_var))
    if (count := int(min(count, VALUES_PER_BATCH // size))) < len(X):
        return X, Y, None
    more = scattered(oracle.task, space.sample(count - len(X), context.rng), context.rng)
    X, Y = np.concatenate([X, more]), np.concatenate([Y, oracle.evaluate(more, Origin.SAMPLE)])
    J, usable = np.zeros((*Y.shape, len(space.free))), ~np.isnan(Y[:, 0])
    J[usable] = gradients.jacobians(X[usable], Y[usable])
    return X, Y, J
