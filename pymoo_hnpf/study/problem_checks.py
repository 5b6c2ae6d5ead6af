"""What a study finds out about its problem by repeating points: whether it has changed, and whether
it is noisy. If a method returns True, the evidence has changed and the engine must restart.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..engines.engine import Plan
from ..evaluation.oracle import Oracle
from ..storage.code_prints import problem_prints
from ..surrogate.model import MOST_VARIABLES
from ..surrogate.noise import FEWEST_REPEATS, early_repeat, n_early_repeats, noisiest
from ..trials import Cause, Origin, TrialState
from ..trials.scatter import Scatter, coarse_steps, repeats_in
from ..wording import counted
from .changes import confirm_given, confirm_stored

if TYPE_CHECKING:
    from .store import StudyStore

SELDOM = 10  # With `ask(n)`, a study that goes on makes a repeat after this many other trials.
NOISE_FOUND = "Repeats show that {} is noisy, by about {:.2g}; noisy=False keeps measured values."
CHANGED_EARLY = "The problem's values changed early in the run, so it has set aside {}."


@dataclass
class ProblemChecks:
    oracle: Oracle
    plan: Plan
    store: "StudyStore | None"
    is_confirmed: bool = True  # Whether the problem is known to give the values of earlier runs.
    is_edited: bool = False  # Whether its fingerprint is new to the file, and still untested.
    has_changed: bool = False  # Whether the closing check has found other values.
    _opened_as: Sequence[str] = ()  # These were the problem's fingerprints before any call.

    def on_opening(self, has_budget: bool) -> None:
        """A fingerprint that the file does not know calls for one repeat, even past the budget.
        It waits for the first work, unless the opening itself writes or gives a finished result."""
        oracle, store = self.oracle, self.store
        if store is None or not oracle.runner.is_callable:
            return
        self._opened_as = problem_prints(oracle.runner.problem)
        self.is_confirmed = False
        self.is_edited = not store.knows(self._opened_as) or self._has_untested_trials
        if len(oracle.log) == 0 or not has_budget or store.file.due or self.plan.given:
            with closing(oracle.runner):
                self.after_an_edit()

    def after_an_edit(self) -> None:
        oracle, store = self.oracle, self.store
        if store and self.is_edited:
            with store.beside_the_search(oracle):
                self._confirm()
                self.is_edited = False
                store.vouch_for(self._opened_as)
                self.vouch()
                store.file.write(oracle.evidence)

    def before_going_on(self, count: int | None) -> None:
        """No fingerprint shows all that a problem reads, so a run that goes on repeats a point.

        A process that only asks for `count` points, or has one evaluation to make, may be one of
        many. Those would do little else if each made a repeat.
        """
        oracle = self.oracle
        if self.is_confirmed or self.has_changed or oracle.budget.remaining < 1:
            return
        since = len(oracle.log) - 1 - repeats_in(oracle.evidence).max(initial=-1)
        if since >= (SELDOM if count else int(oracle.unreserved < 2)) and oracle.unreserved >= 1:
            if self.store:
                self.store.file.write(oracle.evidence)
            self._confirm()
        self.is_confirmed = True

    def _confirm(self) -> None:
        """If the bounds or the repair rule out all trials, those are tested once they count."""
        oracle, store, is_overdue = self.oracle, self.store, self._has_untested_trials
        before = store.n_untested if store and is_overdue else np.inf
        is_tested = confirm_stored(oracle, store and store.file.path, before)
        if store and (is_overdue or (not is_tested and oracle.evidence.is_ruled_out.any())):
            store.n_untested = 0 if is_overdue else oracle.log.n_opened
            store.note({"untested": store.n_untested})
        self.is_confirmed = True

    @property
    def _has_untested_trials(self) -> bool:
        trials, rows = self.oracle.log.trials, self.oracle.evidence.rows_in(TrialState.DONE)
        ids = trials.id[rows[trials.origin[rows] != Origin.GIVEN]]
        return self.store is not None and bool((ids < self.store.n_untested).any())

    def before_using_given_values(self) -> bool:
        fewest = FEWEST_REPEATS if self.oracle.task.noisy else 1
        return self.oracle.unreserved >= fewest and not confirm_given(self.oracle)

    def after_the_end(self, has_evaluated: bool) -> None:
        if has_evaluated and self.is_confirmed:
            self.vouch()
        self.is_confirmed = False

    def vouch(self) -> None:
        if self.store and self.oracle.runner.is_callable and not self.has_changed:
            self.store.vouch_for(problem_prints(self.oracle.runner.problem, self._opened_as))

    def make_early_repeats(self, is_asking: bool) -> None:
        """An engine that `is_asking` has the first among its points, so no worker waits for it.
        Any others follow at once, unless the user does the evaluating."""
        oracle, made = self.oracle, repeats_in(self.oracle.evidence)
        follows = len(made) > 0 and not oracle.log.trials[made].by_the_user.any()
        while self._looks_for_noise and (follows or not is_asking) and oracle.unreserved >= 1:
            if len(X := early_repeat(oracle.evidence, oracle.budget.limit)) == 0:
                break
            oracle.evaluate_afresh(X)

    def heed_repeats(self, only_early: bool) -> bool:
        """Go on with estimates if the repeats show noise that matters. The corrector's own repeats
        may straddle a change, so before the closing check `only_early` ones count."""
        oracle, task, evidence = self.oracle, self.oracle.task, self.oracle.evidence
        if not self._looks_for_noise or task.space.n_var > MOST_VARIABLES:
            return False
        scatter = Scatter.of(evidence, n_early_repeats(oracle.budget.limit) if only_early else None)
        is_too_soon = len(repeats_in(evidence)) < FEWEST_REPEATS and oracle.budget.remaining >= 1
        if is_too_soon or (column := noisiest(evidence, scatter)) is None:
            return False
        repeats, trials = repeats_in(evidence), oracle.log.trials
        agree = len(repeats) >= FEWEST_REPEATS and not np.ptp(evidence.raw(repeats), axis=0).any()
        if agree and not coarse_steps(evidence)[column]:
            earlier = evidence.measured[trials.id[evidence.measured] < trials.id[repeats[0]]]
            oracle.set_aside(earlier, Cause.CHANGED)
            oracle.report(CHANGED_EARLY.format(counted(len(earlier), "evaluation")))
            return True
        oracle.go_on_with(replace(task, noisy=True))
        evidence.review()
        oracle.notes += (NOISE_FOUND.format(task.name_of(column), scatter.deviation[column]),)
        if self.store:
            self.store.note({"noisy": 1})
        return True

    @property
    def _looks_for_noise(self) -> bool:
        return self.plan.finds_noise and self.oracle.is_repeatable and not self.has_changed
