import numpy as np
import pytest
from scipy.linalg import null_space

from pymoo_hnpf.optimality import active_constraints


@pytest.mark.parametrize("count", [10, 200], ids=["dense", "sparse"])
def test_the_unbalanced_slope_is_the_part_in_the_constraints_null_space(count):
    rng, n = np.random.default_rng(0), count + 30
    normals = sum(np.eye(count, n, k) * rng.uniform(1, 2, (count, 1)) for k in (0, 7, 30))
    J, outward = np.r_[rng.normal(size=(2, n)), normals], np.zeros(n, dtype=np.int8)
    multipliers = np.r_[0.3, 0.7, rng.uniform(1, 2, count)]
    gradient = multipliers @ J
    outward[:3] = -np.sign(gradient[:3])  # These bounds take their part of it.
    along = null_space(normals[:, 3:])
    left, slope = active_constraints.along_constraints(J[None], multipliers[None], outward[None], 2)
    assert left[0] == pytest.approx(np.linalg.norm(gradient[3:] @ along))
    expected = multipliers[:2] @ np.linalg.norm(J[:2, 3:] @ along, axis=1)
    assert slope[0] == pytest.approx(active_constraints.STEEPEST_CONSTRAINT * expected)
