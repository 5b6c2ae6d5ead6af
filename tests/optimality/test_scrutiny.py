"""Certificates where the function has more than one gradient, against closed forms.

In each problem x₀ trades the objectives off, and both pay a term in y and z.
"""

import numpy as np
import pytest
import torch
from helpers import Made, MadeElementwise, parabolas, solve
from pymoo.problems import get_problem

from pymoo_hnpf import TorchProblem, certify
from pymoo_hnpf.optimality import certificate

SOURCES = ["auto", "finite-difference"]


def with_term(term, **kwargs):
    return Made(lambda X: parabolas(X[:, :1]) + term(X[:, 1], X[:, 2])[:, None], **kwargs)


def line(y, z, count=20):
    return np.c_[np.linspace(0.1, 0.9, count), np.tile([y, z], (count, 1))]


def one_at_a_time(problem, X, gradient="auto"):
    """No point can then profit from what another has shown."""
    return np.array([certify(problem, [x], gradient=gradient).certified[0] for x in X])


# Each equals z for z ≥ 0, and has another slope for z < 0 or at z = 0.
TIES = {
    "where": lambda z: np.where(z > 0, z, 0),
    "maximum": lambda z: np.maximum(z, 0),
    "abs": abs,
    "clip": lambda z: np.clip(z, 0, 5),
    "sign": lambda z: np.sign(z) * z,
    "mask": lambda z: (z > 0) * z,
}
PYTHON_TIES = {
    "if": lambda z: z if z > 0 else 0.0,
    "max": lambda z: max(0.0, z),
    "min": lambda z: -min(0.0, -z),
}
TORCH_TIES = {"relu": torch.relu, "abs": torch.abs, "where": lambda z: torch.where(z > 0, z, 0)}


def tied(name, rebate, bound=0):
    """The slope into the box is 1 - rebate, so the bound is optimal for a rebate under 1."""

    def term(y, z):
        inwards = 1 - z if bound else z
        return 5 * y + inwards - rebate * TIES[name](inwards) + inwards**2

    return with_term(term, xl=0, xu=1)


@pytest.mark.parametrize("gradient", SOURCES)
@pytest.mark.parametrize("bound", [0, 1])
@pytest.mark.parametrize("name", TIES)
def test_on_a_bound_the_slope_into_the_box_decides(name, bound, gradient):
    assert not certify(tied(name, 1.5, bound), line(0, bound), gradient=gradient).certified.any()
    assert certify(tied(name, 0.5, bound), line(0, bound), gradient=gradient).certified.all()


@pytest.mark.parametrize("name", PYTHON_TIES)
def test_so_it_does_in_python_code(name):
    def problem(rebate):
        def objectives(x):
            return parabolas(x[:1]) + 5 * x[1] + x[2] - rebate * PYTHON_TIES[name](x[2])

        return MadeElementwise(objectives, xl=0, xu=1)

    assert not certify(problem(1.5), line(0, 0)).certified.any()
    assert certify(problem(0.5), line(0, 0)).certified.all()


@pytest.mark.parametrize("name", TORCH_TIES)
def test_so_it_does_in_torch(name):
    def problem(rebate):
        class Tied(TorchProblem):
            def _evaluate(self, X, out):
                x, y, z = X.T
                cost = 5 * y + z - rebate * TORCH_TIES[name](z)
                out["F"] = [x**2 + cost, (1 - x) ** 2 + cost]

        return Tied(n_var=3, n_obj=2, xl=0, xu=1)

    assert not certify(problem(1.5), line(0, 0)).certified.any()
    assert certify(problem(0.5), line(0, 0)).certified.all()


@pytest.mark.parametrize("name", TIES)
def test_so_it_does_in_a_constraint(name):
    """The objectives want z to rise. The constraint forbids that for a rebate under 1."""

    def problem(rebate):
        def limit(X):
            return X[:, 2] - rebate * TIES[name](X[:, 2])

        return with_term(lambda y, z: 5 * y - z, G=limit, xl=0, xu=1)

    assert not certify(problem(1.5), line(0, 0)).certified.any()
    assert certify(problem(0.5), line(0, 0)).certified.all()


@pytest.mark.parametrize("name", TIES)
def test_a_run_leaves_the_bound_where_a_tie_hides_the_way(name):
    res = solve(tied(name, 1.5))
    assert res.certified.mean() >= 0.9
    np.testing.assert_allclose(res.X[res.certified, 2], 0.25, atol=1e-3)


def turned(term, angle):
    c, s = np.cos(angle), np.sin(angle)
    return lambda y, z: term(c * y + s * z, c * z - s * y)


def both(y, z):
    return np.maximum(0, np.minimum(y, z))


CONES = {
    "a quadrant of descent": lambda y, z: abs(y) + abs(z) - 3 * both(y, z),
    "a quadrant in a smooth bowl": lambda y, z: y**2 + z**2 - both(y, z),
    "a ridge beside a steep kink": lambda y, z: 1000 * abs(y) - abs(z),
    "a slight ridge beside a kink": lambda y, z: abs(y) - 0.01 * abs(z),
}


@pytest.mark.parametrize("gradient", SOURCES)
@pytest.mark.parametrize("angle", [0, 0.7, 3])
@pytest.mark.parametrize("name", CONES)
def test_a_cone_of_descent_is_seen(name, angle, gradient):
    problem = with_term(turned(CONES[name], angle))
    assert not certify(problem, line(0, 0), gradient=gradient).certified.any()
    assert not one_at_a_time(problem, line(0, 0, 4), gradient).any()


