import numpy as np
import pytest

from pymoo_hnpf.derivatives.tracing.chains import Chain
from pymoo_hnpf.derivatives.tracing.recording import RecordOne

OPERATIONS = (
    lambda a, b: a + b,
    lambda a, b: a - 0.5 * b,
    lambda a, b: np.sin(a) * np.cos(b),
    lambda a, b: np.tanh(a * a),
    lambda a, b: np.sin(a),
)


def random_loop(seed):
    """Values that are read once, many times or never, with an array's operation half way."""

    def function(x):
        rng, values = np.random.default_rng(seed), [x[0], x[1], x[2]]
        branching = rng.choice([0.02, 0.3, 1])
        for step in range(160):
            other = values[rng.integers(len(values))] if rng.random() < branching else x[step % 3]
            values.append(OPERATIONS[rng.integers(len(OPERATIONS))](values[-1], other))
            if step == 80:
                values.append(np.sin(x * values[40] + values[-1]).sum())
        return {"F": [values[-1], values[rng.integers(len(values))], values[60] + values[120]]}

    return function


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_a_chain_has_the_jacobian_of_a_complex_step(seed, careful):
    function, X = random_loop(seed), np.random.default_rng(seed).random((4, 3))
    tape = RecordOne(function, ("F",))(X[0]).tape
    assert any(isinstance(step.operation, Chain) for step in tape.steps)
    expected = [[np.imag(function(x + 1e-30j * e)["F"]) / 1e-30 for e in np.eye(3)] for x in X]
    np.testing.assert_allclose(tape(X, careful)[1], np.swapaxes(expected, 1, 2), atol=1e-11)
