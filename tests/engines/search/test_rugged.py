"""Landscapes on which local steps alone fail."""

import moocore
import numpy as np
import pytest
from helpers import PARABOLAS, Made, T, assert_covers, distances, parabolas, solve
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.repair import Repair
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.optimize import minimize
from pymoo.problems import get_problem

SQUARE_ROOT = np.column_stack([T**2, 1 - T])


def test_local_fronts_are_escaped():
    assert_covers(solve(get_problem("zdt4")), SQUARE_ROOT)


def test_a_tiny_feasible_region_is_found():
    problem = Made(G=lambda X: 0.5 - np.exp(-100 * np.sum((X[:, 1:] - 1) ** 2, axis=1)))
    gap = np.sqrt(2) - np.sqrt(np.log(2) / 100)
    assert_covers(solve(problem), PARABOLAS + gap**2)


def test_locally_optimal_but_dominated_pieces_are_dropped():
    F = solve(get_problem("dtlz7", n_var=5), n_points=150).F
    grid = np.linspace(0, 1, 2001)
    gain = grid * (1 + np.sin(3 * np.pi * grid))
    best_before = np.interp(F[:, :2], grid, np.maximum.accumulate(gain))
    shortfall = (best_before - np.interp(F[:, :2], grid, gain)).max(axis=1)
    # The edge of a piece is known only to the points' spacing, so one of them may overhang it.
    assert (shortfall > 0.02).sum() <= 1 and shortfall.max() < 0.1
    assert len({tuple(corner) for corner in F[:, :2] > 0.5}) == 4


def test_crossing_kinks_are_solved_and_certified():
    res = solve(Made(lambda X: np.abs(X[:, :1] - [0, 1]) + np.abs(X[:, 1:] - 0.4).sum(1)[:, None]))
    assert_covers(res, np.column_stack([T, 1 - T]))
    assert res.certified.mean() >= 0.9


def test_plateaus_are_solved_but_not_certified():
    res = solve(Made(lambda X: parabolas(np.round(X, 1))))
    assert_covers(res, PARABOLAS[::2000], hole=1e-9)
    assert not res.certified.any() and "plateau" in res.message


def test_a_variable_that_is_rounded_inside_is_held_in_the_certificate():
    res = solve(Made(lambda X: parabolas(X[:, :2]) + np.floor(X[:, 2:] * 5) ** 2))
    assert_covers(res, PARABOLAS)
    assert res.certified.mean() >= 0.9 and "[2]" in res.message and "held" in res.message


def test_noise_is_survived_but_not_certified():
    rng = np.random.default_rng(0)
    res = solve(Made(lambda X: parabolas(X) + rng.normal(0, 3e-3, (len(X), 2))), ("n_eval", 20_000))
    true = parabolas(res.X)
    assert distances(true, PARABOLAS)[0] < 0.02
    assert (true - PARABOLAS[::100, None]).max(axis=2).min(axis=1).max() < 0.03
    assert not res.certified.any() and "noise" in res.message


@pytest.mark.parametrize("gradient", ["autograd", "finite-difference"])
def test_a_small_budget_gives_a_whole_front(gradient):
    res = solve(get_problem("zdt1"), ("n_eval", 2000), n_points=1000, gradient=gradient)
    assert res.algorithm.evaluator.n_eval <= 2000
    assert distances(res.F, SQUARE_ROOT)[1] < 0.1


def test_no_worse_than_nsga2_on_a_multimodal_problem_with_a_short_budget():
    problem, budget, error = get_problem("zdt4"), ("n_eval", 10_000), IGDPlus(SQUARE_ROOT[::50])
    ours = [error(solve(problem, budget, seed=seed).F) for seed in range(1, 10)]
    theirs = [error(minimize(problem, NSGA2(), budget, seed=seed).F) for seed in range(1, 10)]
    assert np.median(ours) <= np.median(theirs)


@pytest.mark.parametrize("seed", [1, 2])
def test_where_the_corrector_fails_the_front_is_as_good_as_the_evaluated_points(seed):
    res = solve(get_problem("kursawe"), ("n_eval", 10_000), 100, seed, gradient="finite-difference")
    F = res.evaluated.get("F")
    span = np.ptp(res.F, axis=0)
    assert len(res.F) == 100
    assert moocore.epsilon_additive(res.F / span, F[moocore.is_nondominated(F)] / span) < 0.02


def test_a_model_that_creeps_gives_way_to_evolution():
    res = solve(get_problem("dascmop5", 1), ("n_eval", 30_000), 100)
    state = res.algorithm.study.engine.state
    assert state.modelling.spent < 3000 and state.ledger.n_explored > 9000


def test_a_run_ends_when_its_repair_leaves_no_new_point_and_none_is_feasible():
    class Sorted(Repair):
        def _do(self, problem, X, **kwargs):
            return np.sort(X, axis=1)

    problem = Made(G=lambda X: 1.0 + X[:, 0], n_var=2, xl=0, xu=4, vtype=int)
    res = solve(problem, ("n_eval", 10_000), repair=Sorted())
    assert not res.success and len(res.evaluated) == 15
