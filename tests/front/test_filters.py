import numpy as np
import pytest
from helpers import non_dominated

from pymoo_hnpf import pareto_filter, plane_filter
from pymoo_hnpf.problems import get_problem


@pytest.mark.parametrize("n_obj", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_brute_force_under_ties_duplicates_and_infinities(n_obj, seed):
    rng = np.random.default_rng(seed)
    F = rng.integers(0, 6, (120, n_obj)).astype(float)
    F[:, -1] -= F[:, :-1].sum(axis=1)
    if seed % 2:
        F[rng.random(F.shape) < 0.03] = np.inf
    F = np.concatenate([F, F[:30]])
    before = F.copy()
    assert np.array_equal(pareto_filter(F), non_dominated(F))
    assert np.array_equal(F, before)


@pytest.mark.parametrize("n_obj", [255, 256, 257, 600])
def test_any_number_of_columns(n_obj):
    rng = np.random.default_rng(0)
    F = rng.integers(0, 3, (30, n_obj)).astype(float)
    last = np.eye(n_obj)[-1]
    F = np.concatenate([F, F[:10] - last, F[10:20] + last, F[20:], F + 1])
    F[-1, 0], F[-2, 0] = -np.inf, np.inf
    assert np.flatnonzero(pareto_filter(F)).tolist() == [*range(10, 40), 89]


def test_empty_input_and_nan():
    assert pareto_filter(np.empty((0, 2))).shape == pareto_filter([]).shape == (0,)
    assert pareto_filter([[np.nan, 0], [1, 1]]).tolist() == [False, True]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="one row per point"):
        pareto_filter([1, 2, 3])
    with pytest.raises(ValueError, match="h=0"):
        plane_filter([[1, 2]], 0)


def algorithm_one(F, h):
    alive = list(range(len(F)))
    for i in range(F.shape[1]):
        for level in np.arange(F[:, i].min(), F[:, i].max() + h, h):
            slab = [p for p in alive if level <= F[p, i] < level + h]
            best = min(slab, key=lambda p: F[p, (i + 1) % F.shape[1]], default=None)
            alive = [p for p in alive if p not in slab or p == best]
    return alive


@pytest.mark.parametrize("n_obj", [2, 3])
def test_plane_filter_is_the_printed_algorithm(n_obj):
    F = np.random.default_rng(0).random((300, n_obj))
    assert np.flatnonzero(plane_filter(F, 0.03)).tolist() == algorithm_one(F, 0.03)


def test_plane_filter_keeps_dominated_points():
    assert plane_filter([[0, 0], [1, 1]], 0.1).all()


def test_plane_filter_loses_most_of_a_surface():
    assert plane_filter(get_problem("case4").pareto_front(6000), 1e-3).mean() < 0.15
