"""noisy=True, against the true values behind the noise."""

import pickle

import numpy as np
import pytest
from helpers import (
    PARABOLAS,
    Made,
    MadeElementwise,
    declared,
    non_dominated,
    parabolas,
    solve,
    task_of,
)
from pymoo.core.variable import Choice, Real
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, load_result
from pymoo_hnpf.front.coverage import shortfall
from pymoo_hnpf.surrogate.estimates import Estimates

NOISE = 0.05


class Noisy(list):
    """Adds noise to a function, and lists what it returned."""

    def __init__(self, function=parabolas, noise=NOISE, seed=0):
        self.function, self.noise, self.rng = function, noise, np.random.default_rng(seed)

    def __call__(self, X):
        self.extend(np.atleast_2d(Y := self.rng.normal(self.function(X), self.noise)))
        return Y


def rms(A):
    return np.sqrt(np.mean(A**2))


def error(X, front=PARABOLAS):
    """The true values' distance from the front, and the front's from them."""
    behind = shortfall(parabolas(X), front[::100])
    return behind.min(axis=0).mean() + behind.min(axis=1).mean()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_values_are_near_the_truth_and_the_log_has_every_measurement(seed):
    problem = Made(measure := Noisy(seed=seed))
    res = solve(problem, ("n_eval", 240), 30, seed, noisy=True)
    assert rms(res.F - parabolas(res.X)) < 0.4 * NOISE and error(res.X) < 0.6 * NOISE
    assert non_dominated(res.F).all() and not res.certified.any()
    assert "estimates" in res.message and "noisy=True" not in res.message
    X, F = res.evaluated.get("X", "F")
    assert np.array_equal(F, measure) and problem.rows == res.algorithm.evaluator.n_eval == 240
    assert len(np.unique(X, axis=0)) < 240 and set(map(tuple, res.X)) <= set(map(tuple, X))


def test_each_output_has_its_own_noise_and_an_exact_one_stays_exact():
    def function(X):
        return np.column_stack([parabolas(X), (X[:, 0] - 0.5) ** 2 + X[:, 1] + abs(X[:, 2])])

    problem = Made(Noisy(function, [0.2, 0.002, 0]), n_obj=3, G=lambda X: np.sin(9 * X[:, 1]))
    res = solve(problem, ("n_eval", 120), noisy=True)
    misses = res.F - function(res.X)
    assert rms(misses[:, 0]) < 0.12 and rms(misses[:, 1]) < 0.002 and not misses[:, 2].any()
    assert np.array_equal(res.G[:, 0], np.sin(9 * res.X[:, 1]))


def test_a_noisy_constraint_keeps_a_margin():
    slack = []
    for seed in range(1, 7):
        problem = Made(G=Noisy(lambda X: 0.5 - X[:, 1], 0.1, seed))
        res = solve(problem, ("n_eval", 80), 20, seed, noisy=True)
        assert (res.G < 0).all()
        slack.append(res.X[:, 1] - 0.5)
    assert np.mean(np.concatenate(slack) >= 0) > 0.8 and np.median(np.concatenate(slack)) < 0.1


@pytest.mark.parametrize(("noise", "allowed"), [(0, 1e-6), (0.02, 0.04)])
def test_an_equality_is_met_as_closely_as_it_can_be_measured(noise, allowed):
    problem = Made(Noisy(), H=Noisy(lambda X: X[:, 1] + X[:, 2] - 1, noise, 1))
    res = solve(problem, ("n_eval", 120), 30, noisy=True)
    assert abs(res.X[:, 1] + res.X[:, 2] - 1).max() <= allowed
    assert error(res.X, PARABOLAS + 0.5) < 3 * NOISE


def zdt3(X):
    return get_problem("zdt3", n_var=3).evaluate(X)


def jump(X):
    return parabolas(X) + np.outer(X[:, 0] > 0.5, [1, -1])


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("function", [zdt3, jump])
def test_structure_is_not_taken_for_noise(function, seed):
    problem = Made(Noisy(function, 0.01, seed), xl=0, xu=1)
    res = solve(problem, ("n_eval", 100), seed=seed, noisy=True)
    assert abs(res.F - function(res.X)).max() < 0.1


def test_skewed_noise_gives_its_mean_and_not_its_median():
    rng = np.random.default_rng(0)
    problem = Made(lambda X: (1 + parabolas(X)) * rng.exponential(size=(len(X), 2)), n_var=1)
    res = solve(problem, ("n_eval", 300), noisy=True)
    assert np.mean(res.F / (1 + parabolas(res.X))) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_rounded_values_that_agree_by_chance_are_still_noisy(seed):
    measure = Noisy(noise=0.3, seed=seed)
    res = solve(Made(lambda X: measure(X).round()), ("n_eval", 80), seed=seed, noisy=True)
    assert rms(res.F - parabolas(res.X)) < 0.3 and (res.F != res.F.round()).any(axis=0).all()


def test_a_constraint_that_passes_or_fails_by_chance():
    measure = Noisy(lambda X: 0.3 - X[:, 1:2], 0.1)
    problem = Made(Noisy(), G=lambda X: 1.0 * (measure(X) > 0))
    res = solve(problem, ("n_eval", 80), noisy=True, classifier=False)
    assert res.success and res.X[:, 1].min() > 0


