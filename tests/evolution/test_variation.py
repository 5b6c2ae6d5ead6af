import numpy as np
import pytest
from helpers import Made
from pymoo.core.variable import Choice, Integer, Real

from pymoo_hnpf.evolution.variation import Operator, crossed, transferred, varied
from pymoo_hnpf.task.space import Space

KINDS = {"t": Real(bounds=(0, 1)), "n": Integer(bounds=(0, 50)), "m": Choice(options=list("abcd"))}
VARIABLES = Space.of(Made(vars=KINDS))


def test_crossover_keeps_the_mean_and_never_blends_options():
    A, B = (np.tile(x, (20_000, 1)) for x in ([0.2, 10, 0], [0.6, 30, 3]))
    children = crossed(VARIABLES, A, B, np.random.default_rng(0))
    assert set(children[:, 2]) == {0, 3}
    assert children[:, 0].mean() == pytest.approx(0.75 * 0.2 + 0.25 * 0.6, abs=0.005)


def test_a_mutation_moves_one_variable_or_two_and_a_discrete_one_by_whole_steps():
    parents = np.tile([0.5, 25, 1.0], (3000, 1))
    X = varied(VARIABLES, Operator.MUTATION, parents, parents, np.random.default_rng(0))
    assert (X[:, 1] == np.rint(X[:, 1])).all() and set(X[:, 2]) == {0, 1, 2, 3}
    assert (X != parents).sum(axis=1).max() == 2 and (X != parents).any(axis=1).mean() > 0.95


@pytest.mark.parametrize("operator", Operator)
def test_no_operator_invents_an_option_or_edits_its_parents(operator):
    rng = np.random.default_rng(0)
    parents, mates = VARIABLES.sample(500, rng), VARIABLES.sample(500, rng)
    before = parents.copy()
    X = varied(VARIABLES, operator, parents, mates, rng)
    assert set(X[:, 2]) == {0, 1, 2, 3} and (X != parents).any() and (parents == before).all()


def test_a_transfer_keeps_the_count_and_the_bounds():
    rng, variables = np.random.default_rng(0), Space.of(Made(n_var=12, xl=0, xu=2, vtype=int))
    before = rng.integers(3, size=(500, 12)).astype(float)
    after = transferred(variables, before, rng)
    assert (after.sum(axis=1) == before.sum(axis=1)).all() and set(after.flat) == {0, 1, 2}
    assert (abs(after - before).sum(axis=1) == 2).all()
