import numpy as np
import pytest
from helpers import Made, assert_valid, calibrated, solve
from scipy.optimize import minimize

from pymoo_hnpf.corrector.dense_curvature import DenseCurvature
from pymoo_hnpf.corrector.limited_curvature import LimitedCurvature
from pymoo_hnpf.corrector.merit import judge_trials, merit_gain
from pymoo_hnpf.corrector.sqp import Corrector
from pymoo_hnpf.corrector.subproblem import Subproblems
from pymoo_hnpf.corrector.tasks import Starts
from pymoo_hnpf.front.filters import SLIGHT_AUGMENTATION


def convex_problem(seed, n_var, n_obj=2, n_ieq=4):
    """Quadratic objectives under linear constraints that the origin satisfies."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-1.5, 1.5, (n_obj, n_var))
    shapes = np.eye(n_var) + 0.5 * rng.normal(size=(n_obj, n_var, n_var)) / np.sqrt(n_var)
    A, b = rng.normal(size=(n_var, n_ieq)), rng.uniform(0.1, 1, n_ieq)

    def F(X):
        pairs = zip(centres, shapes, strict=True)
        return np.stack([np.mean(((X - c) @ M) ** 2, axis=-1) for c, M in pairs], axis=-1)

    return Made(F, G=lambda X: X @ A - b, n_var=n_var, n_obj=n_obj, n_ieq_constr=n_ieq, xl=-1, xu=1)


def slsqp_level(problem, reference, start):
    """The least t with F - reference ≤ t."""
    F, G = problem.functions["F"], problem.functions["G"]
    best = minimize(
        lambda z: z[-1],
        np.r_[start, 5],
        method="SLSQP",
        bounds=[(-1, 1)] * len(start) + [(None, None)],
        constraints={
            "type": "ineq",
            "fun": lambda z: np.r_[z[-1] + reference - F(z[:-1]), -G(z[:-1])],
        },
        options={"ftol": 1e-10, "maxiter": 500},
    )
    return best.x[-1]


@pytest.mark.parametrize("gradient", ["autograd", "finite-difference"])
@pytest.mark.parametrize(
    ("n_var", "n_obj", "n_ieq"), [(2, 2, 4), (8, 3, 4), (20, 2, 200), (70, 2, 4)]
)
def test_the_corrector_agrees_with_slsqp(n_var, n_obj, n_ieq, gradient):
    problem, rng = convex_problem(0, n_var, n_obj, n_ieq), np.random.default_rng(1)
    corrector = Corrector(calibrated(problem, gradient), 1e-4)
    starts, references = rng.uniform(-1, 1, (3, n_var)), rng.uniform(0, 0.3, (3, n_obj))
    tasks = corrector.begin(Starts.of(starts, references, np.ones(n_obj), 0, SLIGHT_AUGMENTATION))
    levels = []
    while len(tasks):
        with np.errstate(all="ignore"):
            corrector, tasks, ended = corrector.advance(tasks)
        ended = corrector.joined([tasks[:0], *ended])
        assert ended.converged.all() and (ended.Y[:, n_obj:] <= 0).all()
        levels += zip(
            ended.reference, (ended.Y[:, :n_obj] - ended.reference).max(axis=1), strict=True
        )
    assert len(levels) == 3
    for reference, level in levels:
        assert level == pytest.approx(slsqp_level(problem, reference, np.zeros(n_var)), abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_no_point_of_a_random_convex_front_can_be_bettered_or_missed(seed):
    n_obj = 2 + seed % 2
    problem = convex_problem(seed, n_var=3 + seed, n_obj=n_obj)
    res = solve(problem, seed=seed)
    assert_valid(res)
    assert res.certified.mean() > 0.95
    for f in res.F[::10]:
        assert slsqp_level(problem, f, np.zeros(problem.n_var)) > -1e-5
    for i, lowest in enumerate(res.F.min(axis=0)):
        alone = np.where(np.arange(n_obj) == i, 0, 100)
        missed = lowest - slsqp_level(problem, alone, np.zeros(problem.n_var))
        assert missed <= 1e-5 + 0.01 * np.ptp(res.F[:, i])


def test_the_limited_memory_subproblem_agrees_with_the_dense_one():
    rng, count, n = np.random.default_rng(0), 20, 40
    limited = LimitedCurvature(n)
    B, pairs = limited.identity(np.ones(count)), []
    for _ in range(4):
        s = rng.normal(size=(count, n))
        pairs.append((s, s * np.linspace(1, 3, n)))
        B = limited.updated(B, *pairs[-1])
    dense = B[:, 0, :, None] * np.eye(n)
    for pair in pairs:
        dense = DenseCurvature(n).updated(dense, *pair)
    upper, box = rng.uniform(0, 0.3, (count, 4)), np.full((count, n), 0.1)
    A, q = rng.normal(size=(count, 4, n)) / 5, rng.normal(size=(count, n)) / 50
    problems = Subproblems(A, upper - np.inf, upper, 0 * upper, q, -box, box, np.full(count, 100))
    ours = limited.solve(B, np.zeros(count), problems, 2)
    theirs = DenseCurvature(n).solve(dense, np.zeros(count), problems, 2)
    assert (abs(theirs.d) > 0.0999).any()
    np.testing.assert_allclose(ours.d, theirs.d, atol=1e-5)


def test_a_step_of_no_length_gives_a_finite_trial(monkeypatch):
    """A task on a kink can outlive such a step, while it waits for a side to be measured again."""
    monkeypatch.setattr(Corrector, "_plan", lambda self, tasks: tasks.d.fill(0))
    corrector = Corrector(calibrated(Made()), 1e-4)
    tasks = corrector.begin(Starts.free(np.ones((1, 3)), np.ones(2), 0.1))
    with np.errstate(all="ignore"):
        tasks = corrector.advance(tasks)[1]
        tasks = corrector._with_next_trials(tasks, np.zeros(1))[0]
    assert np.array_equal(tasks.trial, np.ones((1, 3)))


@pytest.mark.parametrize("restoring", [True, False])
def test_a_step_that_cannot_meet_the_constraints_is_not_allowed_to_lose(restoring):
    """Such steps would wander further and further from feasible ground."""
    gradients = calibrated(convex_problem(0, n_var=3, n_obj=2))
    corrector = Corrector(gradients, 1e-4)
    with np.errstate(all="ignore"):
        tasks = corrector.advance(corrector.begin(Starts.free(np.ones((1, 3)), np.ones(2), 0.1)))[1]
    worse = tasks.Y + 1
    tasks.expected[:], tasks.restoring[:] = merit_gain(gradients, tasks, worse), restoring
    assert tasks.expected < 0
    assert judge_trials(gradients, tasks, worse)[0] == (not restoring)
