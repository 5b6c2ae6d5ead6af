"""Whatever ends a run, every finished evaluation is kept, counted and never made again."""

import sys
from contextlib import contextmanager
from multiprocessing import get_context
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from helpers import (
    PARABOLAS,
    Made,
    MadeElementwise,
    assert_valid,
    calls_in,
    distances,
    parabolas,
    points_of,
    solve,
)
from pymoo.constraints.as_obj import ConstraintsAsObjective
from pymoo.core.evaluator import Evaluator
from pymoo.optimize import minimize
from pymoo.parallelization import StarmapParallelization

from pymoo_hnpf import HNPF, NBI, load_result
from pymoo_hnpf.evaluation.oracle import Oracle
from pymoo_hnpf.trials.log import Origin, TrialState

BOOKKEEPING = "log", "evidence", "oracle", "budget", "runner", "calls"
LAST_CHECKS = 21  # the most points that a run evaluates again, to see if the problem has changed


class Simulator:
    """Lists the points that it has finished, and raises in one of its calls."""

    def __init__(self, call, error=ConnectionError):
        self.call, self.error, self.calls, self.finished = call, error, 0, []

    def __deepcopy__(self, memo):
        return self

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.call:
            raise self.error("no licence")
        self.finished.append(tuple(np.asarray(x)))
        return parabolas(np.asarray(x))


def interrupted(problem, algorithm, budget=90, error=ConnectionError):
    with pytest.raises(error, match="no licence") as caught:
        minimize(problem, algorithm, ("n_eval", budget), seed=1)
    return caught.value.algorithm


def test_no_point_is_evaluated_twice_and_every_value_is_its_own():
    oracle, rng = Oracle.of(problem := Made()), np.random.default_rng(0)
    batches = [rng.integers(-2, 3, (40, 3)) * rng.choice([1.0, -1.0]) for _ in range(6)]
    for X in batches:
        assert np.array_equal(oracle.evaluate(X), parabolas(X))
    assert problem.rows == len(np.unique(np.concatenate(batches), axis=0)) == len(oracle.log)


@pytest.mark.parametrize("error", [ConnectionError, KeyboardInterrupt])
@pytest.mark.parametrize(("call", "batch_size"), [(2, None), (7, None), (7, 16), (47, 16)])
def test_an_exception_costs_only_the_call_that_raised_it(call, batch_size, error, tmp_path):
    problem = MadeElementwise(simulator := Simulator(call, error), extra=lambda x: 3 * x[0])
    algorithm = interrupted(problem, HNPF(batch_size=batch_size), error=error)
    res, seen = algorithm.result(), parabolas(np.array(simulator.finished))
    assert calls_in(res) == sorted(simulator.finished) and algorithm.evaluator.n_eval == call
    assert np.array_equal(res.evaluated.get("extra"), 3 * res.evaluated.get("X")[:, 0])
    assert (res.F.min(axis=0) <= seen.min(axis=0) + 0.01 * np.ptp(seen, axis=0)).all()
    assert f"{error.__name__}: no licence" in algorithm.study.oracle.log.notes.values()
    res.save(tmp_path / "rescued.npz")
    assert points_of(load_result(tmp_path / "rescued.npz")) == points_of(res)

    res = algorithm.run()
    assert calls_in(res) == sorted(simulator.finished) and simulator.calls == 90
    assert_valid(res)


@pytest.mark.parametrize("make", [NBI, HNPF.paper])
def test_the_other_algorithms_keep_their_first_sample_too(make):
    algorithm = interrupted(MadeElementwise(simulator := Simulator(7)), make(), 2000)
    assert calls_in(algorithm.result()) == sorted(simulator.finished)


def test_so_does_a_problem_in_one_of_pymoos_wrappers():
    inner = MadeElementwise(simulator := Simulator(9), G=lambda x: x[0])
    res = interrupted(ConstraintsAsObjective(inner), HNPF()).result()
    assert calls_in(res) == sorted(simulator.finished[1:])  # the first showed only the shapes


@pytest.mark.parametrize("owner", ["problem", "evaluator"])
@pytest.mark.parametrize("kind", [Made, MadeElementwise])
def test_a_callback_that_raises_loses_nothing(kind, owner):
    def callback(*_):
        if problem.rows > 6:
            raise ConnectionError("no licence")

    problem = kind(callback=callback if owner == "problem" else None)
    evaluator = Evaluator(callback=callback if owner == "evaluator" else None)
    res = interrupted(problem, HNPF(evaluator=evaluator)).result()
    assert len(res.evaluated) == problem.rows == res.algorithm.evaluator.n_eval


