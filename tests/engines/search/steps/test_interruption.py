"""No step edits the state that it is given, so any batch can be undone and done again."""

import numpy as np
import pytest
from helpers import Made, MadeElementwise, parabolas
from pymoo.core.variable import Integer, Real

from pymoo_hnpf import HNPF


def rugged():
    def F(X):
        return parabolas(X) + 0.3 * (1 - np.cos(9 * X[:, 1:2])) + abs(X[:, 2:]) * (X[:, :1] > 0.7)

    return Made(F, G=lambda X: X[:, 0] - 0.9)


def mixed():
    variables = {"t": Real(bounds=(-2, 2)), "n": Integer(bounds=(-5, 5))}
    return MadeElementwise(lambda x: parabolas(np.array([x["t"], x["n"]])), vars=variables)


def opaque():
    return Made(lambda X: parabolas(np.asarray(X)), G=lambda X: 0.2 - X[:, 1])


def run(problem, interrupted):
    """Every call of the problem fails at its first try. Returns the result and how many did."""
    algorithm, do, done = HNPF(20).setup(problem, seed=1), problem.do, set()

    def flaky(X, *args, **kwargs):
        call = algorithm.n_gen, str(X[[0, -1]].tolist())
        if interrupted and call not in done:
            done.add(call)
            raise KeyboardInterrupt
        return do(X, *args, **kwargs)

    problem.do = flaky
    while True:
        try:
            return algorithm.run(), len(done)
        except KeyboardInterrupt:
            pass


@pytest.mark.parametrize("make", [rugged, mixed, opaque])
def test_interruptions_at_any_batch_change_nothing(make):
    unbroken, _ = run(make(), False)
    res, count = run(make(), True)
    assert count > 20 and np.array_equal(res.F, unbroken.F)
    assert np.array_equal(res.residual, unbroken.residual)
