import moocore
import numpy as np
import pytest
from helpers import MadeElementwise, solve, task_of
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice, Real
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from pymoo_hnpf import HNPF
from pymoo_hnpf.result.progress import estimates_at
from pymoo_hnpf.surrogate import gain
from pymoo_hnpf.surrogate.regression import product_process


@pytest.mark.parametrize("n_obj", [2, 3])
def test_the_expected_gain_is_the_mean_gain_of_hypervolume_over_draws(n_obj, monkeypatch):
    monkeypatch.setattr(gain, "PLACES", 4000)
    rng, corner = np.random.default_rng(0), np.full(n_obj, 1.1)
    front, mean, deviation = (
        rng.dirichlet(np.ones(n_obj), 6),
        np.full(n_obj, 0.35),
        np.full(n_obj, 0.15),
    )
    point = gain.Prospects(np.zeros((1, 1)), mean[None], deviation[None], np.array([0.5]))
    Z, volume = gain.open_places(point, front, corner, rng)
    draws = rng.normal(mean, deviation, (3000, n_obj))
    volumes = [moocore.hypervolume(np.r_[front, [f]], ref=corner) for f in draws]
    expected = 0.5 * (np.mean(volumes) - moocore.hypervolume(front, ref=corner))
    assert volume * point.chances(Z).sum() == pytest.approx(expected, rel=0.15)


def test_the_likelihood_and_its_gradient_are_those_of_the_normal_distribution():
    rng, kinds = (
        np.random.default_rng(0),
        {"a": Choice(options=list("abc")), "t": Real(bounds=(0, 5))},
    )
    space = task_of(MadeElementwise(vars=kinds)).space
    X, t, theta = space.sample(12, rng), rng.normal(size=12), rng.normal(size=5)
    factors = np.exp(-np.exp(theta[0]) * (X[:, :1] != X[:, 0]))
    factors = (
        factors,
        np.exp(
            -np.exp(theta[1]) * product_process.ACROSS_THE_RANGE * ((X[:, 1:] - X[:, 1]) / 5) ** 2
        ),
    )
    K = np.tensordot(np.exp(theta[2:]), [np.prod(factors, 0), np.mean(factors, 0), np.eye(12)], 1)

    def loss(theta):
        return product_process._negative_likelihood(
            theta, product_process._distances(space, X, X), t
        )

    assert loss(theta)[0] + 6 * np.log(2 * np.pi) == pytest.approx(
        -multivariate_normal(cov=K).logpdf(t)
    )
    np.testing.assert_allclose(
        loss(theta)[1], approx_fprime(theta, lambda own: loss(own)[0]), atol=1e-5
    )


def test_a_screen_finds_most_of_the_hypervolume_in_a_twentieth_of_its_table():
    missing = []
    for seed in range(3):
        rng, sizes = np.random.default_rng(seed), (10, 10, 8)
        effects = [
            sum(rng.normal(size=np.where(np.arange(3) == j, sizes, 1)) for j in range(3))
            for _ in "fg"
        ]
        table = np.stack(effects, axis=-1) + 0.5 * rng.normal(size=(10, 10, 1, 2))
        kinds = {j: Choice(options=list(map(str, range(n)))) for j, n in enumerate(sizes)}
        problem = MadeElementwise(
            lambda x, table=table: table[tuple(map(int, x.values()))], vars=kinds
        )
        res, F = solve(problem, ("n_eval", 40), seed=seed), table.reshape(-1, 2)
        missing.append(
            1
            - moocore.hypervolume(res.F, ref=F.max(axis=0))
            / moocore.hypervolume(F, ref=F.max(axis=0))
        )
    assert np.mean(missing) < 0.08


@pytest.mark.parametrize("count", [5, 10, 17])
def test_the_first_design_takes_no_option_again_before_it_has_taken_all(count):
    kinds = {"ligand": Choice(options=list("abcdefghijkl")), "t": Real(bounds=(0, 1))}
    space = task_of(MadeElementwise(vars=kinds)).space
    for seed in range(20):
        codes = space.latin_hypercube(count, np.random.default_rng(seed))[:, 0].astype(int)
        assert np.ptp(np.bincount(codes, minlength=12)) == 1


def noisy_screen(seed, effect=1):
    """The result of 40 measurements with a deviation of 4, and the truth at its designs."""
    rng, sizes = np.random.default_rng(seed), (10, 5, 4)
    effects = [effect * rng.normal(0, 10, size) for size in sizes]
    kinds = {j: Choice(options=list(map(str, range(size)))) for j, size in enumerate(sizes)}

    def truth(x):
        return sum(effects[j][int(x[j])] for j in kinds)

    problem = MadeElementwise(
        lambda x: [rng.normal(truth(x), 4), int(x[0]) + int(x[1])], vars=kinds
    )
    res = solve(problem, ("n_eval", 40), seed=seed, noisy=True, batch_size=5)
    return res, np.array(list(map(truth, res.X)))


def test_a_noisy_screen_is_estimated_within_its_doubt_and_better_than_measured():
    errors, doubts = [], []
    for res, truth in map(noisy_screen, range(6)):
        errors += list(res.F[:, 0] - truth)
        doubts += list(estimates_at(res._data, res._data.sets.X).deviations[:, 0])
    assert np.sqrt(np.mean(np.square(errors))) < 0.8 * 4
    assert np.mean(np.abs(errors) < 2 * np.array(doubts)) > 0.75


def test_no_gain_is_promised_on_pure_noise():
    gains = [noisy_screen(seed, effect=0)[0].expected_gain for seed in range(3)]
    assert np.isnan(gains).sum() >= 2


def test_deviations_cover_a_yield_that_is_zero_in_many_settings():
    """A model that is exact on the zeros must not speak for the rest because of that."""
    covered = []
    for seed in range(6):
        rng, sizes = np.random.default_rng(seed), (12, 4, 4, 3)
        rate = sum(rng.normal(size=n)[c] for n, c in zip(sizes, np.indices(sizes), strict=True))
        yields = (rate + rng.normal(0, 0.5, (12, 4, 1, 1))).clip(0).ravel() ** 2
        kinds = {j: Choice(options=list(map(str, range(n)))) for j, n in enumerate(sizes)}
        X = np.array([dict(enumerate(map(str, codes))) for codes in np.ndindex(sizes)])
        rows = rng.choice(len(X), 60, replace=False)
        known = Population.new(X=X[rows], F=yields[rows, None])
        res = HNPF(evaluated=known).setup(Problem(vars=kinds, n_obj=1)).result()
        mean, deviation = res.predict(X)
        covered.append((abs(mean[:, 0] - yields) <= 2 * deviation[:, 0]).mean())
    assert np.mean(covered) > 0.82
