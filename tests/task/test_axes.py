"""Logarithms, steps and ordered options, in the space and through whole runs."""

from decimal import Decimal

import numpy as np
import pytest
from helpers import (
    PARABOLAS,
    Made,
    MadeElementwise,
    assert_covers,
    declared,
    parabolas,
    solve,
    task_of,
)
from pymoo.core.variable import Choice, Integer, Real
from scipy.optimize import LinearConstraint

from pymoo_hnpf import HNPF, certify, load_result

DECADES = {"xl": 1e-12, "xu": 1e4}
LOGS = ["x1", "x2", "x3"]


def by_decades(X):
    """The parabolas, with 1e-8 as their origin and two decades as their unit."""
    return parabolas((np.log10(X) + 8) / 2)


def slopes_by_decades(X):
    U = (np.log10(X) + 8) / 2
    return np.stack([U, U - [1, 0, 0]], axis=1) / (X * np.log(10))[:, None]


@pytest.mark.parametrize("explore", [True, False])
@pytest.mark.parametrize("gradient", ["supplied", "autograd", "finite-difference"])
def test_each_source_of_gradients_certifies_a_front_at_the_bottom_of_a_range(gradient, explore):
    problem = Made(by_decades, dF=slopes_by_decades, **DECADES)
    res = solve(problem, n_points=30, log=LOGS, gradient=gradient, explore=explore)
    assert_covers(res, PARABOLAS)
    assert res.gradient == gradient
    assert res.certified.mean() > 0.9
    assert res.algorithm.evaluator.n_eval < 6000


def test_certify_tells_points_apart_within_the_lowest_decades():
    X = [[1e-7, 1e-8, 1e-8], [1e-7, 1e-9, 1e-8]]
    assert certify(Made(by_decades, **DECADES), X, log=LOGS).certified.tolist() == [True, False]


def test_a_kink_is_certified_on_a_logarithmic_axis():
    def kinked(X):
        return by_decades(X) + abs(np.log10(X[:, 1:2]) + 8)

    res = solve(Made(kinked, **DECADES), n_points=15, log=LOGS)
    assert_covers(res, PARABOLAS, hole=0.08)
    assert res.certified.mean() > 0.8


def test_a_saved_result_predicts_picks_and_maps_by_logarithms(tmp_path, rough_maps):
    solve(Made(by_decades, **DECADES), n_points=20, log=LOGS).save(tmp_path / "front.npz")
    res = load_result(tmp_path / "front.npz", Made(by_decades, **DECADES))
    X = np.array([[1e-7, 1e-8, 1e-8], [1e-7, 1e-10, 1e-6]])
    np.testing.assert_allclose(res.predict(X)[0], by_decades(X), atol=0.05)
    np.testing.assert_allclose(res.pick(weights=[1, 1]).X, X[0], rtol=0.01)
    on, off = res.classifier.predict_proba(X)
    assert on > 10 * off


@pytest.mark.parametrize("log", [None, ["n"]])
def test_a_sample_reaches_each_decade_whether_or_not_that_is_declared(log):
    problem = MadeElementwise(vars={"n": Integer(bounds=(1, 10**5)), "t": Real(bounds=(0, 1))})
    X = task_of(problem, log=log).space.sample(2000, np.random.default_rng(0))
    shares = np.histogram(np.log10(X[:, 0]), range(6))[0] / len(X)
    assert shares.min() > (0.17 if log else 0.07)
    assert (X[:, 0] == X[:, 0].round()).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_grid_has_the_values_that_a_person_would_type(seed):
    rng = np.random.default_rng(seed)
    start, step = (Decimal(int(rng.integers(1, 99))).scaleb(-int(rng.integers(4))) for _ in "ab")
    problem = declared(n_var=1, xl=float(start), xu=float(start + 40 * step + step / 2))
    for log in None, ["x1"]:
        space = task_of(problem, steps={"x1": float(step)}, log=log).space
        typed = [float(start + k * step) for k in range(41)]
        assert space.all_points()[:, 0].tolist() == typed
        assert set(space.sample(100, rng)[:, 0]) <= set(typed)


def test_a_stepped_variable_is_held_in_a_certificate():
    res = solve(Made(lambda X: parabolas(X - [0, 0.26, 0])), n_points=20, steps={"x2": 0.25})
    assert (res.X[:, 1] == 0.25).all()
    assert res.certified.all()


def test_a_small_grid_is_exhausted_once():
    res = solve(Made(n_var=2, xl=0, xu=1), ("n_eval", 80), steps={"x1": 0.25, "x2": 0.5})
    assert len(res.evaluated) == 15
    assert res.X.tolist() == [[0, 0], [0.25, 0], [0.5, 0], [0.75, 0], [1, 0]]


def test_a_mixture_in_coarse_steps_keeps_its_sum():
    options = {
        "steps": dict.fromkeys(LOGS, 0.1),
        "known_constraints": LinearConstraint([7, 11, 13], 5.5, 5.5),
    }
    X = HNPF(**options).setup(declared(xl=0, xu=1), seed=1).ask(2).get("X")
    np.testing.assert_allclose(X @ [7, 11, 13], 5.5)
    assert (X == X.round(1)).all()


def test_a_row_off_the_grid_teaches_and_one_that_was_computed_is_on_it():
    rows = {"x1": [3 * 0.1, 0.33], "f1": [1, 0], "f2": [1, 0]}
    with pytest.warns(UserWarning, match="1 point of .* lies .* steps"):
        study = HNPF(steps={"x1": 0.1}, evaluated=rows).setup(declared(n_var=1, xl=0, xu=1))
    assert study.result().X.tolist() == [[0.3]]


def test_numbers_are_ordered_by_their_size_and_other_options_are_not():
    kinds = {"size": Choice(options=[8, 2, 32, 4]), "tool": Choice(options=["a", "b", "c"])}
    space = task_of(MadeElementwise(vars=kinds)).space
    assert space.unordered.tolist() == [False, True]
    X = space.encode([{"size": size, "tool": "a"} for size in (2, 4, 8, 32)])
    np.testing.assert_allclose(space.unit(X)[:, 0], np.linspace(0, 1, 4))


def test_shuffled_levels_are_searched_as_well_as_an_index():
    levels = np.random.default_rng(0).permutation(np.arange(-10, 21) / 10).tolist()
    kinds = dict.fromkeys("abc", Choice(options=levels))
    res = solve(
        MadeElementwise(lambda x: parabolas(np.array([*x.values()])), vars=kinds), ("n_eval", 45)
    )
    assert (np.sqrt(res.F).sum(axis=1) < 1.001).sum() >= 6


def test_a_steep_low_decade_hides_no_other_slope_from_a_certificate():
    problem = Made(
        lambda X: parabolas(np.c_[(np.log10(X[:, 0]) + 3) / 2, X[:, 1]]),
        n_var=2,
        xl=np.array([1e-8, -1]),
        xu=np.array([100, 1]),
    )
    found = certify(problem, [[0.01, 0], [0.01, 0.1]])
    assert found.certified.tolist() == [True, False]
    assert "log=['x1']" in found.reasons[1]
