"""The result of a run: pymoo's, with certificates and ways to use the front afterwards."""

import copy
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.result import Result

from ..arrays import NEGLIGIBLE
from ..error_state import muted
from ..evaluation.calibration import calibrate_near
from ..evaluation.gateway import Gateway
from ..evaluation.gradients import Gradients
from ..evaluation.outputs import Outputs
from ..front.point_sets import PointSets
from ..front.points import Points
from ..optimality.certificate import Verdicts
from . import storage, studies, summary
from .data import ResultData
from .picking import Preference, pick
from .storage.study_file import NoStudy

# Another machine may compute an output differently by this share of its range, the default tol.
SAME_RANGE = 1e-4
SAME_SIZE = 1e-5  # It may also differ by this share of its size, 84 roundings in single precision.


class FrontResult(Result):
    """A pymoo `Result`. `certified`, `residual` and `weights` have one row per point."""

    def __init__(self, data: ResultData | None = None, repair: Any = None) -> None:
        super().__init__()
        self._data, self._repair = data, repair
        self._gradients: Gradients | None = None
        self.certified = self.residual = self.weights = self.gradient = self.classifier = None
        self.weak_X = self.weak_F = self.sample_X = self.sample_F = None
        self.success, self.message = False, "The run has not evaluated any point yet."
        if data is not None:
            self.__dict__.update(data.fields())

    @cached_property
    def evaluated(self) -> Population:
        """Each point that was evaluated or given, oldest first; under noise, each measurement."""
        return Population.empty() if self._data is None else self._data.evaluated()

    def pick(
        self, weights: Sequence[float] | None = None, at_most: Sequence[float | None] | None = None
    ) -> Individual:
        """One corrected point of the front, also between the stored ones.

        `weights` give the importance of each objective, normalised to the front's range: the
        point minimises the largest weighted objective. `at_most` caps objectives, with None for a
        free one: the point is the best on the free objectives within the caps.

        The point has `X`, `F`, `G`, `H`, `certified`, `residual` and `weights`. After a run
        with `noisy=True` it is the best of the stored ones, and nothing is evaluated.
        """
        data = self._data
        if data is None or not self.success:
            raise ValueError(f"There is no front to pick from. {self.message}")
        if self.problem is None and not data.noisy:
            raise ValueError(
                "pick() evaluates the problem, which a saved file does not hold. Open it with"
                " load_result(path, problem)."
            )
        sets, k = data.sets, data.outputs.n_obj
        preference = Preference.of(sets.Y[:, :k], weights, at_most)
        stored = replace(Points.raw(sets.X, sets.Y, k), **vars(sets.verdicts))
        if data.noisy:
            return _with_verdicts(data.points()[preference.best_of(stored.F)], stored)
        with muted():
            if self._gradients is None:
                source = data.gradient if data.gradient == "finite-difference" else "auto"
                gateway = Gateway(self.problem, repair=self._repair, algorithm=self.algorithm)
                gateway.variables = copy.copy(data.variables)
                gradients = Gradients(gateway, source)
                if gateway.is_callable:
                    calibrate_near(gradients, sets.X, np.random.default_rng(0))
                self._gradients = gradients
            self._gradients.gateway.log = self._gradients.gateway.empty_log()
            _evaluated_again(self._gradients, stored[[0, -1]], sets, with_constraints=False)
            best = pick(self._gradients, stored, preference, data.tol)
            best = _evaluated_again(self._gradients, best, sets, with_constraints=True)
        point = self._gradients.gateway.population(best.X, best.Y, best.columns())[0]
        return _with_verdicts(point, best)

    def to_frame(self) -> Any:
        """A pandas table with one row a point. See docs/reference.md for its columns."""
        if self._data is None:
            raise ValueError(f"There is nothing to tabulate. {self.message}")
        return summary.as_frame(self._data, self.opt)

    def __repr__(self) -> str:
        return summary.as_text(summary.rows(self._data, self.message, self.exec_time))

    def _repr_html_(self) -> str:
        return summary.as_html(summary.rows(self._data, self.message, self.exec_time))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one `.npz` file that `load_result` opens. See docs/reference.md."""
        if self._data is None:
            raise ValueError(f"There is nothing to save. {self.message}")
        storage.write(self._data, self.exec_time, path)


def _with_verdicts(point: Individual, verdicts: Verdicts) -> Individual:
    vars(point).update({name: point.get(name) for name in verdicts.columns()})
    return point


def _evaluated_again(
    gradients: Gradients, points: Points, sets: PointSets, with_constraints: bool
) -> Points:
    """The points with today's values, and with no certificate if a constraint has moved."""
    gateway, outputs = gradients.gateway, gradients.gateway.outputs
    if not gateway.is_callable:
        return points
    Y = gateway.evaluate_afresh(points.X)
    allowed = SAME_RANGE * np.ptp(sets.Y, axis=0) + SAME_SIZE * abs(points.Y) + NEGLIGIBLE
    same = abs(Y - points.Y) <= allowed + 10 * gradients.noise.error(points.Y)
    broken = with_constraints and not (same.all() or outputs.feasible(Y).all())
    if broken or not same[:, : outputs.n_obj].all():
        raise ValueError(
            "The problem no longer gives the stored values. Use the problem that was solved, or"
            " solve this one with HNPF(sampling=res)."
        )
    if same.all():
        return points
    return replace(points, Y=Y).judged(Verdicts.unchecked(len(Y), outputs.n_obj))


def load_result(path: str | os.PathLike[str], problem: Problem | None = None) -> FrontResult:
    """Open a saved result or a study, even a running one. Only `pick` needs the `problem`."""
    try:
        data, seconds = studies.read(path, problem)
    except NoStudy:
        data, seconds = storage.read(path, problem)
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
