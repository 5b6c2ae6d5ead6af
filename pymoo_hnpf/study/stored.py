"""A run whose trial log is kept in a file, and which goes on from what that holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.result import Result

from ..adapter import EngineAlgorithm
from ..engines.search.engine import Search
from ..engines.search.options import Options
from ..error_state import muted
from ..fill.levels import Fill
from ..front.point_sets import PointSets
from ..front.points import Points
from ..result.data import ResultData
from ..result.reporting import ReportingAlgorithm
from .limits import SLOW, evaluation_budget

if TYPE_CHECKING:
    from ..storage.study_file import StudyFile

# On a budget up to this, even a quick call is saved at once. The model takes longer than a commit.
SMALL_BUDGET = 500


class StoredAlgorithm(ReportingAlgorithm):
    options: Options
    engine: Search
    known_constraints: Any = None
    file: "StudyFile | None" = None
    inherited: Points | None = None  # the certified points in the file
    inherited_fill: Fill | None = None
    _finished: tuple[ResultData, float] | None = None  # the result in the file, and its budget
    _is_working = False

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around all that may write to the log. The file is claimed meanwhile, and saved after."""
        if self.problem is None:
            raise ValueError("Call setup(problem) first.")
        if self._is_working:
            yield
            return
        with self._up_to_date():
            self._is_working = True
            try:
                yield
                if self.oracle.dispatcher and not self.has_next():
                    self.oracle.dispatcher.workers.close()
                self._save(with_front=not self.has_next())
            except BaseException as error:
                error.algorithm = self  # type: ignore[attr-defined]
                self._rescue(error)
                raise
            finally:
                self._is_working = False

    @contextmanager
    def _up_to_date(self) -> Iterator[None]:
        if self.file is None:
            yield
            return
        with self.file.claimed():
            if self.file.has_changed():
                with muted():
                    self._load(self.file)
                    self._rebuild()
                self._sets = self._population = self._result = None
            self.file.saves_every_call = evaluation_budget(self, 0) <= SMALL_BUDGET
            yield

    def _rescue(self, error: BaseException) -> None:
        try:
            with muted():
                self.oracle.stop(error)
        finally:
            try:
                self._sets = self._population = self._result = None
                self._save()
            except OSError as failure:
                if str(failure) != str(error):
                    error.add_note(str(failure))

    def run(self) -> Result:
        with self.working():
            return super().run()

    def has_next(self) -> bool:
        if self.file and self.oracle.n_eval >= evaluation_budget(self, 0):
            return False
        return self._stored_result is None and super().has_next()

    def _check_for_changes(self) -> None:
        if not self._checked:
            with self.working():
                super()._check_for_changes()

    def _iterate(self, infills: Population | None) -> None:
        super()._iterate(infills)
        if self.file and self._seconds_per_eval >= SLOW and self._has_certificates:
            self.file.save(self.oracle.log, self._write_front)

    @property
    def _has_certificates(self) -> bool:
        """Or has lost those in the file, which must then not stay there."""
        if not self.engine.state.started:
            return False
        return self.inherited is not None or bool(self.point_sets.verdicts.certified.any())

    @property
    def _stored_result(self) -> ResultData | None:
        """A finished study stays so until it gets more trials or a larger budget."""
        if self._finished is None or self._has_more_than(self._finished[1]):
            return None
        return self._finished[0]

    def _has_more_than(self, earlier: float) -> bool:
        """A run with no budget stops where it sees fit, so any budget with room counts as more."""
        budget = evaluation_budget(self, 0)
        return budget > earlier or self.oracle.n_eval < budget < earlier == np.inf

    @property
    def point_sets(self) -> PointSets:
        if (stored := self._stored_result) is None:
            return super().point_sets
        sets, added = stored.sets, self.oracle.added
        verdicts = sets.verdicts.for_the_search(added)
        return replace(sets, Y=added.extended(sets.X, sets.Y), verdicts=verdicts)

    @property
    def _has_a_result(self) -> bool:
        """A study has its table of trials before any of them is done."""
        return self.problem is not None

    def _data(self) -> ResultData:
        return self._stored_result or super()._data()

    def _load(self, file: "StudyFile") -> None:
        from .resuming import load

        load(self, file)

    def _write_front(self, db: Any) -> None:
        from .resuming import write_front

        write_front(self, db)

    def _fill_log(self) -> None:
        if self.file is None:
            return super()._fill_log()
        with self.file.claimed():
            self._load(self.file)
            known = self.oracle.log.n_appended
            super()._fill_log()
            self._finished = self._finished if self.oracle.log.n_appended == known else None
            self.file.write(self.oracle.log)

    def _save(self, with_front: bool = False) -> None:
        """The trials, and the front if it has certificates, which the trials cannot give back."""
        if self.file is None:
            return
        self.file.write(log := self.oracle.log)
        if self._finished or not (self._has_points and self.has_evaluations):
            return
        if with_front or self._has_certificates:
            self.file.write(log, self._write_front)

    def _history_entry(self) -> EngineAlgorithm:
        entry = super()._history_entry()
        entry.file = None
        return entry

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_working": False}
