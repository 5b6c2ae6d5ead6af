"""A run whose trial log is kept in a file, and which goes on from what that holds."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from sqlite3 import Connection
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.result import Result

from ..arrays import Array
from ..driver.algorithm import EngineAlgorithm
from ..driver.termination import SLOW, evaluation_budget
from ..error_state import muted
from ..evaluation.constraints.added import caps_as_given
from ..evaluation.log import BREAKS_KNOWN, Asked
from ..fill.levels import Fill
from ..front.point_sets import PointSets
from ..front.points import Points
from ..result.data import ResultData
from ..result.reporting import ReportingAlgorithm
from ..result.storage import declarations, tables
from ..result.storage.archive import Refused
from ..result.storage.layout import describe_problem
from ..result.storage.study_file import StudyFile, refusing
from ..result.studies import data_of, set_aside
from ..search.engine import Search
from ..search.options import Options

# On a budget up to this, even a quick call is saved at once. The model takes longer than a commit.
SMALL_BUDGET = 500
SET_ASIDE = "{} trials of the study lie outside today's bounds. They are kept, and not used."
NOISY_STUDY = (
    "is a study with noisy=True. Pass that again, or carry its evaluations over to another file"
    " with evaluated=load_result(path)."
)
CONSTRAINED_STUDY = (
    "is a study with known constraints, which a file cannot hold. Pass them again, or pass"
    " known_constraints=[] to go on without."
)
BARRED = "{} pending points break the known constraints, and were withdrawn."
OTHER_PROBLEM = (
    "{}. Name another file. If it is the same problem, carry its evaluations over with"
    " evaluated=load_result(path)."
)


class StoredAlgorithm(ReportingAlgorithm):
    options: Options
    engine: Search
    known_constraints: Any = None
    file: StudyFile | None = None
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
                if self.gateway.dispatcher and not self.has_next():
                    self.gateway.dispatcher.workers.close()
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
                self.gateway.stop(error)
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
        if self.file and self.gateway.n_eval >= evaluation_budget(self, 0):
            return False
        return self._stored_result is None and super().has_next()

    def _check_for_changes(self) -> None:
        if not self._checked:
            with self.working():
                super()._check_for_changes()

    def _iterate(self, infills: Population | None) -> None:
        super()._iterate(infills)
        if self.file and self._seconds_per_eval >= SLOW and self._has_certificates:
            self.file.save(self.gateway.log, self._write_front)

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
        return budget > earlier or self.gateway.n_eval < budget < earlier == np.inf

    @property
    def point_sets(self) -> PointSets:
        if (stored := self._stored_result) is None:
            return super().point_sets
        sets, added = stored.sets, self.gateway.added
        verdicts = sets.verdicts.for_the_search(added)
        return replace(sets, Y=added.extended(sets.X, sets.Y), verdicts=verdicts)

    @property
    def _has_a_result(self) -> bool:
        """A study has its table of trials before any of them is done."""
        return self.problem is not None

    def _data(self) -> ResultData:
        return self._stored_result or super()._data()

    def _fill_log(self) -> None:
        if self.file is None:
            return super()._fill_log()
        with self.file.claimed():
            self._load(self.file)
            known = self.gateway.log.n_appended
            super()._fill_log()
            self._finished = self._finished if self.gateway.log.n_appended == known else None
            self.file.write(self.gateway.log)

    def _load(self, file: StudyFile) -> None:
        gateway, variables, study = self.gateway, self.gateway.variables, file.read()
        self.inherited = self.inherited_fill = self._finished = None
        if study is None:
            facts = describe_problem(variables, gateway.added.own) | self._settings(
                gateway.log.trials.X[:0]
            )
            facts["names"] = gateway.names.saved()
            facts |= {"problem": self.problem.name(), "state": "running", "n_trials": 0}
            with file.transaction() as db:
                tables.create(db, variables, gateway.added.own, facts)
            gateway.log.store = file
            return
        with refusing(file.path):
            self._check_problem(study)
            if not gateway.names.saved():
                gateway.names = gateway.names.restored(study.facts["names"])
            # A front holds for its bounds, constraints and caps alone, and one of measurements is
            # none of estimates.
            holds = np.array_equal(study.bounds[:2], [variables.lower, variables.upper])
            holds &= self._task(study.front.X).items() <= study.facts.items()
            if count := set_aside(study.log, variables.lower, variables.upper):
                gateway.notes += (SET_ASIDE.format(count),)
            study.log.withdraw(study.log.pending_as(Asked.NO), "its process ended")
            gateway.adopt(study.log)
            gateway.log.store, pending = file, gateway.log.pending
            if gateway.region and len(
                rows := pending[~gateway.region.known.hold(gateway.log.trials.X[pending])]
            ):
                gateway.log.withdraw(rows, BREAKS_KNOWN)
                gateway.report(BARRED.format(len(rows)))
            if holds:
                self._inherit(study)
        if not holds:
            file.write(gateway.log, partial(self._drop_front, study.front[:0]))
        if list(map(tuple, study.facts["names"])) != gateway.names.saved():
            file.write(
                gateway.log, partial(tables.write_facts, facts={"names": gateway.names.saved()})
            )
        if len(study.log):  # The same seed would otherwise draw the same points again.
            draw = int(self.random_state.integers(2**32))
            self.random_state = np.random.default_rng([draw, len(study.log)])

    def _check_problem(self, study: tables.Study) -> None:
        gateway, name = self.gateway, study.facts["problem"]
        cause = declarations.difference(
            study.facts["variables"], study.bounds.shape[1], gateway.variables
        )
        if study.outputs != gateway.added.own:
            cause = "has other numbers of objectives or constraints than the problem"
        if name != self.problem.name():
            cause = cause or f"is a study of {name}, but the problem is a {self.problem.name()}"
        if cause:
            raise Refused(OTHER_PROBLEM.format(cause))
        if study.facts["noisy"] and not gateway.noisy:
            raise Refused(NOISY_STUDY)
        if study.facts["known_constraints"] and self.known_constraints is None:
            raise Refused(CONSTRAINED_STUDY)
        declarations.check_points("a trial", study.log.trials.X, gateway.variables)

    def _inherit(self, study: tables.Study) -> None:
        facts = study.facts
        certified = study.front[study.front.certified].with_added(self.gateway.added)
        certified.visited[:] = True
        self.inherited = certified if len(certified) and facts["tol"] <= self.tol else None
        if "budget" not in facts or not self._settings(study.front.X).items() <= facts.items():
            return
        if facts["state"] == "finished":
            self.gateway.variables.focus(study.bounds[2])
            self._finished = data_of(study, self.gateway.variables), float(facts["budget"])
        elif facts.get("level") and len(certified) and not self._has_more_than(facts["budget"]):
            goal, count, latticed = (int(facts[name]) for name in ("goal", "level", "latticed"))
            first = Fill.first(goal, study.outputs.n_obj, np.inf)
            self.inherited_fill = replace(first, count=count, coarse=False, latticed=bool(latticed))

    def _settings(self, front: Array) -> dict[str, Any]:
        return {"n_points": int(self.options.n_points), "tol": float(self.tol)} | self._task(front)

    def _task(self, front: Array) -> dict[str, Any]:
        """What decides which points belong to the front, besides the problem."""
        added = self.gateway.added
        return {
            "noisy": int(self.gateway.noisy),
            "at_most": caps_as_given(added.caps),
            "known_constraints": added.known and added.known.fingerprint(front),
        }

    def _save(self, with_front: bool = False) -> None:
        """The trials, and the front if it has certificates, which the trials cannot give back."""
        if self.file is None:
            return
        self.file.write(log := self.gateway.log)
        if self._finished or not (self._has_points and self.has_evaluations):
            return
        if with_front or self._has_certificates:
            self.file.write(log, self._write_front)

    @muted()
    def _write_front(self, db: Connection) -> None:
        budget, engine, data = evaluation_budget(self, 0), self.engine, self._data()
        # A limit on time or iterations holds for one run, so what it cut short stays open.
        is_capped, fill = engine.state.used > 0, engine.state.fill
        was_cut = is_capped and (engine.ended_at < np.inf or len(data.sets.notes) > 0)
        is_over = (engine.done and not was_cut) or self.gateway.n_eval >= budget
        facts = {
            "state": "finished" if is_over and self._checked else "stopped",
            "budget": float(budget),
            "message": data.message,
            "gradient": data.gradient,
            "seconds": time.time() - self.start_time,
            "map_seed": engine.map_seed if self.options.classifier else None,
            "goal": int(fill.goal),
            "level": None if fill.coarse or is_capped else int(fill.count),
            "latticed": fill.latticed,
        }
        tables.write_facts(db, facts | self._settings(data.sets.X))
        tables.write_front(db, data.sets.X, data.sets.Y, data.sets.verdicts)
        tables.write_bounds(db, data.variables)

    def _drop_front(self, none: Points, db: Connection) -> None:
        tables.write_facts(db, {"state": "running"} | self._task(none.X))
        tables.write_front(db, none.X, none.Y, none)
        tables.write_bounds(db, self.gateway.variables)

    def _history_entry(self) -> EngineAlgorithm:
        entry = super()._history_entry()
        entry.file = None
        return entry

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_working": False}
