import numpy as np
import pytest
from helpers import non_dominated

from pymoo_hnpf.problems import get_problem

CASES = [f"case{i}" for i in range(1, 8)]


@pytest.mark.parametrize("name", CASES)
def test_the_exact_front_is_attained_and_unbeaten(name, connections):
    problem = get_problem(name)
    X, front = problem.pareto_set(300), problem.pareto_front(300)
    F, G = problem.evaluate(X, return_values_of=["F", "G"])
    np.testing.assert_allclose(F, front, atol=1e-12)
    assert len(front) == 300 and (G <= 1e-9).all() and non_dominated(front).all()
    rng = np.random.default_rng(0)
    near = np.repeat(X, 20, axis=0) + rng.normal(size=(6000, problem.n_var)) * 0.02
    F, G = problem.evaluate(near.clip(problem.xl, problem.xu), return_values_of=["F", "G"])
    assert (front[:, None] - F[(G <= 0).all(axis=1)]).min(axis=2).max() < 1e-4
    assert not connections


def test_values_worked_out_from_the_paper():
    assert get_problem("case2").evaluate(np.array([0.5, 1.0])) == pytest.approx([0.5, 1.6])
    assert get_problem("case5", n_var=3).evaluate(np.array([0, 0.5, 1])) == pytest.approx([2, 1.5])
    x = np.array([0.0, 1, 1, 1])
    assert get_problem("case7", n_var=4).evaluate(x)[1] == pytest.approx(10)
    assert get_problem("case7", n_var=4, normalizer=10_000).evaluate(x)[1] == pytest.approx(1.0027)
    assert get_problem("fair_search").evaluate(np.array([12, 24])) == pytest.approx([-0.25, -1])


def test_bad_requests():
    with pytest.raises(ValueError, match="case8"):
        get_problem("case8")
    with pytest.raises(ValueError, match="n_var=2"):
        get_problem("case5", n_var=2)
