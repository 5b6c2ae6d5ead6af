import numpy as np
import pytest
from helpers import Made, calibrated, solve

from pymoo_hnpf.corrector.kinks.discovery import SHORT_STEP, crosses_kink
from pymoo_hnpf.problems import get_problem


def test_short_steps_show_a_kink_and_no_sharp_bend():
    def F(X):
        return np.column_stack([abs(X[:, 0]) + X[:, 1], np.sin(20 * X[:, 0]) ** 2 + X[:, 1] ** 2])

    gradients, rng = calibrated(Made(F, n_var=2)), np.random.default_rng(0)
    X = np.column_stack([-rng.uniform(0, 4e-3, 200), rng.uniform(-1, 1, 200)])
    s = np.tile([1e-3, 2e-4], (200, 1))
    ends = (*gradients.evaluate(X), *gradients.evaluate(X + 4 * s))
    kinked, smooth = crosses_kink(gradients, s, X, *ends).mean(axis=0)
    # A kink in the middle 30% of a step may pass for a parabola.
    assert kinked >= 0.6 and smooth == 0


@pytest.mark.parametrize("name", ["case1", "case5", "case7"])
def test_a_smooth_problem_has_none_even_where_an_objective_is_zero(name):
    res = solve(get_problem(name))
    assert res.algorithm.study.engine.state.work.corrector.sides.columns == ()


def test_short_steps_among_many_waves_seldom_show_a_kink():
    """Rastrigin's function with ten waves across the box, at the longest step that is looked at."""

    def F(X):
        return np.tile((X**2 - np.cos(5 * np.pi * X)).sum(axis=1, keepdims=True), 2)

    gradients, rng = calibrated(Made(F, n_var=10)), np.random.default_rng(0)
    X, s = rng.uniform(-1, 1, (20_000, 10)), rng.uniform(-1, 1, (20_000, 10))
    s *= SHORT_STEP / abs(s).max(axis=1, keepdims=True)
    ends = (*gradients.evaluate(X), *gradients.evaluate(X + 4 * s))
    assert crosses_kink(gradients, s, X, *ends).mean() < 0.05
