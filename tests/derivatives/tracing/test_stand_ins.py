"""A stand-in never raises and never shows itself, and no result depends on it."""

import copy
import json
import math
import pickle

import numpy as np
import pytest
from helpers import PARABOLAS, Made, MadeElementwise, assert_covers, parabolas, solve
from pymoo.optimize import minimize
from scipy import interpolate, linalg, sparse

from pymoo_hnpf import HNPF, NBI, WSM, certify
from pymoo_hnpf.derivatives.tracing import recorder
from pymoo_hnpf.derivatives.tracing.recording import RecordOne

X0 = np.array([0.3, 0.7, 1.1])
USES = [
    lambda x: (np.percentile(x, 90), np.nanquantile(x, 0.3), x / np.ma.array([0, 1, 2])),
    lambda x: x * sparse.eye(3).todense(),
    lambda x: f"{x} {x!r} {x[0]} {x[0]!r} {x.sum():8.3f} {list(x)} {np.round(x, 2)}",
    lambda x: "%g %s" % (x[0], x[1]),  # noqa: UP031
    lambda x: (json.dumps(list(x)), x.tolist(), x.tobytes(), x[0].item(), x.dtype, x[0].dtype),
    lambda x: (float(x[0]), int(x[2]), round(x[0], 1), math.exp(x[0]), hash(x[0]), bool(x[0])),
    lambda x: [type(pickle.loads(pickle.dumps(value))) for value in (x, x[0])],
    lambda x: (np.asarray(x).dtype, np.array([x[0], 1]).dtype, np.isnan([x[0]]), np.isscalar(x[0])),
    lambda x: (isinstance(x, np.ndarray), isinstance(x[0], float), copy.deepcopy(x), divmod(x, 1)),
    lambda x: (np.fft.fft(x), np.argsort(x), np.unique(x), np.median(x), x.astype(int), x * 1j),
    lambda x: (np.histogram(x), np.searchsorted(x, x[1]), np.nonzero(x > 0.5), np.where(x > 0.5)),
    lambda x: (linalg.expm(np.diag(x)), interpolate.CubicSpline(x, x**2)(x[1] + 0.1)),
    lambda x: (np.ma.masked_less(x, 0.5).sum(), max(x), sorted(x), x.astype(np.float32) / 3),
    lambda x: (x[:0].sum(), x[None, ..., 1], np.apply_along_axis(np.sum, 0, x), x.astype(str)),
]


def record(function):
    return RecordOne(lambda x: {"F": x[0], "extra": function(x)}, ("F",))(X0)


@pytest.mark.parametrize("use", USES)
def test_any_use_gives_what_the_plain_array_gives(use):
    assert record(lambda x: repr(use(x))).out["extra"] == repr(use(X0.copy()))


def test_the_users_mistakes_raise_as_they_always_do():
    with pytest.raises(ValueError, match="could not be broadcast"):
        record(lambda x: x + x[:2])


def test_what_is_kept_is_a_plain_number_afterwards():
    kept = []
    assert record(lambda x: kept.extend([x, x[0] * 2])).escaped
    array, number = kept
    assert type(array + 1) is type(array[1:]) is type(copy.copy(array)) is np.ndarray
    assert type(number + 1) is type(np.sin(number)) is type(array.sum()) is np.float64
    assert number == 0.6 and not record(lambda x: x.ravel()[::-1] * x[0]).escaped


@pytest.mark.parametrize("escape", [lambda x: x, str, lambda x: x.tolist()])
def test_a_problem_that_keeps_or_exports_its_input_is_traced_once(escape):
    def branching(x):
        kinds.append(type(x))
        log.append(escape(x))
        return parabolas(x) + (x[1] ** 2 if x[1] > 0 else 0)

    kinds, log = [], []
    assert_covers(solve(MadeElementwise(branching)), PARABOLAS)
    assert sum(kind is not np.ndarray for kind in kinds) == 1


def test_each_branch_gets_a_tape():
    res = solve(MadeElementwise(lambda x: parabolas(x) + max(0, x[0] - 0.5) ** 3 * x[0]))
    assert (
        res.gradient == "autograd"
        and res.algorithm.study.engine.gradients.all_exact
        and res.certified.all()
    )


def test_a_function_that_insists_on_the_exact_type_gets_it():
    def strict(X):
        if type(X) is not np.ndarray:
            raise SystemExit("not an array")
        return parabolas(X)

    assert_covers(solve(Made(strict)), PARABOLAS)


def test_a_recording_that_grows_too_long_is_dropped(monkeypatch):
    monkeypatch.setattr(recorder, "MAX_NOTES", 2)
    res = solve(Made())
    assert_covers(res, PARABOLAS)
    assert res.gradient == "finite-difference"


def keep_out(X):
    """Adds to a plain array through an alias, partly in a way that cannot be followed."""
    g = np.full(len(X), 0.02)
    alias = g[:]
    alias -= (X[:, 0] - 0.5) ** 2
    alias -= 1e-3 * np.asarray(X[:, 1]) ** 2
    return g


@pytest.mark.parametrize(
    "algorithm",
    [
        HNPF(40),
        WSM(10),
        NBI(10),
        HNPF.paper(n_samples=2000, n_candidates=2000, steps_per_epoch=10, epsilon=1),
    ],
)
def test_every_algorithm_returns_plain_values(algorithm):
    problem = Made(G=keep_out, n_var=2)
    res = minimize(problem, algorithm, seed=1)
    F, G = problem.evaluate(res.X)
    assert np.array_equal(res.F, F) and np.array_equal(res.G, G) and (G <= 0).all()


def test_certify_and_pick_see_the_plain_constraint():
    problem, X = Made(G=keep_out, n_var=2), np.outer(np.linspace(0.05, 0.95, 19), [1, 0])
    assert np.array_equal(certify(problem, X).certified, keep_out(X) <= 0)
    point = solve(problem).pick(weights=[1, 1])
    assert abs(point.X[0] - 0.5) == pytest.approx(0.02**0.5, abs=1e-4)
