import pickle
import random

import numpy as np
import pytest
import torch
from helpers import Made

from pymoo_hnpf.evaluation.workers.jobs import Job, Shipped, Simulator

DRAWS = {
    "generator": (np.random.default_rng(0), lambda rng: rng.random()),
    "legacy": (np.random.RandomState(0), lambda rng: rng.rand()),
    "python": (random.Random(0), lambda rng: rng.random()),
    "torch": (torch.Generator().manual_seed(0), lambda rng: torch.rand(1, generator=rng).item()),
}


def source_of(simulator):
    return simulator.problem.data["source"][0]


@pytest.mark.parametrize("kind", DRAWS)
def test_each_job_of_an_executor_draws_other_numbers(kind):
    source, draw = DRAWS[kind]
    simulator = Simulator(Made(source=[source]), None, ())
    jobs = [Shipped(Job(len, {}), simulator, None) for _ in range(5)]
    assert len({draw(source_of(pickle.loads(pickle.dumps(job)).simulator)) for job in jobs}) == 5
