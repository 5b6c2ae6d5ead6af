from dataclasses import replace

import numpy as np
import pytest
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF
from pymoo_hnpf.corrector.tasks import Starts
from pymoo_hnpf.engines.search.steps import correct
from pymoo_hnpf.problems import get_problem

MIDDLE = 1 - np.sqrt(1 / 3)  # of Case IV's front, in each objective


@pytest.mark.parametrize("is_feasible", [True, False])
def test_a_lead_that_breaks_a_constraint_keeps_no_slow_task_going(is_feasible):
    """The front is full but lacks its middle, so either task would be well ahead of it."""
    state = minimize(get_problem("case4"), HNPF(20), seed=1).algorithm.study.engine.state
    points, corrector = state.front.points, state.work.corrector
    points = points[points.certified & (abs(points.F - MIDDLE).max(axis=1) > 0.2)]
    X = np.full((1, 3), MIDDLE + (1e-3 if is_feasible else -0.4))
    with np.errstate(all="ignore"):
        tasks = corrector.advance(corrector.begin(Starts.free(X, state.front.scale, 1e-6)))[1]
    tasks.age[:] = 2 * correct.STEPS_PER_ROUND
    fill = replace(state.fill, count=len(points), goal=len(points))
    work = replace(state.work, tasks=tasks)
    state = replace(state, front=state.front.holding(points), fill=fill, work=work)
    assert len(correct._without_needless_tasks(state).work.tasks) == is_feasible
