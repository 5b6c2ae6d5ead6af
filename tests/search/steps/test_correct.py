from dataclasses import replace

import pytest
from helpers import Made, solve

from pymoo_hnpf.corrector.tasks import Starts
from pymoo_hnpf.search.steps.correct import STEPS_PER_ROUND, _without_needless_tasks


@pytest.mark.parametrize(
    ("shift", "age", "full", "kept"),
    [
        (1e-3, STEPS_PER_ROUND, True, False),
        (1e-3, 2, True, True),
        (1e-3, STEPS_PER_ROUND, False, True),
        (-1e-3, STEPS_PER_ROUND, True, True),
        (0.2, STEPS_PER_ROUND, True, True),
    ],
)
def test_only_a_slow_task_just_behind_a_full_front_is_dropped(shift, age, full, kept):
    state = solve(Made()).algorithm.engine.state
    point = state.front.select(3)[1:2]
    tasks = state.work.corrector.begin(Starts.free(point.X, state.front.scale, 0))
    tasks.Y[:], tasks.age[:] = point.Y + shift, age
    fill = state.fill if full else state.fill.finer(200)
    state = replace(state, work=replace(state.work, tasks=tasks), fill=fill)
    assert len(_without_needless_tasks(state).work.tasks) == kept
