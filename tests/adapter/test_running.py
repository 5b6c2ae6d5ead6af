"""pymoo's ways of driving, watching and resuming an algorithm."""

import pickle
import time

import numpy as np
import pytest
from helpers import (
    PARABOLAS,
    Made,
    MadeElementwise,
    assert_covers,
    assert_valid,
    distances,
    parabolas,
    solve,
)
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.termination import Termination
from pymoo.operators.sampling.lhs import LHS
from pymoo.optimize import minimize
from pymoo.problems import get_problem as pymoo_problem
from pymoo.problems.static import StaticProblem
from pymoo.termination import get_termination
from pymoo.termination.collection import TerminationCollection
from pymoo.termination.default import DefaultMultiObjectiveTermination
from pymoo.util.archive import MultiObjectiveArchive

from pymoo_hnpf import HNPF
from pymoo_hnpf.problems import get_problem


def started(problem, **options):
    return HNPF(60, **options).setup(problem, seed=1)


@pytest.mark.parametrize("gradient", ["auto", "finite-difference"])
@pytest.mark.parametrize("budget", [1, 10, 50, 137, 300, 1000, 2500, 6000])
def test_an_evaluation_budget_is_never_exceeded(budget, gradient):
    problem = Made(n_var=6, G=lambda X: X[:, 0] - 5)
    res = solve(problem, ("n_eval", budget), n_points=1000, gradient=gradient)
    assert problem.rows <= budget
    assert_valid(res)
    assert "termination ended the run" in res.message or len(res.F) > 100
    if budget >= 1000:
        assert distances(res.F, PARABOLAS)[1] < 0.1


@pytest.mark.parametrize(
    "nested",
    [
        DefaultMultiObjectiveTermination(n_max_evals=900),
        TerminationCollection(get_termination("n_gen", 500), get_termination("n_eval", 900)),
    ],
)
def test_a_budget_inside_another_termination(nested):
    assert 800 < solve(Made(), nested, n_points=1000).algorithm.evaluator.n_eval <= 900


@pytest.mark.parametrize("iterations", [1, 3])
def test_n_gen(iterations):
    seen = []
    algorithm = HNPF()
    res = minimize(
        Made(), algorithm, ("n_gen", iterations), seed=1, callback=lambda a: seen.append(a.n_gen)
    )
    assert_valid(res)
    assert seen == list(range(1, iterations + 1))


def test_a_time_limit_is_planned_within(monkeypatch):
    problem = Made()
    for name in "time", "perf_counter":  # Each evaluation takes 10 ms.
        monkeypatch.setattr(time, name, lambda: 0.01 * problem.rows)
    res = solve(problem, get_termination("time", 15), n_points=1000)
    assert problem.rows <= 1520
    assert distances(res.F, PARABOLAS)[1] < 0.02


def test_a_custom_termination():
    class Enough(Termination):
        def _update(self, algorithm):
            return len(algorithm.opt) / 100

    res = solve(Made(), Enough(), n_points=1000)
    assert_valid(res)
    assert 100 <= len(res.F) < 1000


def test_callbacks_archive_and_evaluator_callback():
    sizes, rows = [], []
    res = minimize(
        Made(),
        HNPF(60, evaluator=Evaluator(callback=lambda pop: rows.append(len(pop)))),
        seed=1,
        callback=lambda a: sizes.append((len(a.pop), len(a.opt.get("F")))),
        archive=MultiObjectiveArchive(max_size=500),
    )
    assert len(sizes) == res.algorithm.n_gen - 1 and sizes[-1] == (60, 60) and min(sizes)[0] > 0
    assert sum(rows) == pytest.approx(res.problem.rows, abs=5)
    assert distances(res.archive.get("F"), PARABOLAS)[1] < 0.03


def test_a_custom_evaluator_does_all_the_evaluating():
    class Shifted(Evaluator):
        def _eval(self, problem, pop, *args, **kwargs):
            super()._eval(problem, pop, *args, **kwargs)
            pop.set("F", pop.get("F") + 1)

    assert max(distances(solve(Made(), evaluator=Shifted()).F, PARABOLAS + 1)) < 0.03


@pytest.mark.parametrize("kind", [Made, MadeElementwise])
def test_additional_outputs_reach_the_result(kind):
    res = solve(kind(extra=lambda X: 3 * X[..., 0]))
    np.testing.assert_allclose(res.opt.get("extra"), 3 * res.X[:, 0])


def test_silent_by_default(capfd, recwarn):
    solve(pymoo_problem("zdt1"))
    assert capfd.readouterr() == ("", "") and not recwarn.list


def test_verbose_prints_a_table_without_the_network(capsys, connections):
    minimize(pymoo_problem("kursawe"), HNPF(20), ("n_gen", 3), verbose=True)
    lines = capsys.readouterr().out.splitlines()
    header = [cell.strip() for cell in lines[1].split("|")]
    counts, front = ["done", "failed", "pending"], ["points", "certified", "largest gap"]
    assert header == ["n_gen", "n_eval", *counts, *front, "phase", "time left"]
    assert len(lines) == 6 and not connections


