"""The result of a run: pymoo's, with certificates and ways to use the front afterwards."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result

from ..arrays import Array, FilePath, one_blas_thread
from ..checks import require
from ..derivatives import Gradients
from ..derivatives.calibration import calibrate_near
from ..error_state import muted
from ..evaluation.oracle import Oracle
from ..evaluation.populations import make_population, population_of
from ..evaluation.repeats import ProblemChanged, find_change
from ..evaluation.runner import Runner
from ..front.points import Points
from ..optimality.certificate import Verdicts
from ..storage.contents import ResultData
from ..tables.observations import is_table
from ..task import Outputs
from ..trials import Cause, History, TrialLog, TrialState
from ..trials.twins import keys_of
from . import summary

if TYPE_CHECKING:
    from .insight import Insight, Validation

# Another machine may compute an output differently by this share of its range, the default tol.
SAME_RANGE = 1e-4


class FrontResult(Result):
    """A pymoo `Result`. Its certificates, `weights` and `multipliers` have a row for each point."""

    def __init__(self, data: ResultData) -> None:
        super().__init__()
        self._data = data
        self._gradients: Gradients | None = None
        self.certified = self.residual = self.weights = self.multipliers = None
        self.__dict__.update(data.fields())

    @cached_property
    def evaluated(self) -> Population:
        """Each point that was evaluated or given, oldest first; under noise, each measurement."""
        return self._data.evaluated()

    @property
    def _partial(self) -> Population:
        """The trials that have some of their results, which go on with `evaluated=res`."""
        history, task = self._data.history, self._data.task
        own = history.trials[history.partial]
        marks, further = {"partial": own.id >= 0}, list(map(history.further.get, own.id.tolist()))
        return make_population(task.space, task.added.own, own.X, own.Y, marks, further)

    @property
    def _repeats(self) -> Population:
        """The evaluations that only confirmed a listed one, which go on with it too."""
        history, task = self._data.history, self._data.task
        own, listed = np.delete(np.arange(len(history.trials)), history.listed), history.evaluations
        trials, known = history.trials[own], set(keys_of(np.c_[listed.X, listed.Y]))
        confirms = [key in known for key in keys_of(np.c_[trials.X, trials.Y])]
        trials = trials[(trials.state == TrialState.DONE) & np.array(confirms, dtype=bool)]
        return make_population(task.space, task.added.own, trials.X, trials.Y, {})

    def pick(self, weights: Any = None, at_most: Any = None, at_least: Any = None) -> Individual:
        """One corrected point of the front, also between the stored ones.

        `weights` give the importance of each objective, normalised to the front's range: the
        point minimises the largest weighted objective. `at_most` caps minimised objectives and
        `at_least` maximised ones: the point is the best on the free objectives within the caps.
        Each is a dict by name, or a list with None for a free objective.

        The point has `X`, `F`, `G`, `H`, `certified`, `residual` and `weights`. What is evaluated
        for it joins the trials. After a study that lived on the model, or whose rules a file could
        not hold, it is the best of the stored points.
        """
        from .picking import Preference, pick

        data = self._data
        if not data.outputs.feasible(data.sets.Y).any():
            raise ValueError(f"There is no front to pick from. {self.message}")
        study = getattr(self.algorithm, "study", None)
        is_final = data.task.noisy or data.history.lived_on_the_model or not data.is_within_caps
        is_final |= data.task.space.is_listed
        # Without the run's own rules, no new point is safe to try.
        is_final |= not study.can_lend if study else data.is_guarded or data.task.lacks_known
        if self.problem is None and not is_final:
            raise ValueError(
                "pick() evaluates the problem, which a saved file does not hold. Open it with"
                " load_result(path, problem)."
            )
        stored, preference = data.front, Preference.of(data, weights, at_most, at_least)
        if is_final or not (runner := Runner(self.problem, data.task.space)).is_callable:
            return _with_verdicts(
                data.points()[preference.best_of(data.minimised(stored.Y))], stored
            )
        gradients = self._gradients
        oracle = gradients.oracle if gradients else Oracle(data.task.uncapped(), runner)
        with muted(), self._logging(oracle, study):
            n_opened, stored = oracle.log.n_opened, stored.with_added(oracle.task.added)
            gradients = self._gradients = gradients or _calibrated(oracle, data)
            _confirm(gradients, stored[[0, -1]], stored, n_opened)
            best = pick(gradients, stored, preference, data.tol)
            _confirm(gradients, best, stored, n_opened)
        columns = best.for_the_problem(oracle.task.added).columns()
        return _with_verdicts(population_of(oracle.evidence, best.X, best.Y, columns)[0], best)

    @contextmanager
    def _logging(self, oracle: Oracle, study: Any) -> Iterator[None]:
        """What the oracle evaluates joins this result's trials, and those of its study if any."""
        oracle.resume(oracle.task, TrialLog.empty(oracle.task))
        try:
            with study.lending(oracle) if study else nullcontext():
                yield
        finally:
            history = History.of((study.oracle if study else oracle).evidence)
            history = history if study else self._data.history.followed_by(history)
            self._data = replace(self._data, history=history)
            self.__dict__.pop("evaluated", None)

    def predict(self, X: Any, outputs: str = "F") -> tuple[Array, Array]:
        """The mean and the deviation of the `outputs`, "F", "G" or "H", by a model of the trials.

        `X` holds points in the problem's form, or is a pandas table with a column for each
        variable. Both results have a row for each point. The problem is not called.
        """
        space, keys = self._data.task.space, list(self._data.outputs.counts)
        require("outputs", outputs, outputs in keys, f"one of this problem's, {keys}")
        if is_table(X):
            from ..tables import sheets

            X = sheets.settings(X, self._data.task)
        else:
            X = space.encode([p.X for p in X] if isinstance(X, Population) else X)
        with muted():
            return self._insight.predictor(outputs)(X)

    def validate(self) -> "Validation":
        """How well that model predicts evaluations that were left out: `r2` and `covered`."""
        with muted(), one_blas_thread():
            return self._insight.validation

    def importance(self) -> Array:
        """[objective, variable]: the variable's share of all the effects on that objective.

        An objective that the model cannot predict gets NaN, and a warning.
        """
        with muted(), one_blas_thread():
            shares = self._insight.importance.copy()
        for complaint in filter(None, self._insight.complaints):
            warnings.warn(f"{complaint}, so its shares are NaN.", stacklevel=2)
        return shares

    @property
    def expected_gain(self) -> float:
        """The share of the hypervolume that 20 more evaluations are expected to add, or NaN."""
        with muted():
            return self._insight.expected_gain

    @cached_property
    def _insight(self) -> "Insight":
        from .insight import Insight

        return Insight(self._data)

    def to_frame(self, part: str = "front") -> Any:
        """A pandas table of the "front", of all "trials", or of the "pending" ones, as a plan."""
        from . import frames

        return frames.as_frame(self._data, part)

    def to_html(self, path: FilePath) -> None:
        """Write one page, which works offline, to browse the front and choose a design from it."""
        from . import page

        with muted():
            page.write(self._data, self._insight, path)

    def __repr__(self) -> str:
        return summary.as_text(summary.rows(self._data, self.exec_time))

    def _repr_html_(self) -> str:
        return summary.as_html(summary.rows(self._data, self.exec_time))

    def save(self, path: FilePath) -> None:
        """Write the result to one `.npz` file that `load_result` opens."""
        from ..storage import layout

        layout.write(self._data, self.exec_time, path)