def test_a_finished_study_stays_so_with_or_without_its_option(tmp_path):
    problem, path = Made(Noisy()), tmp_path / "study.db"
    first, again = (solve(problem, ("n_eval", 40), storage=path, noisy=True) for _ in range(2))
    assert np.array_equal(first.F, solve(problem, ("n_eval", 40), storage=path).F)
    assert np.array_equal(first.F, again.F) and np.array_equal(first.F, load_result(path).F)


def test_a_small_space_is_measured_again_and_again():
    measure = Noisy(lambda X: parabolas(X - 0.3), 0.2)
    res = solve(Made(measure, xl=0, xu=1, vtype=bool), ("n_eval", 200), noisy=True)
    assert len(res.evaluated) == 200 and res.X.tolist() == [[0, 0, 0], [1, 0, 0]]


def test_mixed_variables_and_failures():
    def function(x):
        F = parabolas(np.array([x["size"]])) + (x["wood"] != "ash")
        return F * (np.nan if x["size"] > 1.5 else 1)

    variables = {"size": Real(bounds=(-2, 2)), "wood": Choice(options=["oak", "ash", "elm"])}
    problem = MadeElementwise(Noisy(function), vars=variables)
    res = solve(problem, ("n_eval", 100), noisy=True, classifier=False)
    assert {x["wood"] for x in res.X} == {"ash"}
    assert rms(res.F - [function(x) for x in res.X]) < 0.7 * NOISE


@pytest.mark.parametrize(("lead", "kept"), [(0.02, [1, 2, 3]), (0.2, [0, 1, 2, 3])])
def test_a_tie_that_luck_decides_adds_no_point(lead, kept):
    """The first design is far behind in one objective, and leads by 1 or 10 deviations."""
    F, task = np.array([[-lead, 6], [0, 0.3], [0.4, 0.1], [1, 0]]), task_of(Made(n_var=1, xu=3))
    estimates = Estimates(np.arange(4.0)[:, None], F, np.full(F.shape, 0.02))
    assert sorted(estimates.front(task).points.X[:, 0]) == kept


@pytest.mark.parametrize("budget", [1, 2, 5])
def test_a_tiny_budget(budget):
    res = solve(Made(Noisy()), ("n_eval", budget), noisy=True)
    assert len(res.evaluated) == budget and np.isfinite(res.F).all() and "estimates" in res.message


def test_no_feasible_point():
    res = solve(Made(G=Noisy(lambda X: 3 - X[:, 1])), ("n_eval", 30), noisy=True)
    assert res.X is None and "No feasible point" in res.message and "margin" in res.message


def test_the_callback_and_the_further_outputs_have_each_measurement():
    measure, seen = Noisy(), []
    problem = Made(measure, extra=lambda X: np.array(measure[-len(X) :])[:, 0])
    res = solve(problem, ("n_eval", 40), noisy=True, callback=lambda run: seen.extend(run.off))
    assert np.array_equal([point.F for point in seen], measure[-len(seen) :])
    assert np.array_equal(res.evaluated.get("extra"), np.array(measure)[:, 0])


def test_a_stored_study_gives_estimates_at_any_time_and_takes_replicates(tmp_path):
    path, measure = tmp_path / "study.db", Noisy()
    for _ in range(6):
        study = HNPF(20, noisy=True, storage=path, seed=1)
        points = study.setup(declared(), termination=("n_eval", 200)).ask(8)
        for _ in range(2):
            study.tell(points.set("F", measure(points.get("X"))))
    for res in load_result(path), pickle.loads(pickle.dumps(study)).result():
        assert len(res.evaluated) == 96 and "estimates" in res.message
        assert rms(res.F - parabolas(res.X)) < 0.6 * NOISE


def test_a_finished_study_of_lucky_measurements_can_be_ranked_by_estimates(tmp_path):
    problem, path = Made(Noisy()), tmp_path / "study.db"
    lucky = solve(problem, ("n_eval", 90), storage=path, noisy=False)
    for res in (
        solve(problem, ("n_eval", 90), storage=path, noisy=True),
        load_result(path),
        solve(problem, ("n_eval", 1), evaluated=lucky, noisy=True),
    ):
        assert rms(res.F - parabolas(res.X)) < 0.6 * rms(lucky.F - parabolas(lucky.X))


def test_a_saved_result_keeps_the_repeats_and_picks_without_a_call(tmp_path):
    res = solve(problem := Made(Noisy()), ("n_eval", 60), noisy=True)
    res.save(tmp_path / "result.npz")
    loaded = load_result(tmp_path / "result.npz")
    assert np.array_equal(loaded.evaluated.get("F"), res.evaluated.get("F"))
    for point in res.pick(at_most=[0.4, None]), loaded.pick(at_most=[0.4, None]):
        assert point.F[1] == res.F[res.F[:, 0] <= 0.4, 1].min() and not point.certified
    assert problem.rows == 60


@pytest.mark.parametrize(
    ("options", "n_var", "text"),
    [
        ({"noisy": 0.05}, 3, "True, False or None"),
        ({"noisy": True, "gradient": "torch"}, 3, "noisy=True takes none"),
        ({"noisy": True}, 101, "at most 100 variables"),
    ],
)
def test_refusals(options, n_var, text):
    with pytest.raises(ValueError, match=text):
        solve(Made(n_var=n_var), ("n_eval", 50), **options)
