import copy
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import Made

from pymoo_hnpf.evaluation.workers.jobs import Job, Shipped, Simulator

NOISE = {
    "generator": (np.random.default_rng(0), lambda rng: rng.random()),
    "spawned": (np.random.default_rng(0), lambda rng: rng.spawn(1)[0].random()),
    "legacy": (np.random.RandomState(0), lambda rng: rng.rand()),
    "python": (random.Random(0), lambda rng: rng.random()),
    "torch": (torch.Generator().manual_seed(0), lambda rng: torch.rand(1, generator=rng).item()),
}


def draw(simulator):
    return simulator.problem.data["draw"](simulator.problem.data)


def drawn_by_two_workers(function, rng, changes=False):
    problem, values = Made(rng=rng, draw=function), []
    for _ in range(2):
        with ThreadPoolExecutor(1) as worker:
            for _ in range(4):
                problem.rows += changes
                job = pickle.dumps(Shipped(Job(draw, {}), Simulator(problem, None, ()), None))
                values.append(worker.submit(pickle.loads(job)).result().result())
    return values


@pytest.mark.parametrize("changes", [False, True])
@pytest.mark.parametrize("kind", NOISE)
def test_only_each_workers_first_job_can_repeat_a_draw(kind, changes):
    rng, function = NOISE[kind]
    assert len(set(drawn_by_two_workers(lambda data: function(data["rng"]), rng, changes))) >= 7


@pytest.mark.parametrize(
    "function",
    [
        lambda data: copy.deepcopy(data["rng"]).random(),
        lambda data: data.get("kept") or data.setdefault("kept", data["rng"].random()),
    ],
)
def test_fixed_data_from_a_generator_stays_the_same_everywhere(function):
    assert len(set(drawn_by_two_workers(function, np.random.default_rng(0)))) == 1
