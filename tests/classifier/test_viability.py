"""Problems that crash, or only say pass or fail."""

import numpy as np
import pytest
from helpers import PARABOLAS, Made, assert_valid, distances, parabolas, solve

from pymoo_hnpf.classifier import network, training, viability
from pymoo_hnpf.task.space import Space

VARIABLES = Space.of(Made())


@pytest.mark.parametrize("device", ["cpu", None])
def test_a_ball_is_learned_and_the_slopes_are_the_scores(device):
    rng = np.random.default_rng(0)
    X, new = VARIABLES.sample(500, rng), VARIABLES.sample(500, rng)
    screen = viability.learned(VARIABLES, X, (X**2).sum(axis=1) > 3, device, rng)
    score, slopes = screen(new)
    assert np.mean((score < 0) == ((new**2).sum(axis=1) > 3)) > 0.88
    for j, step in enumerate(1e-7 * np.eye(3)):
        measured = (screen(new + step)[0] - screen(new - step)[0]) / 2e-7
        np.testing.assert_allclose(slopes[:, j] / 4, measured, rtol=1e-3, atol=1e-5)


def test_numpy_and_torch_give_the_same_odds():
    rng = np.random.default_rng(0)
    classifier = network.Classifier.untrained(X := rng.normal(size=(30, 3)), None, "cpu", rng)
    odds = classifier.with_slopes(X)[0]
    np.testing.assert_allclose(1 / (1 + np.exp(-odds)), classifier.probabilities(X), atol=1e-5)


def too_low(X):
    return X[:, 1:2] + X[:, 2:] < 1


EDGES = {
    "crash": lambda: Made(lambda X: np.where(too_low(X), np.nan, parabolas(X))),
    "penalty": lambda: Made(lambda X: np.where(too_low(X), 1e30, parabolas(X)), G=too_low),
    "flag": lambda: Made(G=lambda X: too_low(X) - 0.5),
}


@pytest.mark.parametrize(
    ("edge", "budget"), [*((edge, ("n_eval", 400)) for edge in EDGES), ("crash", None)]
)
def test_a_front_along_the_edge_is_reached_and_followed(edge, budget):
    res = solve(EDGES[edge](), budget)
    assert_valid(res)
    assert np.median(res.X[:, 1] + res.X[:, 2]) < 1.01 and not res.certified.any()
    assert distances(res.F, PARABOLAS + 0.5)[1] < 0.1


def test_the_message_gives_the_share_that_failed():
    res = solve(EDGES["crash"](), ("n_eval", 90))
    assert f"{np.isnan(res.evaluated.get('F')[:, 0]).sum() / 90:.1%} of all" in res.message


@pytest.mark.parametrize(("budget", "count"), [(40, 0), (3000, 1)])
def test_a_run_without_failures_trains_only_to_pick_its_starts(budget, count, monkeypatch):
    fits, descend = [], training.descend
    monkeypatch.setattr(training, "descend", lambda *args: (fits.append(1), descend(*args))[1])
    solve(Made(), ("n_eval", budget))
    assert len(fits) == count


def test_an_edge_among_small_sizes_is_resolved():
    """Both sizes are under a twentieth of their range, and the second must be the larger."""
    variables, rng = Space.of(Made(n_var=2, xl=0.01, xu=10)), np.random.default_rng(0)
    X, small = 10 ** rng.uniform(-2, 1, (300, 2)), 10 ** rng.uniform(-2, -1, (300, 2))
    screen = viability.learned(variables, X, X[:, 0] > X[:, 1] ** 1.3 * 2, "cpu", rng)
    score, slopes = screen(small)
    assert np.mean((score < 0) == (small[:, 0] > small[:, 1] ** 1.3 * 2)) > 0.95
    for j, step in enumerate(1e-9 * np.eye(2)):
        measured = (screen(small + step)[0] - screen(small - step)[0]) / 2e-9
        np.testing.assert_allclose(slopes[:, j] / 9.99, measured, rtol=1e-3, atol=1e-2)


def test_trials_from_earlier_and_wider_bounds_have_no_logarithm_and_do_no_harm():
    variables, rng = Space.of(Made(n_var=2, xl=1, xu=10)), np.random.default_rng(0)
    X, new = np.r_[[[0, 5], [-1, 5]], variables.sample(200, rng)], variables.sample(200, rng)
    screen = viability.learned(variables, X, X[:, 0] < 4, "cpu", rng)
    assert np.mean((screen(new)[0] < 0) == (new[:, 0] < 4)) > 0.9
    assert np.isfinite(screen(X[:2])[1]).all()
