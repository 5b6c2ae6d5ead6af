"""The default pipeline as an engine. An iteration is one round of the step that is chosen."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...classifier.mapping import FrontMap
from ...corrector.workload import RELIABLE, Workload
from ...derivatives.supplied import Supplied
from ...evaluation.sampling import unseen_points
from ...evolution.populations import Evolution
from ...fill.levels import Fill
from ...front.caps import nearest_to_caps
from ...front.points import Front, Points, PointSets
from ...optimality.certificate import Status
from ...surrogate.estimates import estimated_sets
from ...surrogate.model import MOST_VARIABLES
from ...surrogate.proposer import expected_gain
from ...task import Task
from ...trials import Origin
from ...trials.twins import keys_of
from ..engine import Engine, Inheritance
from . import budget, screening
from .admission import (
    admit,
    with_earlier_certificates,
    with_the_archives_points,
    with_the_models_points,
)
from .policy import next_phase
from .state import Context, Following, Leg, Phase, Round, State
from .steps import correct, explore, fill, model, sample, sketch, start, switch

# The corrector calls the problem itself, but `ask` must hand out something. It gives at most this
# many of the corrector's trials, or else of evolution's offspring.
MOST_ASKED = 4
# The progress bar stands here when exploring ends, as that takes 2,000 of about 5,000 evaluations.
EXPLORED = 0.4


def _follow(context: Context, state: State) -> tuple[State, bool]:
    from .steps import follow  # Its sparse solver takes a twentieth of a small run to import.

    return follow.batch(context, state)


# These steps hand their points to the caller, through their `ask` and `tell`.
ASKING = {Phase.SAMPLE: sample, Phase.MODEL: model}
# These evaluate one batch themselves, and say whether their round has more.
BATCHES = {
    Phase.START: start.batch,
    Phase.FOLLOW: _follow,
    Phase.EXPLORE: explore.batch,
    Phase.CORRECT: correct.batch,
    Phase.SKETCH: sketch.batch,
    Phase.POLISH: explore.polish,
}
# These only change the plan, at no evaluation.
PLANS = {
    Phase.FILL: fill.plan,
    Phase.SWITCH: switch.plan,
    Phase.DENSIFY: fill.densify,
    Phase.WIND_UP: sketch.wind_up,
}
STILL_GAINING = (
    "Exploration was still improving the front when it had to stop; a larger budget such as"
    ' ("n_eval", N) may find a better one.'
)
MANY_SIDES = (
    "The problem has kinks. Where too many sides meet in one, evolution's points beat the"
    " corrector's."
)
ONE_NORM = "{} has many absolute values, as a 1-norm does, so much of the front may be missing."
SMOOTH_FORM = (
    "To make a sum of terms |a| smooth, give each a further variable t with the inequalities"
    " a - t <= 0 and -a - t <= 0, and sum the t. docs/gradients.md has an example."
)
NO_MODEL = (
    f"The model takes at most {MOST_VARIABLES} variables, so this run had none and got less from a"
    " small budget. Fix some variables, or give it exact gradients or more evaluations."
)
CUT_SHORT = (
    "Exploring was cut short, so a better front elsewhere may have been missed; a larger"
    ' budget such as ("n_eval", N) explores further.'
)


class Search(Engine):
    def __init__(self, context: Context, inheritance: Inheritance) -> None:
        fill, bookmark = None, inheritance.bookmark or {}
        if bookmark.get("level"):
            goal, count, latticed = (int(bookmark[name]) for name in ("goal", "level", "latticed"))
            first = Fill.first(goal, context.task.outputs.n_obj, np.inf)
            fill = replace(first, count=count, coarse=False, latticed=bool(latticed))
        self.context = replace(context, inherited=inheritance.certified, fill=fill)
        self.gradients, self.oracle = context.gradients, context.oracle
        self.state = _empty_state(context)
        self.phase: Phase | None = None  # what the latest iteration did
        self.has_begun = False
        self.ended_at = np.inf  # the budget, if that is what ended the run
        self.n_known = 0  # the size of the archive when the state last took it in
        self.map_seed = int(context.rng.integers(2**32))

    @property
    def done(self) -> bool:
        """A run that its budget cut short goes on when it is given a larger one."""
        finished = self.phase is not None and self.state.phase is Phase.DONE
        return finished and self.oracle.budget.limit <= self.ended_at

    @property
    def progress(self) -> float:
        state = self.state
        if not state.started:
            return 0.0
        if state.fill.coarse:
            return EXPLORED * state.ledger.staleness(self.oracle.budget.limit)
        return EXPLORED + (1 - EXPLORED) * min(1, len(state.front) / max(state.fill.goal, 1))

    @property
    def is_asking(self) -> bool:
        return self.state.phase in ASKING

    @property
    def can_certify(self) -> bool:
        return self.state.started or self.state.following is not None

    def is_finished(self, sets: PointSets) -> bool:
        """A limit on time or rounds holds for one run, so what it cut short stays open."""
        was_cut = self.state.used > 0 and (self.ended_at < np.inf or len(sets.notes) > 0)
        return self.done and not was_cut

    def bookmark(self) -> dict[str, Any]:
        fill = self.state.fill
        return {
            "map_seed": self.map_seed if self.context.device else None,
            "goal": int(fill.goal),
            "level": None if fill.coarse or self.state.used > 0 else int(fill.count),
            "latticed": fill.latticed,
        }

    def ask(
        self, count: int | None = None, within: Task | None = None
    ) -> tuple[Array, Origin | Array]:
        context, oracle = replace(self.context, within=within), self.oracle
        if not self.has_begun:
            self._begin()
        elif self.state.phase is Phase.DONE and not (count and self.done):
            first = Fill.first(context.options.n_points, oracle.task.outputs.n_obj, np.inf)
            again = Following() if self._has_followed else self.state.following
            self._decide(replace(self.state, fill=first, cut_at=None, following=again))
        elif self.state.phase is Phase.SAMPLE and sample.is_over(self.context, self.state, count):
            self.state = replace(self.state, design=self.state.design[:0])
            self._decide(sample.tell(self.context, self.state, *(A[:0] for A in self.state.sample)))
        if self.state.phase is Phase.SAMPLE:
            self.state, X = sample.ask(context, self.state, count)
            return X, Origin.SAMPLE
        if self.state.phase is Phase.MODEL or (count and self.state.modelling):
            self.state, X, origins = model.ask(context, self.state, count)
            return X, origins
        # The corrector does not wait for pending points, so it hands out its own in a batch only.
        trials = _next_trials(context, self.state)[: 0 if count else None]
        is_following = self.state.phase is Phase.FOLLOW or self._has_followed
        is_following |= (
            self.state.phase is Phase.START
            and budget.may_follow(context)
            and bool(context.options.sampling)
        )
        is_wanted = bool(count) or (context.options.explore and not is_following)
        count = count or min(MOST_ASKED, context.options.batch_size or MOST_ASKED)
        count = int(min(count, oracle.unreserved))
        if len(X := oracle.evidence.unasked(trials)[:count]):
            return X, Origin.LOCAL
        if not is_wanted:
            return X, Origin.LOCAL
        X = self.state.evolution.offspring(3 * count, self.state.front.points, context.rng).X
        X = context.rng.permutation(oracle.evidence.unasked(within.legal(X) if within else X))[
            :count
        ]
        if len(X) < count:
            X = np.concatenate([X, unseen_points(oracle, count - len(X), context.rng, within)])
        return X, Origin.EVOLUTION

    @property
    def _has_followed(self) -> bool:
        return self.state.following is not None and self.state.following.leg is Leg.ARRIVED

    def _begin(self) -> None:
        """The working ranges of the space are known only now."""
        self._decide(sample.begin(self.context, _empty_state(self.context)))
        self.has_begun = True

    def tell(self, X: Array, Y: Array, used: float) -> None:
        state = replace(self.state, used=used)
        self.phase = state.phase
        if not self.has_begun:  # It starts from the log, which holds these points.
            return self._begin()
        if step := ASKING.get(state.phase):
            return self._decide(step.tell(self.context, state, X, Y))
        level = max(min(state.fill.count, len(state.front)), 1)
        # The corrector will find the values of its own trials in the log.
        trials = set(keys_of(_next_trials(self.context, state)))
        others = np.array([key not in trials for key in keys_of(X)], dtype=bool)
        front = admit(self.context, state.front, X[others], Y[others], level)[0]
        self.state = _with_new_round(self.context, replace(state, front=front))

    def step(self) -> bool:
        state, batch = self.state, BATCHES.get(self.state.phase)
        if batch is None:
            return False
        state = replace(state, round=replace(state.round, batches=state.round.batches + 1))
        self.phase, (self.state, more) = state.phase, batch(self.context, state)
        if not more:
            self._decide(self.state)
        # The iteration that picks the starts goes on to correct them, so that it ends with a front.
        goes_on = self.state.phase in (Phase.CORRECT, Phase.FOLLOW)
        return more or (state.phase is Phase.START and goes_on)

    def _decide(self, state: State) -> None:
        self.state = state = _with_new_round(self.context, _decided(self.context, state))
        is_short = state.cut_at is not None or not state.started
        cut = is_short and not self.oracle.evidence.is_exhausted
        self.ended_at = self.oracle.budget.limit if cut else np.inf
        self.n_known = self.oracle.evidence.n_points
        if self.oracle.log.is_heavy:
            alive = self._front(state).points, state.work.tasks, state.evolution.own
            self.oracle.let_go(np.concatenate([points.X for points in alive]))

    def _front(self, state: State) -> Front:
        front = with_the_models_points(self.context, state.without_work())
        if self.oracle.evidence.n_points > self.n_known and not self.can_certify:
            front = with_the_archives_points(self.context, front)  # an interrupted batch has some
        front = with_earlier_certificates(self.context, front)
        return front.within_noise(self.context.gradients.noise.level)

    def point_sets(self) -> PointSets:
        state, outputs = self.state, self.oracle.task.outputs
        if not self.has_begun:  # The log may hold given evaluations.
            state = sample.with_the_log(self.context, state)
        model = state.modelling.proposer.model if state.modelling else None
        if self.oracle.task.noisy:
            n_points, screened = self.context.options.n_points, state.screen is not None
            return estimated_sets(self.oracle.evidence, model, screened, n_points, state.sample)
        points = self._front(state).select(self.context.options.n_points, model is not None)
        if self.gradients.roughness:  # Some may have been certified before that showed.
            points = points.copy()
            points.residual[points.certified] = np.inf
            points.status[points.certified] = Status.WRONG_GRADIENT
        strays = points[~points.certified]
        weak_X, weak_F = map(np.concatenate, zip(*state.weak, (strays.X, strays.F), strict=True))
        if len(points) == 0 and len(self.oracle.task.added.capped):
            X, Y = self.oracle.evidence.archived()
            rows = nearest_to_caps(self.oracle.task.added, Y, self.context.options.n_points)
            points = Points.raw(X[rows], Y[rows], outputs.n_obj)
        if len(points) == 0:
            own = state.evolution.own
            X, Y = map(np.concatenate, zip(state.nearest_miss, (own.X, own.Y), strict=True))
            least = outputs.least_infeasible(Y)
            points = Points.raw(X[least], Y[least], outputs.n_obj)
        weak, notes = (weak_X, weak_F), self._on_exploring() + self._on_kinks(points)
        notes += (NO_MODEL,) * budget.lacks_the_model(self.context)
        modelled = state.modelling is not None
        return PointSets(points.X, points.Y, points.verdicts(), weak, state.sample, notes, modelled)

    def expected_gain(self) -> float | None:
        if self.can_certify or not self.context.options.explore:
            return None
        modelling, evidence = self.state.modelling, self.oracle.evidence
        return expected_gain(evidence, modelling.proposer if modelling else None, self.state.screen)

    def classifier(self, sets: PointSets) -> FrontMap | None:
        if self.context.device is None:
            return None
        return FrontMap(self.oracle.task.space, sets.X, self.context.device, self.map_seed)

    def _on_kinks(self, points: Points) -> tuple[str, ...]:
        """Evolution's points are never examined, so their own status cannot name the cause."""
        work = self.state.work
        if len(columns := work.corrector.one_norms) and points.certified.mean() < RELIABLE:
            return ONE_NORM.format(self.oracle.task.name_of(int(columns[0]))), SMOOTH_FORM
        kinked = work.stalled or (work.corrector.sides.columns and self.state.cut_at is None)
        is_unchecked = (points.status == Status.UNCHECKED).any()
        return (MANY_SIDES, SMOOTH_FORM) if kinked and is_unchecked else ()

    def _on_exploring(self) -> tuple[str, ...]:
        ledger, limit = self.state.ledger, self.oracle.budget.limit
        if self.oracle.evidence.is_exhausted:
            return ("Every point has been evaluated.",)
        is_explored = self._has_followed and self.oracle.task.outputs.n_eq > 0
        if not self.context.options.explore or is_explored:
            return ()
        if not self.can_certify:  # The message then has the expected gain.
            return ()
        if ledger.is_gaining(limit):
            return (STILL_GAINING,)
        capped = limit < np.inf or self.state.used > 0 or not self.done
        stopped_early = capped or budget.has_explored_its_share(self.context, self.state)
        return (CUT_SHORT,) if stopped_early and ledger.staleness(np.inf) < 1 else ()


