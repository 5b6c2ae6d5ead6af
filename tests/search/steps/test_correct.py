from dataclasses import replace

import numpy as np
import pytest
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF
from pymoo_hnpf.corrector.tasks import Starts
from pymoo_hnpf.problems import get_problem
from pymoo_hnpf.search.steps import correct


@pytest.fixture
def search():
    """One that has ended with a full front on an eighth of a sphere."""
    return minimize(get_problem("case4"), HNPF(20), seed=1).algorithm.engine


def tasks_at(search, X):
    corrector, scale = search.state.work.corrector, search.state.front.scale
    with np.errstate(all="ignore"):
        _, going, ended = corrector.advance(corrector.begin(Starts.free(X, scale, 1e-6)))
    return corrector.joined([going, *ended])


@pytest.mark.parametrize("is_certified", [True, False])
def test_no_evaluation_goes_to_certify_a_point_again(search, is_certified):
    front, gateway = search.state.front, search.gateway
    points = front.points[front.points.certified & (front.points.F > 0.1).all(axis=1)]
    ended = tasks_at(search, points.X[:1])
    state = replace(search.state, front=front.holding(points if is_certified else points[1:]))
    before = gateway.n_eval
    with np.errstate(all="ignore"):
        after = correct._certified(search.context, state, ended).front
    assert (gateway.n_eval == before) == is_certified
    assert len(after) == len(points) and after.points.certified.all()


@pytest.mark.parametrize("is_feasible", [True, False])
def test_a_lead_that_breaks_a_constraint_keeps_no_slow_task_going(search, is_feasible):
    """The front lacks the ground around both tasks, so either would be well ahead of it."""
    state, middle = search.state, 1 - np.sqrt(1 / 3)
    points = state.front.points
    points = points[points.certified & (abs(points.F - middle).max(axis=1) > 0.2)]
    tasks = tasks_at(search, np.full((1, 3), middle + (1e-3 if is_feasible else -0.4)))
    tasks.age[:] = 2 * correct.STEPS_PER_ROUND
    fill = replace(state.fill, count=len(points), goal=len(points))
    work = replace(state.work, tasks=tasks)
    state = replace(state, front=state.front.holding(points), fill=fill, work=work)
    assert len(correct._without_needless_tasks(state).work.tasks) == is_feasible
