import random
import subprocess
import sys

import numpy as np
import pymoo.gradient
import pytest
import torch
from helpers import PARABOLAS, Made, assert_covers, assert_valid, distances, solve
from pymoo.optimize import minimize
from pymoo.problems import get_problem as pymoo_problem
from scipy.spatial import cKDTree

from pymoo_hnpf import HNPF, certify
from pymoo_hnpf.problems import get_problem

CASES = [f"case{i}" for i in range(1, 8)]


@pytest.mark.parametrize("name", CASES)
def test_paper_cases_are_dense_exact_and_certified(name, solved):
    res = solved(name)
    limits = (0.015, 0.06) if name == "case4" else (3e-4, 3e-3)
    assert_covers(res, res.problem.pareto_front(30_000), *limits)
    assert len(res.F) == 1000 and res.certified.mean() >= 0.98
    assert res.algorithm.evaluator.n_eval <= 30_000
    assert res.gradient == "autograd"
    assert {x.tobytes() for x in res.X} <= {x.tobytes() for x in res.weak_X}
    assert (certify(res.problem, res.X).certified == res.certified).mean() > 0.98


@pytest.mark.parametrize("name", ["case1", "case2"])
def test_a_curve_is_evenly_spaced(name, solved):
    F = solved(name).F
    steps = np.linalg.norm(np.diff(F / np.ptp(F, axis=0), axis=0), axis=1)
    assert steps.std() < 0.15 * steps.mean()


def test_the_weak_front_holds_what_the_filter_dropped(solved):
    res = solved("case3")
    assert (res.weak_F[:, None] - res.F).min(axis=2).max() > 1e-3


@pytest.mark.parametrize("name", CASES)
def test_the_classifier_maps_the_front(name, solved):
    res = solved(name)
    problem, history = res.problem, res.classifier.history
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (2000, problem.n_var))
    width = problem.xu - problem.xl
    far = X[cKDTree(res.X / width).query(X / width)[0] > 0.1]
    assert res.classifier.predict_proba(res.X).shape == (1000,)
    assert (res.classifier.predict_proba(res.X) > 0.5).mean() > 0.9
    assert (res.classifier.predict_proba(far) < 0.5).mean() > 0.95
    assert history["train"][-1] < history["train"][0]
    assert len(history["train"]) == len(history["validation"])


@pytest.mark.parametrize("name", ["welded_beam", "carside", "bnh"])
def test_engineering_problems(name):
    res = solve(pymoo_problem(name))
    assert_valid(res)
    assert len(res.F) == 60 and res.certified.mean() > 0.9


@pytest.mark.parametrize("n_obj", [3, 5])
def test_surfaces_reach_their_corners(n_obj):
    res = solve(pymoo_problem("dtlz2", n_obj=n_obj, n_var=n_obj + 4), n_points=150)
    np.testing.assert_allclose(np.linalg.norm(res.F, axis=1), 1, atol=1e-4)
    assert len(res.F) == 150 and (res.F.max(axis=0) > 0.97).all()


@pytest.mark.parametrize("name", ["case5", "case7"])
def test_many_variables(name):
    problem = get_problem(name, n_var=300)
    res = solve(problem)
    assert_covers(res, problem.pareto_front(20_000))
    assert res.certified.mean() > 0.95


@pytest.mark.parametrize("n_points", [1, 2, 7])
def test_few_points(n_points):
    res = solve(Made(), n_points=n_points)
    assert len(res.F) == n_points and distances(res.F, PARABOLAS)[0] < 1e-3


def test_the_seed_alone_decides_the_result(rough_maps):
    first, again, other = (solve(Made(), seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(first.X, again.X) and not np.array_equal(first.X, other.X)
    assert np.array_equal(first.classifier.parameters, again.classifier.parameters)


def global_state():
    return (
        random.getstate(),
        np.random.get_state()[1].tolist(),  # noqa: NPY002
        torch.get_rng_state().tolist(),
        torch.get_num_threads(),
        torch.get_default_dtype(),
        torch.is_grad_enabled(),
        np.geterr(),
        pymoo.gradient.active_backend,
    )


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_global_state_is_left_alone(mode):
    with mode():
        before = global_state()
        assert solve(Made()).classifier is not None
        assert global_state() == before


def test_torch_is_not_imported_without_the_classifier():
    program = (
        "import sys, pymoo.optimize, pymoo_hnpf, pymoo_hnpf.problems as p;"
        "pymoo.optimize.minimize(p.get_problem('case2'), pymoo_hnpf.HNPF(20, classifier=False));"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_points", 0),
        ("n_points", 2.5),
        ("n_points", 10**9),
        ("tol", -1),
        ("tol", "tight"),
        ("gradient", "exact"),
        ("classifier", "yes"),
        ("device", "gpu"),
        ("sampling", "lhs"),
        ("repair", 3),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        HNPF(**{name: value})


def test_an_unknown_or_misplaced_keyword_is_named():
    with pytest.raises(TypeError, match="pop_size"):
        HNPF(pop_size=100)
    with pytest.raises(TypeError, match="n_points"):
        minimize(Made(), HNPF(), n_points=10)


def never_feasible():
    return Made(G=lambda X: np.column_stack([X[:, 0] - 5, X[:, 1] ** 2 + 0.25]), n_ieq_constr=2)


def test_no_feasible_point():
    res = solve(never_feasible(), ("n_eval", 5000))
    assert res.X is None and res.opt is None and res.success is False
    assert "G[1] by 0.25" in res.message and "G[0]" not in res.message


def test_return_least_infeasible():
    res = solve(never_feasible(), return_least_infeasible=True)
    assert res.success is False and not res.certified.any()
    assert res.CV == pytest.approx(np.array([[0.25]]), abs=1e-4)
