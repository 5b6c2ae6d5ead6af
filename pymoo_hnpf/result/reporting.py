"""Turns the state of a run into its result."""

import time
from dataclasses import replace

from ..adapter import EngineAlgorithm
from ..error_state import muted
from .data import ResultData
from .message import message
from .result import FrontResult


class ReportingAlgorithm(EngineAlgorithm):
    def result(self) -> FrontResult:
        self._check_if_certified()
        if self._result is None:
            self._result = self._build_result()
        res = self._result
        res.start_time, res.end_time = self.start_time, time.time()
        res.exec_time = res.end_time - (self.start_time or res.end_time)
        res.archive, res.history = self.archive, self.history
        return res

    @property
    def _has_a_result(self) -> bool:
        return self.has_evaluations

    @muted()
    def _build_result(self) -> FrontResult:
        res = FrontResult(self._data() if self._has_a_result else None, self.repair)
        res.problem, res.algorithm, res.data, res.pop = self.problem, self, self.data, self.pop
        res.opt = None if res.X is None else self.opt
        return res

    def _data(self) -> ResultData:
        sets, oracle = self.point_sets, self.oracle
        text = message(sets, self.gradients, self.engine.done, self.termination.has_terminated())
        if not (self.return_least_infeasible or oracle.added.feasible(sets.Y).any()):
            sets = replace(sets, X=sets.X[:0], Y=sets.Y[:0], verdicts=sets.verdicts[:0])
        classifier = self.engine.classifier(sets) if len(sets.X) else None
        return ResultData.of(oracle, sets, classifier, self.gradients.name, text, self.tol)
