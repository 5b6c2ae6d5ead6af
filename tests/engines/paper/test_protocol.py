import numpy as np
import pytest
from helpers import Made, assert_valid
from pymoo.core.population import Population
from pymoo.operators.sampling.rnd import FloatRandomSampling
from pymoo.optimize import minimize

from pymoo_hnpf import HNPF
from pymoo_hnpf.problems import BinomialSampling, get_problem


class Recorded(FloatRandomSampling):
    draws = []

    def _do(self, *args, **kwargs):
        self.draws.append(super()._do(*args, **kwargs))
        return self.draws[-1]


def discriminator(problem, X):
    """The paper's test, from central differences. L is square here, so det(LᵀL) factorises."""
    steps = 1e-6 * np.eye(problem.n_var)
    F = [
        problem.evaluate(X + s, return_values_of=["F"])
        - problem.evaluate(X - s, return_values_of=["F"])
        for s in steps
    ]
    G = problem.evaluate(X, return_values_of=["G"])
    det = np.linalg.det(np.stack(F, axis=1) / 2e-6) * G.prod(axis=1)
    return (G <= 0).all(axis=1) & (det**2 <= 1e-3)


@pytest.mark.parametrize("name", ["case1", "case2", "case3", "case4", "case6"])
def test_the_weak_front_holds_what_the_discriminator_accepts(name):
    problem = get_problem(name)
    res = minimize(problem, HNPF.paper(sampling=Recorded(), max_epochs=4), seed=1)
    sample, candidates = Recorded.draws[-2:]
    assert (len(sample), len(candidates)) == (11_000, 90_000)
    assert discriminator(problem, res.weak_X).mean() > 0.999
    assert len(res.weak_X) >= 0.9 * discriminator(problem, candidates).sum()
    if name != "case4":  # the network does not learn its thin shell, and so screens out little
        assert res.algorithm.evaluator.n_eval < 60_000
    assert_valid(res)


@pytest.mark.parametrize("name", ["case5", "case7"])
def test_a_front_out_of_reach_points_to_the_default_method(name):
    with pytest.warns(UserWarning, match=r"Use HNPF\(\)"):
        res = minimize(get_problem(name), HNPF.paper(), seed=1)
    assert res.X is None and not res.success and "HNPF()" in res.message


def quick(**options):
    return HNPF.paper(
        n_samples=3000, n_candidates=20_000, steps_per_epoch=300, max_epochs=2, **options
    )


def test_the_plane_filter_thins_but_leaves_no_dominated_point():
    plain, sliced = (minimize(get_problem("case3"), quick(h=h), seed=1) for h in (None, 0.1))
    assert_valid(sliced)
    assert len(sliced.F) <= 11 < len(plain.F)


def test_training_stops_early_and_a_budget_holds():
    algorithm = HNPF.paper(steps_per_epoch=50, learning_rate=0.02, patience=2)
    res = minimize(get_problem("case1"), algorithm, ("n_eval", 4000), seed=1)
    *earlier, second_last, last = res.classifier.history["validation"]
    assert len(earlier) < 28 and min(second_last, last) > 0.98 * min(earlier)
    assert res.algorithm.evaluator.n_eval <= 4000 and "budget allowed" in res.message


def test_binomial_fair_search_finds_balance_but_never_full_relevance():
    res = minimize(get_problem("fair_search"), quick(sampling=BinomialSampling()), seed=1)
    assert set(res.weak_X[:, 1]) == {24} and res.weak_X[:, 0].max() < 48


@pytest.mark.parametrize(("maximize", "answer"), [(True, [-1, -1]), (False, [0, 0])])
def test_uniform_fair_search(maximize, answer):
    problem = get_problem("fair_search", maximize=maximize)
    res = minimize(problem, quick(), seed=1)
    assert set(res.weak_X[:, 1]) == {0, 24, 48}
    for F in (res.F, minimize(problem, HNPF(), seed=1).F, problem.pareto_front()):
        np.testing.assert_allclose(F, [answer], atol=1e-12)


@pytest.mark.parametrize("wrap", [np.array, lambda X: Population.new(X=np.array(X))])
def test_given_points_are_the_sample_and_the_candidates(wrap):
    X = [[r, g] for r in range(20, 30) for g in range(20, 30)]
    res = minimize(get_problem("fair_search"), quick(sampling=wrap(X)), seed=1)
    assert res.X.tolist() == [[29, 24]]


def test_refusals():
    with pytest.raises(ValueError, match="epsilon"):
        HNPF.paper(epsilon=0)
    with pytest.raises(TypeError, match="margin"):
        HNPF.paper(margin=1)
    with pytest.raises(ValueError, match="discrete"):
        minimize(Made(vtype=int), quick())
