import numpy as np
import pytest
from helpers import Made, solve
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.optimize import LinearConstraint

from pymoo_hnpf import HNPF, WSM, certify, load_result, plots


def bowls(X):
    return np.column_stack([(X**2).sum(axis=1), 10 * ((X - 1) ** 2).sum(axis=1)])


def limited(limit=0.6):
    def G(X):
        return np.column_stack([5 * (X[:, 0] - limit), X[:, 2] - 1.5])

    return Made(bowls, G=G, n_ieq_constr=2, H=lambda X: 0.1 * (X[:, 1] - 0.5))


def exact(X, weights):
    slopes = 2 * weights[:, [0]] * X + 20 * weights[:, [1]] * (X - 1)
    return np.column_stack([-slopes[:, 0] / 5, np.zeros(len(X)), -slopes[:, 1] / 0.1])


@pytest.mark.parametrize(
    "algorithm",
    [
        HNPF(30),
        HNPF(30, gradient="finite-difference"),
        HNPF(30, at_most=[1.2, None], known_constraints=LinearConstraint([[0, 0, 1]], lb=-1)),
        WSM(8, n_starts=1),
    ],
)
def test_they_agree_with_the_closed_form(algorithm):
    res = minimize(limited(), algorithm, seed=1)
    good = res.certified
    assert good.mean() > 0.8 and res.multipliers[good, 0].max() > 0.1
    assert res.multipliers[good, 2].min() < 0 < res.multipliers[good, 2].max()
    expected = exact(res.X, res.weights)[good]
    np.testing.assert_allclose(res.multipliers[good], expected, atol=5e-3, rtol=1e-3)
    np.testing.assert_array_equal(res.opt.get("multipliers"), res.multipliers)


def test_a_price_is_what_the_front_gains_when_its_limit_moves():
    class Relaxed(type(get_problem("welded_beam"))):
        def _evaluate(self, x, out, *args, **kwargs):
            super()._evaluate(x, out, *args, **kwargs)
            out["G"] = out["G"] - [0.003, 0, 0, 0]

    before, after = (
        solve(problem, n_points=20) for problem in (get_problem("welded_beam"), Relaxed())
    )
    for cap in 0.001, 0.004:
        old, new = (res.pick(at_most=[None, cap]) for res in (before, after))
        gain = 0.003 * old.multipliers[0] / old.weights[0]
        assert gain > 1e-4 and old.F[0] - new.F[0] == pytest.approx(gain, rel=0.02)


def test_they_are_saved_tabulated_and_plotted(tmp_path):
    res = solve(limited(), n_points=20, storage=tmp_path / "study.db", names={"g1": "Load"})
    res.save(tmp_path / "front.npz")
    again = solve(limited(), n_points=20, storage=tmp_path / "study.db")
    for own in again, load_result(tmp_path / "front.npz"), load_result(tmp_path / "study.db"):
        prices = own.to_frame()[["price of Load", "price of g2", "price of h1"]]
        np.testing.assert_array_equal(prices, res.multipliers)
    assert [text.get_text() for text in plots.multipliers(res).get_legend().texts] == ["Load", "h1"]
    checked = certify(limited(), res.X[res.certified])
    np.testing.assert_allclose(checked.multipliers, res.multipliers[res.certified], atol=0.01)


def test_they_are_nan_where_unknown_and_follow_pymoos_shapes():
    assert np.isnan(
        solve(limited(), ("n_eval", 15), return_least_infeasible=True).multipliers
    ).all()
    single = solve(Made(lambda X: bowls(X)[:, 1], n_obj=1, G=lambda X: X[:, 0] - 0.6))
    assert single.multipliers == pytest.approx([8], rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"log": ["x3"]}, {"at_most": [0.5, None]}])
def test_a_bound_has_its_price_in_both_kinds_of_file(options, tmp_path):
    """Both objectives have the term x₃², whose slope is 1 at the bound."""
    res = solve(Made(xl=[-2, -2, 0.5]), n_points=8, storage=tmp_path / "study.db", **options)
    res.save(tmp_path / "front.npz")
    for own in res, load_result(tmp_path / "study.db"), load_result(tmp_path / "front.npz"):
        prices = own._data.sets.verdicts.bound_multipliers(3)[own.certified]
        assert len(prices) > 5
        np.testing.assert_allclose(prices, np.tile([0, 0, 1], (len(prices), 1)), atol=1e-3)


@pytest.mark.parametrize("start", [None, np.array([[0.5, 0.2, 0]])])
def test_a_constraint_binds_although_the_run_hardly_left_it(start):
    problem = Made(G=lambda X: 1e3 * np.c_[0.2 - X[:, 1], 0.1 - X[:, 1]], n_ieq_constr=2)
    res = solve(problem, n_points=200, explore=False, sampling=start)
    assert [text.get_text() for text in plots.multipliers(res).get_legend().texts] == ["g1"]