def test_the_progress_bar_moves(connections):
    shares = []
    algorithm = HNPF(3000)
    minimize(
        Made(), algorithm, progress=True, callback=lambda a: shares.append(a.display.progress._max)
    )
    assert shares[0] < 0.2 and len(set(shares)) > 3 and shares[-1] == 1 and not connections


@pytest.mark.parametrize("way", ["next", "ask", "static"])
def test_stepping_gives_the_same_result_as_minimize(way):
    problem = Made()
    algorithm = started(problem)
    while algorithm.has_next():
        if way == "next":
            algorithm.next()
            continue
        pop = algorithm.ask()
        static = StaticProblem(problem, F=parabolas(pop.get("X")))
        algorithm.evaluator.eval(static if way == "static" else problem, pop)
        algorithm.tell(infills=pop)
    assert np.array_equal(algorithm.result().X, solve(Made()).X)


def test_telling_unevaluated_points_is_an_error():
    algorithm = started(Made())
    with pytest.raises(ValueError, match="has not been evaluated"):
        algorithm.tell(infills=algorithm.ask())


def test_history_is_small_and_true_to_its_time():
    res = minimize(get_problem("case5"), HNPF(), seed=1, save_history=True)
    assert len(pickle.dumps(res.history)) < 20e6
    spent = [entry.evaluator.n_eval for entry in res.history]
    assert spent == sorted(set(spent)) and len(res.history[0].opt) < 100
    assert np.array_equal(res.history[-1].opt.get("F"), res.F)
    assert len(res.history[2].result().F) == len(res.history[2].pop)


def test_a_pickle_from_any_iteration_resumes_to_the_same_result():
    algorithm, checkpoints = started(get_problem("case3")), []
    while algorithm.has_next():
        checkpoints.append(pickle.dumps(algorithm))
        algorithm.next()
    assert len(checkpoints) > 5
    for checkpoint in checkpoints:
        assert np.array_equal(pickle.loads(checkpoint).run().X, algorithm.result().X)


def test_a_run_goes_on_with_a_larger_budget():
    algorithm = solve(Made(), ("n_eval", 500), n_points=300).algorithm
    algorithm.termination = get_termination("n_eval", 20_000)
    res = algorithm.run()
    assert len(res.F) == 300 and res.certified.all()


class Logging(Made):
    def _evaluate(self, X, out, *args, **kwargs):
        super()._evaluate(X, out)
        self.latest = self.data.setdefault(self.calls, out["F"])


def test_a_problem_that_keeps_traced_values_can_be_pickled():
    res = solve(Logging())
    assert res.gradient == "autograd" and np.array_equal(pickle.loads(pickle.dumps(res)).X, res.X)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, RuntimeError])
@pytest.mark.parametrize("share", [0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
def test_an_interruption_loses_nothing(kind, share):
    def failing_once(X):
        if problem.calls == int(share * unbroken.problem.calls):
            raise kind("cut")
        return parabolas(X)

    unbroken, problem = solve(Made()), Made(failing_once)
    with pytest.raises(kind, match="cut") as caught:
        solve(problem)
    assert len(caught.value.algorithm.result().F) > 0
    resumed = caught.value.algorithm.run()
    assert np.array_equal(resumed.X, unbroken.X)
    assert_valid(resumed)


@pytest.mark.parametrize("call", [1, 2, 8])
def test_a_run_that_fails_in_its_first_sample_is_on_the_exception_too(call):
    def failing_once(x):
        if problem.calls == call:
            raise RuntimeError("cut")
        return parabolas(x)

    problem = MadeElementwise(failing_once)
    with pytest.raises(RuntimeError, match="cut") as caught:
        solve(problem)
    assert np.array_equal(caught.value.algorithm.run().X, solve(MadeElementwise()).X)


@pytest.mark.parametrize("name", ["case2", "case3", "case7"])
def test_a_warm_start_needs_fewer_evaluations(name):
    problem = get_problem(name)
    rough = minimize(problem, NSGA2(), ("n_gen", 80), seed=1)
    saved = 0
    for seed in (1, 2, 3):
        warm, cold = (solve(problem, None, 200, seed, sampling=s) for s in (rough.pop, None))
        assert_covers(warm, problem.pareto_front(20_000), hole=0.02)
        saved += cold.algorithm.evaluator.n_eval - warm.algorithm.evaluator.n_eval
    assert saved > 0


@pytest.mark.parametrize("sampling", [LHS(), np.array([[1.0, 1, 1]]), [[9, 9, 9], [0, 1, 0]]])
def test_other_samplings(sampling):
    assert_covers(solve(Made(), sampling=sampling), PARABOLAS)
