from dataclasses import replace

import numpy as np
from helpers import Made, solve

from pymoo_hnpf.corrector.tasks import Starts
from pymoo_hnpf.engines.search.steps.explore import polish


def test_polishing_leaves_no_unfinished_task_to_join_the_result_later():
    engine = solve(Made()).algorithm.study.engine
    state, context = engine.state, engine.context
    work = state.work.with_starts(Starts.free(np.ones((1, 3)), state.front.scale, 0.1))
    state = replace(state, work=work.advanced(100))
    assert len(state.work.in_flight()) > 0
    assert len(polish(context, state)[0].work.in_flight()) == 0
