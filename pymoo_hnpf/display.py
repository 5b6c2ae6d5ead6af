"""The table that `verbose=True` prints."""

from datetime import timedelta
from typing import Any

import numpy as np
from pymoo.util.display.column import Column
from pymoo.util.display.output import Output

from .front.spacing import span_of, widest_step
from .study.study import Study
from .trials import Origin, TrialState

NAMES = "done", "failed", "pending", "points", "certified", "largest gap", "phase", "time left"


class FrontOutput(Output):
    """pymoo's own multi-objective table would download the problem's known front."""

    def __init__(self) -> None:
        super().__init__()
        self.own = [Column(name, max(len(name), 7)) for name in NAMES]
        self.columns += self.own

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        study = algorithm.study
        sets, outputs, log = study.point_sets, study.oracle.task.outputs, study.oracle.log
        F = sets.Y[outputs.feasible(sets.Y), : outputs.n_obj]
        gap = f"{widest_step(F / span_of(F)):.2e}" if len(F) > 1 else None
        own = log.trials.state[log.trials.origin != Origin.GIVEN]
        states = np.bincount(own, minlength=len(TrialState)) + log.dropped
        counts = states[[TrialState.DONE, TrialState.FAILED, TrialState.PENDING]].tolist()
        front = len(F), int(sets.verdicts.certified.sum()), gap
        values = *counts, *front, study.engine.phase, _time_left(study)
        for column, value in zip(self.own, values, strict=True):
            column.set(value)


def _time_left(study: Study) -> str | None:
    """The time to the first limit at this run's pace, or with no limit by the engine's progress."""
    limits, engine = study.limits, study.engine
    left = limits.most_seconds - limits.elapsed
    if (n_left := limits.most_evaluations - study.oracle.budget.n_eval) < np.inf:
        left = min(left, n_left * limits.mean_seconds_per_eval)
    share = limits.share_of_rounds or (engine.progress if left == np.inf else 0)
    left = min(left, limits.elapsed * (1 - share) / share) if share else left
    if engine.done or left < 0:
        left = 0
    if left == np.inf:
        return None
    span = timedelta(seconds=round(min(left, timedelta.max.days)))
    return f"{span.days} d {span.seconds // 3600} h" if span.days else str(span)
