import numpy as np
import pytest
from helpers import Made, calibrated

from pymoo_hnpf.optimality.bundle import Bundle
from pymoo_hnpf.optimality.scrutiny import Candidates


@pytest.mark.parametrize(("steps_from_zero", "is_ridge"), [(0.5, False), (1000, True)])
def test_a_plane_above_a_value_shows_a_ridge_unless_its_stencil_may_be_clipped(
    steps_from_zero, is_ridge
):
    gradients = calibrated(Made(G=lambda X: np.maximum(0, X[:, 1])), "finite-difference")
    X, J = np.array([[0.5, 0, 0]]), np.zeros((1, 3, 3))
    point = Candidates(
        X, gradients.oracle.evaluate(X), J, 0 * X, 0 * X > 0, np.nan * X, np.nan * J[:, :, 0]
    )
    bundle = Bundle(gradients, point, np.array([False, False, True]), np.ones(3))
    offset, y = np.full(3, 1e-6), np.array([0, 0, steps_from_zero * gradients.differences.step])
    bundle.add(offset, y, np.eye(3)[[0, 0, 1]], np.ones(3, dtype=bool))
    bundle.see(np.array([[0, 5e-6, 0]]), point.Y)

    assert (contradictions := bundle.contradictions(None)).any()
    bundle.drop(contradictions)
    assert bundle.has_ridge == is_ridge