def _with_verdicts(point: Individual, verdicts: Verdicts) -> Individual:
    vars(point).update({name: point.get(name) for name in verdicts.columns()})
    return point


def _calibrated(oracle: Oracle, data: ResultData) -> Gradients:
    source = data.gradient if data.gradient == "finite-difference" else "auto"
    calibrate_near(gradients := Gradients(oracle, source), data.sets.X, np.random.default_rng(0))
    return gradients


def _confirm(gradients: Gradients, points: Points, stored: Points, n_opened: int) -> None:
    """If the problem has changed, the trials after the first `n_opened` are set aside."""
    oracle = gradients.oracle
    slack = SAME_RANGE * np.ptp(stored.Y, axis=0) + 10 * gradients.noise.error(points.Y)
    if change := find_change(oracle, points.X, points.Y, slack, oracle.runner.is_guarded):
        oracle.set_aside_since(n_opened, Cause.CHANGED)
        raise ProblemChanged(
            f"The problem no longer gives the stored values: {change.described(oracle.task)}. Use"
            " the problem that was solved, or solve this one with HNPF(sampling=res)."
        )


def load_result(path: FilePath, problem: Problem | None = None) -> FrontResult:
    """Open a saved result or a study, even a running one. Only `pick` needs the `problem`."""
    from ..storage import layout
    from ..storage.study_file import NoStudy
    from . import studies

    try:
        data, seconds = studies.read(path, problem)
    except NoStudy:
        data, seconds = layout.read(path, problem)
    if problem is not None and Outputs.of(problem) != data.outputs:
        raise ValueError(
            f"{os.fspath(path)} was saved from a problem with other numbers of objectives or"
            " constraints. Pass the problem that was solved, or none."
        )
    res = FrontResult(data)
    res.problem, res.exec_time = problem, seconds
    if res.X is not None:
        res.opt = res.pop = data.points()
    return res
