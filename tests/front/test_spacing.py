import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from pymoo_hnpf.front.spacing import is_a_curve, may_have_twins, scatter, thin


@pytest.mark.parametrize("n_obj", [2, 3, 4])
def test_thinning_a_lumpy_set_is_about_as_even_as_farthest_points(n_obj):
    P = np.random.default_rng(0).dirichlet(np.linspace(0.4, 2, n_obj), 2000)
    greedy = [0]
    while len(greedy) < 60:
        greedy.append(cdist(P, P[greedy]).min(axis=1).argmax())
    rows = thin(P, 60)
    assert len(set(rows)) == 60
    assert cdist(P, P[rows]).min(axis=1).max() < 2 * cdist(P, P[greedy]).min(axis=1).max()


def test_thinning_keeps_the_ends_of_pieces():
    t = np.r_[np.linspace(0, 0.3, 200), np.linspace(0.7, 1, 200)]
    assert {0, 199, 200, 399} <= set(thin(np.column_stack([t, 1 - t]), 30))


def test_scattered_points_keep_their_distance_and_cover_the_rest():
    P = np.random.default_rng(0).random((2000, 2))
    rows = scatter(P, 0.05)
    assert rows[0] == 0 and pdist(P[rows]).min() > 0.05
    assert cdist(P, P[rows]).min(axis=1).max() < 0.1


@pytest.mark.parametrize("n_obj", [2, 3, 6])
def test_no_twin_goes_unmarked(n_obj):
    rng = np.random.default_rng(n_obj)
    P = rng.random((300, n_obj))
    P[:40] = P[40:80] + rng.normal(size=(40, n_obj)) * 4e-6
    twinned = (cdist(P, P) <= 1e-5).sum(axis=1) > 1
    marked = may_have_twins(P, 1e-5)
    assert twinned.any() and marked[twinned].all() and marked.mean() < 0.4


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_among_four_objectives_is_told_from_a_surface_and_thinned_evenly(seed):
    rng = np.random.default_rng(seed)
    t = np.r_[0, 1, rng.random(2000) ** 2]
    line = np.column_stack([t, 1 - t, 2 * t, 3 - t])
    assert is_a_curve(line) and not is_a_curve(rng.dirichlet(np.ones(4), 40))
    np.testing.assert_allclose(t[thin(line, 21)], np.linspace(0, 1, 21), atol=0.005)
