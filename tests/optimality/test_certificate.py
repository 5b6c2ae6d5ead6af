import numpy as np
import pytest
from helpers import Made, parabolas

from pymoo_hnpf import certify

ON_SET = [0.5, 0.0, 0.0]

FALSE_FRIENDS = {
    "plateau": (Made(lambda X: np.maximum(parabolas(X), 1)), ON_SET),
    "one flat objective": (Made(lambda X: np.maximum(parabolas(X), [1, 0])), ON_SET),
    "ridge": (Made(lambda X: parabolas(X) - np.abs(X[:, 1:2])), ON_SET),
    "summit": (Made(lambda X: -parabolas(X)), [0.0, 0.0, 0.0]),
    "infeasible": (Made(G=lambda X: 1e-9 - X[:, 1]), ON_SET),
    "vanishing constraint": (Made(G=lambda X: X[:, 1] ** 2), [0.5, 0.0, 1.0]),
    "opposite constraints": (
        Made(G=lambda X: np.outer(X[:, 1], [1, -1]), n_ieq_constr=2),
        [0.5, 0, 1],
    ),
    "steep slope into a bound": (
        Made(lambda X: parabolas(X[:, :2]) + 1e7 * X[:, 2:], xl=np.array([-2, -2, 0])),
        [0.5, 1.0, 0.0],
    ),
    "beside a stiff variable": (Made(lambda X: parabolas(X * [1, 1e4, 1])), [0.5, 1e-12, 0.5]),
    "off an equality in small units": (
        Made(H=lambda X: 1e-7 * (X[:, 1] + X[:, 2] - 1)),
        [0.5, -1, -1],
    ),
    "wrong side of a bound": (Made(xu=np.array([2, 1, 2])), [0.5, 1.0, 0.0]),
    "outside the bounds": (Made(xu=0.2), ON_SET),
    "unusable": (Made(lambda X: np.where(X[:, :1] > 0.4, np.nan, parabolas(X))), ON_SET),
}


@pytest.mark.parametrize("name", FALSE_FRIENDS)
@pytest.mark.parametrize("gradient", ["auto", "finite-difference"])
def test_not_certified(name, gradient):
    problem, x = FALSE_FRIENDS[name]
    assert certify(problem, [x], gradient=gradient).certified.tolist() == [False]


@pytest.mark.parametrize("level", [1e-5, 1e-4, 1e-2])
def test_noise_certifies_nothing(level):
    problem = Made(lambda X: parabolas(X) + level * np.sin(1e10 * X[:, :2] + 1e9 * X[:, 1:]))
    assert not certify(problem, np.outer(np.linspace(0, 1, 200), [1, 0, 0])).certified.any()


def test_tol_is_the_threshold():
    found = [certify(Made(), [0.5, 1e-3, 0], tol=tol) for tol in (1e-3, 1e-2)]
    assert found[0].residual == pytest.approx([2e-3], rel=1e-3)
    assert [f.certified[0] for f in found] == [False, True]


def test_evaluations_are_counted_and_shapes_checked():
    problem = Made()
    assert certify(problem, [ON_SET]).n_eval == problem.rows
    assert certify(problem, np.empty((0, 3))).weights.shape == (0, 2)
    with pytest.raises(ValueError, match="n_var=3"):
        certify(problem, [[1, 2]])


def slant(X):
    return X[:, 1] - X[:, 2]


ACROSS_A_PENALTY = {
    "inequality": {"G": lambda X: -slant(X)},
    "clipped inequality": {"G": lambda X: np.maximum(0, -slant(X))},
    "equality": {"H": slant},
}


@pytest.mark.parametrize("gradient", ["auto", "finite-difference"])
@pytest.mark.parametrize("steepness", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("name", ACROSS_A_PENALTY)
def test_a_steep_slope_into_a_constraint_hides_no_other(name, steepness, gradient):
    problem = Made(lambda X: parabolas(X) + steepness * slant(X)[:, None], **ACROSS_A_PENALTY[name])
    found = certify(problem, [[0.5, 0.3, 0.3], [1.3, 0, 0], ON_SET], gradient=gradient)
    assert not found.certified[:2].any()
    assert found.certified[2] or (steepness > 1e2 and (gradient != "auto" or "clipped" in name))
