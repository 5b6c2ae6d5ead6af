"""Mixed and discrete problems, against SciPy's milp and enumeration."""

from itertools import combinations, product

import numpy as np
from helpers import Made, assert_valid, non_dominated, solve
from pymoo.core.variable import Binary, Real
from scipy.optimize import Bounds, LinearConstraint, milp

UNITS, DEMAND = 5, 2.4
FIXED, COST, EMISSION = np.random.default_rng(3).uniform(0.2, 1, (3, UNITS))


def commitment():
    """Units that are off, or on with an output from 0.3 to 1, and together meet a demand."""

    def parts(X):
        on, level = (np.array([[x[f"{k}{i}"] for i in range(UNITS)] for x in X]) for k in "up")
        return on.astype(float), on * level

    def objectives(X):
        on, output = parts(X)
        return np.column_stack([on @ FIXED + output @ COST, output @ EMISSION])

    kinds = {f"u{i}": Binary() for i in range(UNITS)}
    kinds |= {f"p{i}": Real(bounds=(0.3, 1)) for i in range(UNITS)}
    return Made(objectives, H=lambda X: parts(X)[1].sum(axis=1) - DEMAND, vars=kinds)


def least_by_milp(weights):
    one, zero = np.eye(UNITS), np.zeros(UNITS)
    constraints = [
        LinearConstraint(np.c_[-0.3 * one, one], lb=0),
        LinearConstraint(np.c_[-one, one], ub=0),
        LinearConstraint(np.r_[zero, zero + 1], DEMAND, DEMAND),
    ]
    prices = weights @ np.array([np.r_[FIXED, COST], np.r_[zero, EMISSION]])
    whole = np.r_[zero + 1, zero]
    return milp(prices, constraints=constraints, integrality=whole, bounds=Bounds(0, 1)).fun


def test_unit_commitment_reaches_both_ends_and_the_hull_between():
    res = solve(commitment())
    assert res.success and res.certified.mean() > 0.9
    for share in np.linspace(0, 1, 5):
        weights = np.array([share, 1 - share])
        assert -1e-5 < (res.F @ weights).min() - least_by_milp(weights) < 5e-3


def bits(F, n_var, **kwargs):
    return Made(F, n_var=n_var, xl=0, xu=1, vtype=bool, **kwargs)


def test_a_fixed_count_is_kept_while_the_front_is_found():
    prices = np.random.default_rng(1).random((24, 2))
    res = solve(bits(lambda X: X @ prices, 24, H=lambda X: X.sum(axis=1) - 4.0), ("n_eval", 4000))
    assert_valid(res)
    every = prices[list(combinations(range(24), 4))].sum(axis=1)
    every = every[every[:, 0].argsort()]
    front = every[every[:, 1] == np.minimum.accumulate(every[:, 1])]
    assert (abs(front[:, None] - res.F).max(axis=2).min(axis=1) < 1e-9).mean() >= 0.9


def test_a_small_space_is_enumerated_once():
    def objectives(X):
        seen.extend(map(bytes, np.asarray(X, dtype=bool)))
        return X @ prices

    seen, prices = [], np.random.default_rng(2).random((8, 2)) * [1, -1]
    res = solve(bits(objectives, 8), n_points=256)
    every = np.array(list(product([0, 1], repeat=8))) @ prices
    np.testing.assert_allclose(np.sort(res.F, axis=0), np.sort(every[non_dominated(every)], axis=0))
    assert len(seen) - len(set(seen)) <= 20  # the closing check that the problem has not changed