@pytest.mark.parametrize("gradient", SOURCES)
def test_a_quadrant_of_descent_between_two_bounds_is_seen(gradient):
    problem = with_term(lambda y, z: y + z - 6 * np.minimum(y, z), xl=0, xu=1)
    assert not certify(problem, line(0, 0), gradient=gradient).certified.any()


SINGULAR = {"root": np.sqrt, "fixed charge": lambda z: 0.1 * (z > 0) + z}


@pytest.mark.parametrize("gradient", SOURCES)
@pytest.mark.parametrize("name", SINGULAR)
def test_an_unbounded_slope_off_a_bound_counts_by_its_sign(name, gradient):
    def certified(sign, y):
        problem = with_term(lambda y, z: (y - 0.5) ** 2 + 2 * z + sign * SINGULAR[name](z), xl=0)
        return certify(problem, line(y, 0), gradient=gradient).certified

    assert certified(1, 0.5).all()
    assert not certified(-1, 0.5).any()
    assert not certified(1, 0.6).any()


@pytest.mark.parametrize("gradient", SOURCES)
def test_a_fixed_charge_a_hair_from_its_bound_is_seen(gradient):
    problem = with_term(lambda y, z: (y - 0.5) ** 2 + z**2 + 0.1 * (z > 0), xl=0)
    assert not certify(problem, line(0.5, 1e-7), gradient=gradient).certified.any()


@pytest.mark.parametrize("name", SINGULAR)
def test_many_unbounded_slopes_hide_no_cone_among_other_variables(name):
    def problem(rebate):
        def objectives(X):
            pair = X[:, 1] + X[:, 2] - rebate * X[:, 1:3].min(axis=1)
            return parabolas(X[:, :1]) + (pair + SINGULAR[name](X[:, 3:]).sum(axis=1))[:, None]

        return Made(objectives, n_var=30, xl=0, xu=1)

    X = np.c_[line(0, 0, 5), np.zeros((5, 27))]
    assert not certify(problem(6), X, gradient="finite-difference").certified.any()
    assert certify(problem(0), X, gradient="finite-difference").certified.all()


@pytest.mark.parametrize("gradient", SOURCES)
def test_a_tiny_jump_off_a_bound_hides_no_cone(gradient):
    problem = with_term(lambda y, z: 1e-10 * (y > 0) - both(y, z), xl=np.array([-2, 0, -2]))
    assert not one_at_a_time(problem, line(0, 0, 4), gradient).any()


OPTIMAL_ON_BOUNDS = {
    "a kink between two bounds": lambda y, z: y + z + 2 * abs(y - z),
    "a slanted one": lambda y, z: y + z + 2 * abs(y - 2 * z),
    "powers": lambda y, z: y**1.2 + z**1.2,
    "a root of a sum": lambda y, z: (y + z) ** 0.25,
}


@pytest.mark.parametrize("name", OPTIMAL_ON_BOUNDS)
def test_an_optimum_that_is_not_smooth_on_its_bounds_is_certified(name):
    problem = with_term(OPTIMAL_ON_BOUNDS[name], xl=0, xu=1)
    assert certify(problem, line(0, 0)).certified.mean() >= 0.9
    assert solve(problem, ("n_eval", 20_000), n_points=40).certified.mean() >= 0.9


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_ridge_under_part_of_the_front_leaves_no_certificate_there(seed):
    def objectives(X):
        x, y, z = X.T
        return parabolas(X) - (np.maximum(x - 0.7, 0) * both(y, z))[:, None]

    res = solve(Made(objectives), seed=seed, sampling=line(0, 0), gradient="finite-difference")
    on_ridge = (res.X[:, 0] > 0.72) & (abs(res.X[:, 1:]).max(axis=1) < 1e-7)
    assert res.certified.mean() > 0.5 and not res.certified[on_ridge].any()


def test_certificates_from_before_the_first_ridge_are_earned_again(monkeypatch):
    judge, before, after = certificate.judge, [], []

    def showing_a_ridge_in_the_second_batch(gradients, X, *args):
        gradients.can_mislead = bool(before)
        (after if before else before).extend(map(tuple, X))
        return judge(gradients, X, *args)

    monkeypatch.setattr(certificate, "judge", showing_a_ridge_in_the_second_batch)
    res = solve(Made(), n_points=200)
    assert res.certified.mean() > 0.9 and set(map(tuple, res.X[res.certified])) <= set(after)


def test_a_slope_into_a_bound_a_hair_away_is_no_fixed_charge():
    problem = with_term(lambda y, z: 30 * z + y**2, xl=0, G=lambda X: -X[:, 2])
    assert certify(problem, line(0, 1e-7)).certified.all()


def test_a_root_of_many_variables_costs_few_evaluations_and_keeps_the_tape():
    results = [solve(get_problem("zdt6"), ("n_eval", 6000), 100, seed) for seed in (1, 2, 3)]
    assert all(res.certified.mean() > 0.9 and res.gradient == "autograd" for res in results)


def test_a_smooth_front_pays_little():
    """A value, the probe's two, and one step off the bounds, beyond a fixed cost."""
    problem = with_term(lambda y, z: y + z, xl=0)
    few, many = (certify(problem, line(0, 0, count)) for count in (100, 300))
    assert many.certified.all() and many.n_eval - few.n_eval <= 4 * 200


def test_a_product_of_three_zeros_in_a_corner_is_no_ridge():
    problem = get_problem("dtlz2", n_var=14, n_obj=5)
    X = np.full((3, 14), 0.5)
    X[:, :4] = [[1, 0, 1, 0], [1, 1, 0, 1], [1, 0.84, 1, 0]]
    assert certify(problem, X).certified.all()
