import numpy as np
import pytest
from helpers import Made
from pymoo.core.variable import Choice, Integer, Real

from pymoo_hnpf.evaluation.variables import Variables
from pymoo_hnpf.evolution.variation import crossed, hopped, mutated, transferred

KINDS = {"t": Real(bounds=(0, 1)), "n": Integer(bounds=(0, 50)), "m": Choice(options=list("abcd"))}
VARIABLES = Variables(Made(vars=KINDS))


def test_crossover_keeps_the_mean_and_never_blends_options():
    A, B = (np.tile(x, (20_000, 1)) for x in ([0.2, 10, 0], [0.6, 30, 3]))
    children = crossed(VARIABLES, A, B, np.random.default_rng(0))
    assert set(children[:, 2]) == {0, 3}
    assert children[:, 0].mean() == pytest.approx(0.75 * 0.2 + 0.25 * 0.6, abs=0.005)


@pytest.mark.parametrize(
    "vary", [mutated, lambda variables, X, rng: hopped(variables, X, 1e-4, np.empty(0), rng)]
)
def test_a_discrete_variable_that_is_picked_moves_by_whole_steps(vary):
    X = vary(VARIABLES, np.tile([0.5, 25, 1.0], (3000, 1)), np.random.default_rng(0))
    assert (X[:, 1] == np.rint(X[:, 1])).all() and set(X[:, 2]) == {0, 1, 2, 3}
    assert 0.3 < (X != [0.5, 25, 1]).mean() < 0.42


def test_a_transfer_keeps_the_count_and_the_bounds():
    rng, variables = np.random.default_rng(0), Variables(Made(n_var=12, xl=0, xu=2, vtype=int))
    before = rng.integers(3, size=(500, 12)).astype(float)
    after = transferred(variables, before, rng)
    assert (after.sum(axis=1) == before.sum(axis=1)).all() and set(after.flat) == {0, 1, 2}
    assert (abs(after - before).sum(axis=1) == 2).all()
