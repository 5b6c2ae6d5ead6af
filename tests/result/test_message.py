"""The message names the cause where the way that a problem is written costs its certificates."""

import numpy as np
import pytest
from helpers import Made, parabolas, solve

from pymoo_hnpf import certify


def test_float32_is_named_and_other_rounding_is_not():
    def shifted(X):
        return parabolas(np.array(X.tolist())) + 1000

    single = Made(lambda X: shifted(X).astype(np.float32))
    res = solve(single, ("n_eval", 6500), n_points=10, explore=False)
    assert not res.certified.all() and "F[0] is computed in float32" in res.message
    assert "float32" in certify(single, [[0.5, 1, 0]]).reasons[0]
    for digits in 0, 4:
        assert (
            "float32"
            not in certify(Made(lambda X, d=digits: shifted(X).round(d)), [[0.5, 1, 0]]).reasons[0]
        )


@pytest.mark.parametrize("gradient", ["auto", "finite-difference"])
def test_a_one_norm_is_named_with_its_smooth_form(gradient):
    risk, gain = np.random.default_rng(0).uniform(1, 3, (2, 16))
    budget = {"G": lambda X: abs(X - 0.5).sum(axis=1) - 1, "n_var": 16, "xl": 0, "xu": 1}
    problem = Made(lambda X: [X**2 @ risk, -X @ gain], **budget)
    limit = 3000 if gradient == "auto" else 12_000
    res = solve(problem, ("n_eval", limit), n_points=20, gradient=gradient, explore=False)
    is_named = "G[0] has many absolute values" in res.message and "variable t" in res.message
    assert is_named or res.certified.mean() > 0.6