def _next_trials(context: Context, state: State) -> Array:
    """A few of the points that the coming round would evaluate anyway. None if their gradients
    come with their values, as the archive could then not answer for them."""
    X = np.concatenate([state.work.tasks.trial[:MOST_ASKED], state.work.queue.X[:MOST_ASKED]])
    reusable = state.phase is Phase.CORRECT and not isinstance(context.gradients.exact, Supplied)
    return X if reusable else X[:0]


def _empty_state(context: Context) -> State:
    X, Y = np.empty((0, context.task.space.n_var)), np.empty((0, context.task.outputs.size))
    front = Front.of_sample(context.task, X, Y)
    return State(
        design=X,
        sample=(X, Y),
        front=front,
        work=Workload.empty(context.gradients, context.options.tol),
        evolution=Evolution.of(context.task, context.budget.limit, X, Y),
        fill=Fill.first(context.options.n_points, context.task.outputs.n_obj, np.inf),
        round=Round(front, 0, context.budget.spent),
        nearest_miss=(X[:0], Y[:0]),
    )


def _decided(context: Context, state: State) -> State:
    """The state with the next step that evaluates, after those that only plan."""
    ledger = state.ledger
    if state.fill.coarse:
        ledger = ledger.reviewed(state.front, state.work.distant_ends, state.work.reliable)
    state = replace(state, ledger=ledger, planned=False)
    state = screening.refitted(context, state) if state.started else state
    while (phase := next_phase(context, state)) in PLANS:
        state = PLANS[phase](context, state)
    return replace(state, phase=phase)


def _with_new_round(context: Context, state: State) -> State:
    return replace(state, round=Round(state.front, len(state.work), context.budget.spent))
