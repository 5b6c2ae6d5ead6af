"""Each rule, recorded at one point and replayed at others, against central differences."""

import numpy as np
import pytest
from scipy import special

from pymoo_hnpf.derivatives.tracing.partials import PARTIALS
from pymoo_hnpf.derivatives.tracing.recording import RecordOne

M = np.random.default_rng(0).normal(size=(6, 6))


def square(x):
    return np.outer(x, x[::-1])[:3, :3] + 3 * np.eye(3)


def by_scalars(x):
    a, b, *_ = x
    return [2 - a / b + (-a) * 3, abs(a - 2) ** b, 2**a % 0.7, 1 / b + a // 5, np.hypot(a, b)]


def by_time_steps(x):
    position, speed, effort = x[0], 0.3, 0
    for step in range(30):
        force = np.maximum(x[1] - x[2] * position**3, -0.2) - np.sin(speed) * (speed > 0)
        speed += 0.05 * force * force / (1 + x[step % 6])
        position, effort = position - 0.05 * speed, effort + np.hypot(force, 1)
    return [position, effort, speed * x[5]]


FUNCTIONS = {
    "scalars": by_scalars,
    "time steps": by_time_steps,
    "reductions": lambda x: [x.sum(), np.prod(x), x.max(), np.min(x), x.max(initial=0.8)],
    "statistics": lambda x: [
        x.mean() ** 2,
        np.var(x),
        x.std(ddof=1),
        np.average(x, weights=M[0] ** 2),
    ],
    "axes": lambda x: x.reshape(2, 3).sum(axis=1, keepdims=True) * x.reshape(2, 3).prod(axis=0),
    "accumulations": lambda x: np.cumsum(x) + x.cumprod() + np.maximum.accumulate(x),
    "repeated index": lambda x: x[[0, 0, 3]] * np.tile(x[:1], 3) + x.repeat(2)[:3],
    "sort": lambda x: np.sort(x) * M[0] + np.diff(x, append=1),
    "matmul": lambda x: M @ x + x @ M * (x @ x) + (x.reshape(2, 3) @ x.reshape(3, 2)).sum(),
    "stacked matmul": lambda x: x.reshape(2, 1, 3) @ square(x),
    "dot": lambda x: x.dot(M) + np.dot(2, x) + np.inner(x, x) + np.vdot(x, M[0]),
    "einsum": lambda x: np.einsum("i,ij,j", x, M, x) + np.einsum("...i,...j->...i", x, x),
    "diagonal": lambda x: np.einsum("ii->i", square(x)) + np.trace(square(x)) + np.diag(square(x)),
    "tensordot": lambda x: np.tensordot(x.reshape(2, 3), square(x), axes=1),
    "outer": lambda x: np.subtract.outer(x, x[:2]) * np.kron(x, M[0, :2]).reshape(6, 2),
    "norms": lambda x: [np.linalg.norm(x - 0.5, order) for order in (None, 1, 2, 3, np.inf)],
    "solve": lambda x: np.linalg.solve(square(x), x[:3]) + np.linalg.inv(square(x))[0],
    "determinant": lambda x: [np.linalg.det(square(x)), np.linalg.slogdet(square(x))[1]],
    "eigenvalues": lambda x: np.linalg.eigh(square(x) + square(x).T).eigenvalues,
    "cross": lambda x: np.cross(x[:3], x[3:]),
    "interp": lambda x: np.interp(x, [0.3, 0.5, 0.8], [1, 4, 2]),
    "clip": lambda x: np.clip(x, 0.3, x[0] + 0.3) + x.clip(None, 0.6),
    "crossed limits": lambda x: np.clip(x, x[::-1], x[0]),
    "height of a step": lambda x: np.heaviside([-1, 0, 1], x[:3]),
    "copied by ravel": lambda x: np.maximum(x.reshape(2, 3).T, 0.5).ravel(),
    "copied by reshape": lambda x: np.reshape(np.maximum(x.reshape(2, 3).T, 0.5), (2, 3)),
    "masks": lambda x: np.where((x > 0.3) & ~(x > 0.7), x, 1) * (x > 0.5) + (x < 0.4).astype(float),
    "polynomial": lambda x: np.polyval([1, 2, 3], x) + np.trapezoid(x**2),
    "undefined elsewhere": lambda x: np.where(x > 0.5, np.sqrt(x - 0.5), 0),
    "through python": lambda x: x * np.array(x.tolist()[::-1]) + float(x[0]),
}


def elementwise(name):
    function = getattr(np, name, None) or getattr(special, name)
    shift = 1 if name == "arccosh" else 0
    return lambda x: function(*[x + shift, x[::-1] ** 2][: function.nin])


FUNCTIONS |= {name: elementwise(name) for name in PARTIALS if name not in ("where", "clip")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_tape_holds_at_other_points(name):
    def values(X):
        with np.errstate(invalid="ignore"):
            return np.array([np.ravel(FUNCTIONS[name](x)) for x in X], dtype=float)

    first, *X = np.random.default_rng(1).uniform(0.1, 0.9, (8, 6))
    with np.errstate(invalid="ignore"):
        recording = RecordOne(lambda x: {"F": FUNCTIONS[name](x)}, ("F",))(first)
    assert np.array_equal(np.ravel(recording.out["F"]), values([first])[0])
    Y, J = recording.tape(np.array(X), careful=name == "undefined elsewhere")
    np.testing.assert_allclose(Y, values(X), rtol=1e-12, atol=1e-13)
    for j, step in enumerate(1e-6 * np.eye(6)):
        slope = (values(X + step) - values(X - step)) / 2e-6
        np.testing.assert_allclose(J[:, :, j], slope, rtol=1e-5, atol=1e-6)


def test_a_slope_that_cancels_an_infinite_one_is_not_taken_for_zero():
    tape = RecordOne(lambda x: {"F": [np.sqrt(x[0]) ** 2, 3 * x[0]]}, ("F",))(np.array([0.3])).tape
    first, second = tape(np.zeros((1, 1)), careful=True)[1].ravel()
    assert not np.isfinite(first) and second == 3


def test_in_a_long_loop_an_infinite_slope_stays_with_its_own_output():
    def loop(x):
        steep, plain = np.sqrt(x[0]), x[1]
        for _ in range(40):
            steep, plain = 0.9 * steep + x[1], 0.9 * plain + x[0]
        return {"F": [steep, plain]}

    tape = RecordOne(loop, ("F",))(np.array([0.3, 0.6])).tape
    assert len(tape.steps) == 1
    total = (1 - 0.9**40) / 0.1
    J = tape(np.array([[0, 0.5]]), careful=True)[1][0]
    np.testing.assert_allclose(J, [[np.inf, total], [total, 0.9**40]])