def test_one_malformed_output_does_not_take_the_others_along():
    problem = MadeElementwise(lambda x: [1, 2, 3] if problem.rows == 5 else parabolas(x))
    with pytest.raises(Exception, match="F can not be set") as caught:
        solve(problem, ("n_eval", 90))
    X, F = caught.value.algorithm.result().evaluated.get("X", "F")
    assert len(X) == problem.rows - 1 and np.array_equal(F, parabolas(X))


class FailsOnTheLeft(MadeElementwise):
    def _evaluate(self, x, out, *args, **kwargs):
        if x[0] == -2:
            raise ConnectionError("no licence")
        with open(self.data["path"], "a") as file:
            print(*x, file=file)
        out["F"] = parabolas(x)


@pytest.mark.parametrize("make", [ThreadPool, get_context("spawn").Pool])
def test_a_worker_that_raises_does_not_take_the_others_results_along(make, tmp_path):
    with make(2) as pool:
        runner, path = StarmapParallelization(pool.starmap), tmp_path / "finished.txt"
        problem = FailsOnTheLeft(elementwise_runner=runner, path=path)
        first = np.linspace([2, 1, 0], [-2, 0, 1], 16)
        res = interrupted(problem, HNPF(batch_size=16, sampling=first)).result()
    assert points_of(res) == sorted(map(tuple, np.loadtxt(path, ndmin=2)))


def test_ctrl_c_while_threads_work_keeps_what_they_have_finished():
    def runner(f, X):
        with ThreadPool(2) as pool:
            pool.map(f, X[:5])
        raise KeyboardInterrupt("no licence")

    problem = MadeElementwise(simulator := Simulator(0), elementwise_runner=runner)
    res = interrupted(problem, HNPF(batch_size=16), error=KeyboardInterrupt).result()
    assert len(res.evaluated) == 5 and calls_in(res) == sorted(simulator.finished)


@contextmanager
def ctrl_c_at(line):
    """At that line among those that the log, the gateway and its calls run."""
    count = [0]

    def trace(frame, event, _):
        if frame.f_globals["__name__"].split(".")[-1] not in BOOKKEEPING:
            return None
        count[0] += event == "line"
        if count[0] == line and event == "line":
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(before)


def test_ctrl_c_at_any_line_of_the_bookkeeping_leaves_a_true_log():
    sizes = set()
    for line in range(1, 1500, 2):
        problem = MadeElementwise(simulator := Simulator(0))
        algorithm = HNPF(classifier=False).setup(problem, termination=("n_eval", 12), seed=1)
        with pytest.raises(KeyboardInterrupt), ctrl_c_at(line):
            algorithm.run()
        sizes.add(len(simulator.finished))
        assert len(algorithm.result().evaluated) == len(simulator.finished), line
        if line % 20 == 1:
            assert calls_in(algorithm.run()) == sorted(simulator.finished), line
    assert len(sizes) > 3


def test_asked_points_are_pending_until_they_are_told_or_left_out():
    study = HNPF(batch_size=4).setup(Made(), termination=("n_eval", 50), seed=1)
    pop, log = study.ask(), study.study.oracle.log
    assert np.array_equal(log.trials.X[log.pending], pop.get("X"))
    assert np.array_equal(study.ask().get("X"), pop.get("X"))
    rows, F = log.pending, parabolas(pop.get("X")) * [[1], [np.nan], [1], [1]]
    study.tell(infills=pop.set("F", F)[[2, 0, 1]])
    states = [TrialState(state).name for state in log.trials.state[rows]]
    assert states == ["DONE", "FAILED", "DONE", "WITHDRAWN"]


@pytest.mark.parametrize(("first", "total"), [(7, 90), (50, 90), (700, 6000)])
def test_a_search_is_rebuilt_from_the_log_alone(first, total):
    problem = MadeElementwise(simulator := Simulator(first))
    log = interrupted(problem, HNPF(60), total).study.oracle.log
    algorithm = HNPF(60).setup(problem, termination=("n_eval", total), seed=1)
    algorithm.study.oracle.resume(algorithm.study.oracle.task, log)
    res = algorithm.run()
    assert simulator.calls <= total and distances(res.F, PARABOLAS)[1] < 0.1
    trials = log.trials[:-LAST_CHECKS]
    X = trials.X[(trials.state == TrialState.DONE) & (trials.origin != Origin.GRADIENT)]
    assert len(np.unique(X, axis=0)) >= len(X) - 1 >= first  # One repeat looks for noise.
    assert_valid(res)
