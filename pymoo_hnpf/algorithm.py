"""HNPF as a pymoo algorithm."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from .adapter import StudyAlgorithm
from .arrays import FilePath
from .checks import DEFAULT_TOL, MAX_POINTS, check_count, checked_catch, checked_storage
from .classifier.devices import classifier_device
from .derivatives import Gradients
from .engines.engine import Engine, Inheritance, Plan
from .engines.search.engine import Search
from .engines.search.state import Context, Options
from .evaluation.given import checked_sampling
from .evaluation.oracle import Oracle
from .evaluation.populations import to_ask
from .evaluation.runner import Runner
from .evaluation.workers.pool import Workers
from .evaluation.workers.runner import WorkerRunner
from .study.limits import Limits
from .study.study import Study
from .surrogate.model import MOST_VARIABLES
from .tables.sources import CandidateTable, Source
from .task import Declared, Names, Outputs, PymooOperator, Space, Task, checked_names
from .trials import Asked

if TYPE_CHECKING:
    from .tools.others import PaperHNPF

LEAST_TO_FOLLOW = 180  # It covers the first sample, the gradients' SMALLEST_BUDGET and the repeats.


class HNPF(StudyAlgorithm):
    """Finds a dense, even Pareto front, and certifies its points as optimal to first order.

    It stops by itself; a pymoo termination is a cap that it plans within. Under a small cap the
    front is whole, and few of its points or none are certified.

    Args:
        n_points: The most points to return.
        tol: The largest Fritz-John residual of a certified point. The residual has no unit.
        gradient: "auto" takes the first of "supplied", "torch", "autograd" and "finite-difference"
            that works and agrees with the function. Naming one forces it.
        sampling: The first points: an array, a `Population`, a `Result` or a pymoo `Sampling`.
            Another algorithm's front makes a warm start.
        explore: False says that the problem is smooth and has one front. The run then only follows
            that, from `sampling` or a few starts, with no evolution and no model.
        classifier: Whether to train the classifier.
        device: Where the classifier runs. "auto" takes CUDA, then MPS, and else NumPy.
        repair: A pymoo `Repair`, applied to every point before it is evaluated.
        batch_size: How many points are evaluated together, or are in flight with `workers`.
        evaluated: A table or its file, a `Population` or a `Result`. Its values cost no budget.
        storage: The path of an SQLite file that keeps every evaluation. A run goes on from what it
            holds.
        workers: A number of local processes, or a `concurrent.futures.Executor`.
        timeout: The seconds after which an evaluation is ended and counts as failed.
        catch: Types of exception that count as a failed evaluation, and do not end the run.
        noisy: Whether a point gives other values each time. `res.F` then holds estimates. By
            default a repeat decides, if the problem can be called. False keeps the measured values.
        names: A dict such as `{"x1": "Resin (g)", "f1": "Cost"}`, for tables, messages and plots.
        known_constraints: SciPy's `LinearConstraint` or `NonlinearConstraint`, or a list of them.
            They are not counted, and the problem is never called outside an inequality.
        maximize: The objectives to raise. Here and below, a name serves as well as a key like "f1".
        at_most: Caps on minimised objectives, as a dict or a list with None for a free one. Only
            the part of the front within them is sought.
        at_least: The same for maximised objectives.
        log: The variables that are searched by their logarithm.
        steps: A dict such as `{"x1": 0.05}`. Such a variable goes in steps from its lower bound.
        only_if: A dict such as `{"degree": {"kernel": ["poly"]}}`. Otherwise "degree" is inactive.
        candidates: A table, its file or an array. Only its rows are evaluated.
        **kwargs: pymoo's own, such as `seed`, `callback` or `return_least_infeasible`.
    """

    def __init__(
        self,
        n_points: int = 1000,
        *,
        tol: float = DEFAULT_TOL,
        gradient: str = "auto",
        sampling: Any = None,
        explore: bool = True,
        classifier: bool = True,
        device: Any = "auto",
        repair: Any = None,
        batch_size: int | None = None,
        evaluated: Any = None,
        storage: FilePath | None = None,
        workers: int | Executor | None = None,
        timeout: float | None = None,
        catch: Any = (),
        noisy: bool | None = None,
        names: Mapping[Any, str] | None = None,
        known_constraints: Any = None,
        maximize: Sequence[Any] | None = None,
        at_most: Sequence[float | None] | Mapping[Any, float] | None = None,
        at_least: Sequence[float | None] | Mapping[Any, float] | None = None,
        log: Sequence[Any] | None = None,
        steps: Mapping[Any, float] | None = None,
        only_if: Mapping[Any, Mapping[Any, Any]] | None = None,
        candidates: Any = None,
        **kwargs: Any,
    ) -> None:
        sampling = checked_sampling(sampling)
        search = n_points, tol, gradient, sampling, classifier, device, batch_size
        self.options = Options(*search, noisy, explore)
        super().__init__(gradient, tol, sampling, repair, **kwargs)
        self.given, self.catch = Source.given(evaluated), checked_catch(catch)
        self._storage, self._workers = None if storage is None else checked_storage(storage), None
        if known_constraints is not None:
            from .task.known import checked_constraints

            known_constraints = checked_constraints(known_constraints)
        table = None if candidates is None else CandidateTable.of(candidates)
        options = maximize, at_most, at_least, log, steps, only_if, table, known_constraints
        self.declared = Declared(checked_names(names), *options, noisy=bool(noisy))
        if workers is not None or timeout is not None:
            self._workers = Workers(workers, timeout, batch_size)

    @staticmethod
    def paper(**kwargs: Any) -> "PaperHNPF":
        """The published protocol, which has no corrector. See docs/reference/tools.md."""
        from .tools.others import PaperHNPF

        return PaperHNPF(**kwargs)

    def ask(self, n: int | None = None, fixed: Mapping[Any, Any] | None = None) -> Population:
        """`n` new points, or as many as the budget has room for. They are pending until told.

        With `fixed`, such as `{"Humidity": 40}`, they are the best designs for those settings.
        Without `n`, a batch of the search's own size, of which `tell` withdraws what it leaves out.
        """
        if n is not None or fixed is not None:
            check_count("n", n, MAX_POINTS)
        return self.infill(n, fixed)

    @property
    def pending(self) -> Population:
        """The points that were asked for, and have been neither told nor withdrawn."""
        if (study := self._caught_up()) is None:
            return Population.empty()
        trials = study.oracle.log.trials[study.oracle.log.pending]
        return to_ask(study.oracle.task, trials.X[trials.asked != Asked.NO])

    def withdraw(self, points: Any) -> None:
        """Give up pending points, which returns their part of the budget."""
        points = Population.create(points) if isinstance(points, Individual) else points
        X = [point.X for point in points] if isinstance(points, Population) else points
        with self._working() as study:
            if len(X):
                study.withdraw(study.oracle.task.space.encode(X, "points"))

    def save(self) -> None:
        """Write to the study's file what an error has left in memory alone."""
        with self._working():
            pass

    @property
    def workers(self) -> Workers | None:
        return self._workers

    @workers.setter
    def workers(self, executor: Executor) -> None:
        """A pickle of the algorithm does not hold its `Executor`, so that is set again here."""
        if self._workers is None or self._workers.is_local or not isinstance(executor, Executor):
            raise ValueError("Only an Executor can be set again. Pass workers= to HNPF(...).")
        self._workers.executor = executor

    def _make_study(self, space: Space, own: Outputs, repair: PymooOperator | None) -> Study:
        options, workers, store = self.options, self._workers, None
        if self._storage:
            from .study.store import StudyStore

            store = StudyStore(self._storage)
        if options.noisy and space.n_var > MOST_VARIABLES:
            raise ValueError(
                f"noisy=True needs a model, which takes at most {MOST_VARIABLES} variables; the"
                f" problem has {space.n_var}. Average several measurements in the problem instead."
            )
        calls = self.problem, space, self.evaluator, self, self.catch, options.batch_size
        runner = WorkerRunner(workers, *calls) if workers else Runner(*calls)
        if not (options.explore or runner.is_callable):
            raise ValueError(
                "explore=False needs a problem with an _evaluate. Leave the option out."
            )
        if not options.explore and Limits(self).most_evaluations < LEAST_TO_FOLLOW:
            raise ValueError(
                f"explore=False needs a budget of at least {LEAST_TO_FOLLOW}, as checking the"
                " gradients takes half of that. Raise the budget, or leave the option out."
            )
        declared = self._inheriting(replace(self.declared, repair=repair), space, own)
        plan = Plan(
            space, own, declared, self._make_engine, self.gradient, self.tol, options.n_points
        )
        plan = replace(plan, sampling=options.sampling, given=self.given, takes_any_point=True)
        insists = options.noisy is not None and not options.noisy
        plan = replace(plan, finds_noise=options.noisy is None, insists_on_measurements=insists)
        # A stored study gets its task when its file has been read.
        oracle = (
            Oracle(Task.of(space, own), runner, store.file)
            if store
            else Oracle(plan.task(), runner)
        )
        return Study(oracle, plan, Limits(self, options.explore), self.random_state, store)

    def _inheriting(self, declared: Declared, space: Space, own: Outputs) -> Declared:
        """A result in `evaluated=` brings along its names and options, unless others are given."""
        if (earlier := self.given.task if self.given else None) is None:
            return declared
        keys = Names.of(space, own).keys
        inherited = {key: name for key, name in earlier.names.as_dict.items() if key in keys}
        declared = replace(declared, names=declared.names or inherited)
        names = Names.of(space, own, declared.names)
        names.check_against(earlier.names.as_dict, "the result in evaluated=")
        if earlier.names.keys != keys:
            return declared
        from .storage import declared_options

        saved = declared_options.describe(earlier)
        saved.pop("at_least", None)
        return declared_options.recalled(declared, saved, earlier.space, names)

    def _make_engine(self, gradients: Gradients, inheritance: Inheritance) -> Engine:
        device = classifier_device(self.options.device) if self.options.classifier else None
        is_timed = Limits(self).most_seconds < np.inf
        context = Context(gradients, self.options, device, self.random_state, is_timed)
        return Search(context, inheritance)
