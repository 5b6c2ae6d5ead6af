import numpy as np
from helpers import declared

from pymoo_hnpf.evaluation.gateway import Gateway
from pymoo_hnpf.evaluation.log import Origin
from pymoo_hnpf.front.points import Front
from pymoo_hnpf.models.proposer import Proposer


def test_mutations_repeat_the_steps_between_good_points():
    """The good points lie in two basins a tenth apart. Blind steps have that length once in 40."""
    gateway, rng = Gateway(declared(n_var=2, xl=0, xu=1)), np.random.default_rng(0)
    good = 0.4 + 0.1 * rng.integers(2, size=(50, 2)) + rng.normal(0, 1e-4, (50, 2))
    X, values = np.r_[good, rng.random((50, 2))], np.arange(100.0)
    Y = np.column_stack([values, values])
    gateway.complete(gateway.submit(X, Origin.MODEL), Y)
    mutants = Proposer(X[:0], 10).mutations(gateway, Front.of_sample(gateway, X, Y), 1000, rng)
    steps = abs(mutants - X[0]).max(axis=1)
    assert 0.3 < np.mean(abs(steps - 0.1) < 0.005) < 0.7 and steps.max() > 0.4
