"""A caught exception fails its own trial, and the run learns from it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from helpers import PARABOLAS, Made, MadeElementwise, calls_in, distances, parabolas, solve
from pymoo.core.evaluator import Evaluator
from pymoo.parallelization import StarmapParallelization

from pymoo_hnpf import HNPF, load_result


def meshed(X):
    if (np.asarray(X)[..., 1] < -0.5).any():
        raise ValueError(f"cell {np.min(X):.3f} is inverted")
    return parabolas(X)


class OwnEvaluator(Evaluator):
    pass


@pytest.mark.parametrize("way", ["vectorised", "elementwise", "runner", "evaluator", "executor"])
def test_one_bad_point_fails_no_other(way):
    with ThreadPool(2) as pool, ThreadPoolExecutor(2) as executor:
        runner = {"elementwise_runner": StarmapParallelization(pool.starmap)}
        problem = Made(meshed)
        if way in ("elementwise", "runner"):
            problem = MadeElementwise(meshed, **runner if way == "runner" else {})
        options = {"evaluator": {"evaluator": OwnEvaluator()}, "executor": {"workers": executor}}
        res = solve(problem, ("n_eval", 40), catch=ValueError, batch_size=8, **options.get(way, {}))
    X, F = res.evaluated.get("X", "F")
    bad = X[:, 1] < -0.5
    assert len(calls_in(res)) == problem.rows == res.algorithm.evaluator.n_eval == 40
    assert np.isnan(F[bad]).all() and np.allclose(F[~bad], parabolas(X[~bad]), 1e-12, 0)
    assert (
        f"{bad.sum()} evaluations failed" in res.message and res.algorithm.study.engine.state.screen
    )
    assert f"for {bad.sum()} of them, was: ValueError: cell" in res.message


@pytest.mark.parametrize("gradients", [{}, {"dF": lambda X: slopes(X)}], ids=["traced", "supplied"])
def test_a_front_is_certified_beside_failures(gradients):
    res = solve(Made(meshed, **gradients), n_points=20, catch=(KeyError, ValueError))
    assert res.certified.mean() > 0.9 and distances(res.F, PARABOLAS)[0] < 2e-3


def slopes(X):
    return 2 * np.stack([X, X - [1, 0, 0]], axis=1)


def test_other_exceptions_still_end_the_run():
    with pytest.raises(ValueError, match="inverted"):
        solve(Made(meshed), ("n_eval", 40), catch=KeyError)


@pytest.mark.parametrize("n_workers", [0, 3])
@pytest.mark.parametrize("budget", [60, 20_000])
def test_a_first_sample_that_fails_whole_stops_the_run_until_that_is_mended(
    n_workers, budget, tmp_path
):
    def solver(X):
        if not licences:
            raise OSError("no licence")
        return parabolas(X)

    licences, path = [], tmp_path / "study.db"
    with ThreadPoolExecutor(3) as pool:
        options = {"catch": OSError, "storage": path, "workers": pool if n_workers else None}
        with pytest.raises(ValueError, match="first sample failed.*OSError: no licence"):
            solve(problem := Made(solver), ("n_eval", budget), **options)
        assert len(load_result(path).evaluated) == problem.rows <= max(12, budget / 100)
        licences.append(1)
        res = solve(Made(solver), ("n_eval", problem.rows + 30), **options)
    assert len(calls_in(res)) >= 27 and "failed" not in res.message


def test_the_reason_for_a_failed_program_is_its_last_words():
    def solver(x):
        subprocess.run([sys.executable, "-S", "-c", "1 / 0"], check=True, capture_output=True)

    with pytest.raises(ValueError, match="exit status 1, ZeroDivisionError"):
        solve(MadeElementwise(solver), ("n_eval", 2), catch=subprocess.CalledProcessError)


@pytest.mark.parametrize("way", ["exit", "timeout", "wrapped", "repr"])
def test_a_command_line_reaches_no_message_table_or_page(way, tmp_path):
    def solver(x):
        command = ["sh", "-c", "exit 3" if way != "timeout" else "exec sleep 9", "--key=s3cret"]
        try:
            if x[0] > 1:
                subprocess.run(command, check=True, timeout=0.05 if way == "timeout" else None)
        except subprocess.CalledProcessError as error:
            raise (
                error
                if way == "exit"
                else OSError(f"no mesh: {error!r}" if way == "repr" else f"no mesh: {error}")
            ) from None
        return parabolas(x)

    res = solve(
        MadeElementwise(solver), ("n_eval", 27), catch=(OSError, subprocess.SubprocessError)
    )
    res.to_html(page := tmp_path / "front.html")
    assert {"timeout": "timed out", "repr": "no mesh"}.get(way, "exit status 3") in res.message
    assert "s3cret" not in res.message + res.to_frame("trials").to_csv() + page.read_text("utf-8")


@pytest.mark.parametrize(
    "option",
    [
        {"catch": "ValueError"},
        {"catch": KeyboardInterrupt},
        {"catch": ValueError()},
        {"workers": 0},
        {"workers": True},
        {"workers": "all"},
        {"timeout": 0},
        {"storage": 3},
        {"storage": "sqlite:///study.db"},
    ],
    ids=str,
)
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}=.* is not valid; pass"):
        HNPF(**option)


@pytest.mark.parametrize(("catch", "reason"), [(OSError, "OSError"), ((), "NaN")])
def test_an_outage_stops_the_run_and_marks_no_point_as_bad(catch, reason, tmp_path):
    def solver(X):
        if problem.rows > 20 and catch:
            raise OSError("no licence")
        return parabolas(X) * (np.nan if problem.rows > 20 else 1)

    options = {"catch": catch, "storage": tmp_path / "study.db"}
    with pytest.raises(RuntimeError, match=f"even at a point that worked before: {reason}"):
        solve(problem := MadeElementwise(solver), ("n_eval", 90), **options)
    res = solve(MadeElementwise(), ("n_eval", 90), **options)
    assert problem.rows < 40 and len(calls_in(res)) == 110 - problem.rows
    assert np.isfinite(res.evaluated.get("F")).all()


def test_a_failed_point_has_nan_for_its_further_outputs():
    res = solve(Made(meshed, extra=lambda X: 2 * X), ("n_eval", 20), catch=ValueError)
    X, extra = res.evaluated.get("X", "extra")
    np.testing.assert_array_equal(extra, np.where(X[:, 1:2] < -0.5, np.nan, 2 * X))
