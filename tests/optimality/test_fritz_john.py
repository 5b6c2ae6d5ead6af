import numpy as np
import pytest
from helpers import Made, parabolas
from scipy.optimize import minimize

from pymoo_hnpf import certify
from pymoo_hnpf.optimality.fritz_john import determinant, l_matrix, residual
from pymoo_hnpf.problems import get_problem
from pymoo_hnpf.task.outputs import Outputs


def test_two_gradients_give_the_cosine_of_half_their_angle():
    X = np.random.default_rng(0).uniform(-1.9, 1.9, (50, 3))
    a, b = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (X, X - [1, 0, 0]))
    expected = np.cos(np.arccos((a * b).sum(axis=1)) / 2)
    np.testing.assert_allclose(certify(Made(), X).residual, expected, atol=1e-8)


@pytest.mark.parametrize("gradient", ["autograd", "finite-difference"])
def test_weights_on_the_pareto_set_with_its_ends(gradient):
    t = np.linspace(0, 1, 11)
    found = certify(Made(), np.outer(t, [1, 0, 0]), gradient=gradient)
    assert found.certified.all()
    np.testing.assert_allclose(found.weights, np.column_stack([1 - t, t]), atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_units_change_nothing(seed):
    rng = np.random.default_rng(seed)
    x_unit, f_unit, g_unit = (10 ** rng.uniform(-6, 6, size) for size in (3, 2, 1))
    X = rng.uniform(-2, 2, (30, 3))
    X[:10, 1:] = [0.5, 0]
    plain = certify(Made(G=lambda X: 0.5 - X[:, 1]), X)
    scaled = Made(
        lambda X: parabolas(X / x_unit) * f_unit,
        G=lambda X: (0.5 - X[:, 1] / x_unit[1]) * g_unit,
        xl=-2 * x_unit,
        xu=2 * x_unit,
    )
    np.testing.assert_allclose(certify(scaled, X * x_unit).residual, plain.residual, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_residual_with_bounds_and_constraints_against_slsqp(seed):
    rng = np.random.default_rng(seed)
    J, side = rng.normal(size=(1, 5, 7)), rng.integers(-1, 2, (1, 7)).astype(float)
    unit = J[0] / np.linalg.norm(J[0], axis=1, keepdims=True)

    def square(delta):
        return np.sum((delta[:5] @ unit + delta[5:] * side[0]) ** 2)

    best = minimize(
        square,
        np.full(12, 0.3),
        method="SLSQP",
        bounds=[(0, None)] * 4 + [(None, None)] + [(0, None)] * 7,
        constraints={"type": "eq", "fun": lambda delta: delta[:3].sum() - 1},
        tol=1e-14,
    )
    ours = residual(Outputs(3, 1, 1), np.zeros((1, 5)), J, side, np.linalg.norm(J, axis=2))[0]
    assert ours[0] == pytest.approx(np.sqrt(best.fun), abs=1e-5)


def test_a_maximal_front_passes_the_determinant_but_is_not_certified():
    problem = get_problem("case4")
    near = 1 + (problem.pareto_set(50)[3:] - 1) * (1 - 1e-9)
    far = 2 - near
    assert certify(problem, near).certified.all()
    assert certify(problem, far).residual.min() > 0.5
    J = np.concatenate([np.broadcast_to(np.eye(3), (47, 3, 3)), 2 * (far - 1)[:, None]], axis=1)
    Y = np.column_stack(problem.evaluate(far))
    assert determinant(Outputs(3, 1, 0), Y, J).max() < 1e-12


def test_the_l_matrix_and_its_determinant():
    Y, J = np.array([[0, 0, -2.0]]), np.array([[[1, 0], [1, 3], [5, 7.0]]])
    assert l_matrix(Outputs(2, 1, 0), Y, J)[0].tolist() == [[1, 1, 5], [0, 3, 7], [0, 0, -2]]
    assert determinant(Outputs(2, 1, 0), Y, J) == pytest.approx([36])
