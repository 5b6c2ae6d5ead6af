import numpy as np
from helpers import PARABOLAS, Made, assert_valid, distances, solve

from pymoo_hnpf.surrogate.measurements import MOST_INEQUALITIES, working_set
from pymoo_hnpf.task.outputs import Outputs


def test_the_working_set_has_the_binding_inequalities_and_all_other_outputs():
    rng, outputs = np.random.default_rng(0), Outputs(2, 1000, 3)
    Y = rng.normal(size=(40, outputs.size)) - 20
    binding = 2 + rng.choice(1000, 10, replace=False)
    Y[:, binding] += 20
    Y *= 10 ** rng.uniform(-6, 6, outputs.size)
    columns = working_set(outputs, Y, np.ones(40))
    assert {0, 1, *binding, 1002, 1003, 1004} <= set(columns)
    assert len(columns) == 5 + MOST_INEQUALITIES and (np.diff(columns) > 0).all()


def test_the_model_finds_the_one_constraint_in_a_thousand_that_binds():
    slopes = np.random.default_rng(0).normal(size=(3, 1000))

    def limits(X):
        G = np.sin(X) @ slopes - 20
        G[:, 700] = 0.5 - X[:, 1]
        return G

    res = solve(Made(G=limits, n_ieq_constr=1000), ("n_eval", 100), gradient="finite-difference")
    assert_valid(res)
    assert distances(res.F, PARABOLAS + 0.25)[1] < 0.15
