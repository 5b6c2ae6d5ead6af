import numpy as np
import pytest

from pymoo_hnpf.corrector.subproblem import Subproblems, solve_dense


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("needed", "step", "unmet"), [(0.5, 0.5, 0), (4, 1, 0.75)])
def test_the_step_does_not_depend_on_the_memory_layout(order, needed, step, unmet):
    """Minimise d₀ + ½|d|² with d₁ ≥ `needed`, in a box that differs from point to point."""
    room = np.array([0.1, 0.2, 0.3])
    columns = {
        "A": [np.eye(2)] * 3,
        "lower": [[-np.inf, needed]] * 3,
        "upper": [[0, np.inf]] * 3,
        "violation": [[0, -needed]] * 3,
        "q": np.zeros((3, 2)),
        "low": np.column_stack([-room, -np.ones(3)]),
        "high": np.ones((3, 2)),
        "t_bound": np.ones(3),
    }
    problems = Subproblems(**{key: np.array(A, float, order=order) for key, A in columns.items()})
    steps = solve_dense(np.array([np.eye(2)] * 3, order=order), problems, n_obj=1)
    np.testing.assert_allclose(steps.d, np.column_stack([-room, [step] * 3]), atol=1e-8)
    np.testing.assert_allclose(steps.unmet, unmet, atol=1e-8)
