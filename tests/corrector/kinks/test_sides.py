"""Fronts on kinks, against smooth problems that have the same front."""

import numpy as np
import pytest
from helpers import PARABOLAS, Made, assert_covers, calibrated, distances, parabolas, solve
from scipy.optimize import minimize

from pymoo_hnpf.corrector.kinks.slots import Slots

SOURCES = ["auto", "finite-difference"]


def plus(term):
    return lambda X: parabolas(X[:, :1]) + term(X[:, 1], X[:, 2])[:, None]


def least(objective, *inequalities):
    """SLSQP's minimum over (a, b) and the slacks (s, t), where each inequality is at least 0."""
    constraints = [{"type": "ineq", "fun": lambda z, g=g: g(*z)} for g in inequalities]
    return minimize(lambda z: objective(*z), np.ones(4), constraints=constraints, tol=1e-12).fun


def bowl(a, b):
    return (a - 1) ** 2 + (b - 0.5) ** 2


# The problem as people write it, and the least value of its added term in a smooth form.
KINKS = {
    "absolute value": (
        {"F": plus(lambda a, b: 3 * abs(a + b) + bowl(a, b))},
        lambda: least(
            lambda a, b, s, t: 3 * s + bowl(a, b),
            lambda a, b, s, t: s - a - b,
            lambda a, b, s, t: s + a + b,
        ),
    ),
    "larger of two": (
        {"F": plus(lambda a, b: np.maximum(bowl(a, b), 2 * a**2 + b**2))},
        lambda: least(
            lambda a, b, s, t: s,
            lambda a, b, s, t: s - bowl(a, b),
            lambda a, b, s, t: s - 2 * a**2 - b**2,
        ),
    ),
    "sum of violations": (
        {"F": plus(lambda a, b: bowl(a, b) + 4 * np.maximum(0, a - 0.3) + 4 * np.maximum(0, b))},
        lambda: least(
            lambda a, b, s, t: bowl(a, b) + 4 * s + 4 * t,
            lambda a, b, s, t: [s, t, s - a + 0.3, t - b],
        ),
    ),
    "clipped constraint": (
        {"F": plus(bowl), "G": lambda X: np.maximum(0, X[:, 1] ** 2 + X[:, 2] ** 2 - 0.25)},
        lambda: least(lambda a, b, s, t: bowl(a, b), lambda a, b, s, t: 0.25 - a**2 - b**2),
    ),
}


@pytest.mark.parametrize("gradient", SOURCES)
@pytest.mark.parametrize("name", KINKS)
def test_a_front_on_a_kink_is_exact_and_certified(name, gradient):
    written, smooth = KINKS[name]
    res = solve(Made(**written), gradient=gradient)
    assert_covers(res, PARABOLAS + smooth())
    assert res.certified.mean() >= 0.95


def test_too_many_sides_leave_a_good_front_and_a_reason():
    res = solve(Made(lambda X: parabolas(X[:, :1]) + abs(X[:, 1:] - 0.3).sum(1)[:, None], n_var=21))
    assert max(distances(res.F, PARABOLAS)) < 0.04
    assert res.certified.all() or "too many sides" in res.message


def test_opposite_clipped_constraints_that_meet_on_a_bound_cost_little():
    """The wedge |x₂| ≤ x₁ ends on the bound x₁ = 0, where the whole front lies."""

    def wedge(X):
        return np.maximum(0, np.column_stack([X[:, 2] - X[:, 1], -X[:, 2] - X[:, 1]]))

    F, box = plus(lambda a, b: 2 * a + b), {"xl": np.array([-2, 0, -2]), "xu": 2}
    res = solve(Made(F, G=wedge, n_ieq_constr=2, **box), gradient="finite-difference")
    assert_covers(res, PARABOLAS)
    assert res.certified.mean() >= 0.95 and res.algorithm.evaluator.n_eval < 10_000


def test_a_plane_holds_far_off_only_if_its_side_is_linear():
    def F(X):
        return np.column_stack([X @ [1, -2, 3], X @ [1, -2, 3] + 0.01 * (X**2).sum(axis=1)])

    gradients, rng = calibrated(Made(F)), np.random.default_rng(0)
    here, there = rng.uniform(-1, 1, (2, 50, 3))
    slots = Slots(gradients, Slots.blank(50, 2, 3))
    slots.write(np.ones(slots.filled.shape, dtype=bool), here, *gradients.evaluate(here))
    linear, bent = slots.hold(there, F(there)).transpose(1, 0, 2)
    assert linear.all() and not bent.any()
