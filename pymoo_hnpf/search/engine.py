"""The default pipeline as an engine. An iteration is one round of the step that is chosen."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..classifier.network import Classifier
from ..classifier.screening import map_front
from ..corrector.workload import Workload
from ..evaluation.sampling import first_points, sample_size, usable_sample
from ..evolution.populations import Evolution
from ..fill.levels import Fill
from ..front.point_sets import PointSets
from ..front.points import Front, Points
from . import budget
from .admission import admit
from .policy import POLICY, choose
from .situation import Situation
from .state import Context, Phase, Round, State
from .steps import polish, start

# The corrector calls the problem itself, but `ask` must hand out something: a few offspring.
MOST_ASKED, ASKED_SHARE = 10, 0.002
# How the progress bar is divided: up to the first starts, up to the end of exploring.
STARTED, EXPLORED = 0.05, 0.4
BATCHES = {Phase.START: start.batch} | {rule.phase: rule.batch for rule in POLICY if rule.batch}
STILL_GAINING = (
    "Exploration was still improving the front when it had to stop; a larger budget such as"
    ' ("n_eval", N) may find a better one.'
)
CUT_SHORT = (
    "A cap on the run cut exploring short, so a better front elsewhere may have been missed; a"
    ' larger budget such as ("n_eval", N) explores further.'
)


class Search:
    state: State

    def __init__(self, context: Context) -> None:
        self.context, self.function = context, context.function
        self.phase = Phase.SAMPLE  # what the latest iteration did
        self.map_seed = int(context.rng.integers(2**32))

    @property
    def done(self) -> bool:
        """A run that its budget cut short goes on when it is given a larger one."""
        if self.phase is Phase.SAMPLE or self.state.phase is not Phase.DONE:
            return False
        return self.state.cut_at is None or self.function.budget <= self.state.cut_at

    @property
    def progress(self) -> float:
        if self.phase is Phase.SAMPLE:
            return 0.0
        state = self.state
        if state.fill.coarse:
            return STARTED + (EXPLORED - STARTED) * state.ledger.staleness(self.function.budget)
        return EXPLORED + (1 - EXPLORED) * min(1, len(state.front) / max(state.fill.goal, 1))

    def ask(self) -> Array:
        function, rng = self.function, self.context.rng
        if self.phase is Phase.SAMPLE:
            return first_points(function, self.context.options.sampling, sample_size(function), rng)
        count = int(min(MOST_ASKED, function.remaining, 1 + ASKED_SHARE * function.budget))
        return self.state.evolution.offspring(count, self.state.front.points, rng).X

    def tell(self, X: Array, Y: Array, used: float) -> None:
        context = self.context
        if self.phase is Phase.SAMPLE:
            state = _first_state(context, *usable_sample(self.function, X, Y, context.rng))
        else:
            level = min(self.state.fill.count, len(self.state.front))
            front = admit(context, self.state.front, X, Y, max(level, 1))[0]
            state = replace(self.state, front=front, used=used)
        if state.phase is Phase.DONE:
            fill = Fill.first(context.options.n_points, self.function.outputs.n_obj, np.inf)
            state = _decided(context, replace(state, fill=fill, cut_at=None))
        self.state, self.phase = _with_new_round(context, state), state.phase

    def step(self) -> bool:
        state, context = self.state, self.context
        if state.phase is Phase.DONE:
            return False
        state = replace(state, round=replace(state.round, batches=state.round.batches + 1))
        self.phase, (after, more) = state.phase, BATCHES[state.phase](context, state)
        self.state = after if more else _with_new_round(context, _decided(context, after))
        if not more and self.function.extras:
            alive = self.state.front.points, self.state.work.tasks, self.state.evolution.own
            self.function.keep_extras_of(np.concatenate([points.X for points in alive]))
        # The first iteration goes on to correct its starts, so that it ends with a front.
        return more or (state.phase is Phase.START and self.state.phase is Phase.CORRECT)

    def point_sets(self) -> PointSets:
        state, outputs = self.state, self.function.outputs
        front = state.without_work().front.within_noise(self.context.gradients.noise.level)
        points = front.select(self.context.options.n_points)
        strays = points[~points.certified]
        weak_X, weak_F = map(np.concatenate, zip(*state.weak, (strays.X, strays.F), strict=True))
        if len(points) == 0:
            own = state.evolution.own
            X, Y = map(np.concatenate, zip(state.nearest_miss, (own.X, own.Y), strict=True))
            least = outputs.least_infeasible(Y)
            points = Points.raw(X[least], Y[least], outputs.n_obj)
        weak, notes = (weak_X, weak_F), self._on_exploring()
        return PointSets(points.X, points.Y, points.verdicts(), weak, state.sample, notes)

    def classifier(self, sets: PointSets) -> Classifier | None:
        if self.context.device is None:
            return None
        rng = np.random.default_rng(self.map_seed)
        return map_front(self.function.variables, sets.X, self.context.device, rng)

    def _on_exploring(self) -> tuple[str, ...]:
        ledger, limit = self.state.ledger, self.function.budget
        if ledger.is_gaining(limit):
            return (STILL_GAINING,)
        capped = limit < np.inf or self.state.used > 0 or not self.done
        stopped_early = capped or ledger.exploring.spent >= budget.MOST_EXPLORING
        return (CUT_SHORT,) if stopped_early and ledger.staleness(np.inf) < 1 else ()


def _first_state(context: Context, X: Array, Y: Array) -> State:
    function, front = context.function, Front.of_sample(context.function, X, Y)
    return State(
        sample=(X, Y),
        front=front,
        work=Workload.empty(context.gradients, context.options.tol),
        evolution=Evolution.of(function, X, Y),
        fill=Fill.first(context.options.n_points, function.outputs.n_obj, np.inf),
        round=Round(front, 0, function.spent),
        nearest_miss=(X[:0], Y[:0]),
    )


def _decided(context: Context, state: State) -> State:
    """The state with the next step that evaluates, after those that only plan."""
    ledger = state.ledger.reviewed(state.front, state.work.far_ends, state.work.reliable)
    state = replace(state, ledger=ledger, planned=False)
    while (rule := choose(Situation.of(context, state, polish.pays(context, state)))).plan:
        state = rule.plan(context, state)
    return replace(state, phase=rule.phase)


def _with_new_round(context: Context, state: State) -> State:
    return replace(state, round=Round(state.front, len(state.work), context.function.spent))
