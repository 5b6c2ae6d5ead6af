import moocore
import numpy as np
import pytest

from pymoo_hnpf.front.coverage import PREFERENCE, covering, regret, shortfall
from pymoo_hnpf.front.spacing import thin


def bulge(count, seed):
    """Points of a convex surface, whose flanks are flat."""
    directions = abs(np.random.default_rng(seed).normal(size=(count, 3)))
    return (1 - directions / np.linalg.norm(directions, axis=1, keepdims=True)) ** 2


def test_the_shortfall_is_the_distance_of_igd_plus():
    P, targets = np.random.default_rng(0).random((2, 30, 4))
    assert shortfall(P, targets).min(axis=0).mean() == pytest.approx(moocore.igd_plus(P, targets))


@pytest.mark.parametrize("seed", range(3))
def test_the_covering_is_the_greedy_one(seed):
    P, preferred = bulge(80, seed), np.arange(80) % 3 == 0
    costs, rows = regret(P, P), list(P.argmin(axis=0))
    while len(rows) < 20:
        saved = [costs[rows].min(0).sum() - costs[[*rows, i]].min(0).sum() for i in range(80)]
        rows.append(np.argmax(saved * np.where(preferred, PREFERENCE, 1)))
    assert sorted(covering(P, 20, preferred)) == sorted(rows)


def test_a_larger_pool_gives_no_worse_a_choice():
    front, errors = bulge(3000, 9), []
    for P in bulge(80, 0), bulge(1200, 0):
        errors.append(moocore.igd_plus(P[covering(P, 40, np.zeros(len(P), bool))], front))
    assert errors[1] < errors[0] and errors[1] < 0.8 * moocore.igd_plus(P[thin(P, 40)], front)
