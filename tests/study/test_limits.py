import re

import pytest
from helpers import PARABOLAS, Made, distances, solve

from pymoo_hnpf import HNPF


@pytest.mark.parametrize(("n_var", "explore"), [(5, True), (5, False), (120, True)])
def test_the_budgets_that_a_slow_run_is_advised_give_a_rough_front(n_var, explore):
    limits = HNPF(explore=explore).setup(Made(n_var=n_var)).study.limits
    with pytest.warns(UserWarning, match="Pass a budget") as caught:
        limits.warn_if_slow(60)
    advice = str(caught[0].message).partition("N).")[2].replace(",", "")
    budgets = map(int, re.findall(r"\d+", advice)[::-1])
    for budget, gradient in zip(budgets, ["finite-difference", "auto"], strict=False):
        res = solve(Made(n_var=n_var), ("n_eval", budget), 20, gradient=gradient, explore=explore)
        assert distances(res.F, PARABOLAS)[1] < 0.15
    assert re.search(r"\d", advice)
