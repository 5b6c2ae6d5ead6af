"""Stored and given values count only while the problem still gives them."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import Made, MadeElementwise, assert_valid, calls_in, parabolas, solve
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair

from pymoo_hnpf import HNPF, load_result

SCRIPT = """
import numpy as np
from helpers import parabolas
from pymoo.core.problem import Problem

LOAD = 0.0

def stress(X):
    return parabolas(X) * 1.0 + LOAD

class Beam(Problem):
    safety = 1.0
    rows = 0

    def _evaluate(self, X, out):
        self.rows += len(X)
        out["F"] = stress(np.array(X)) * self.safety * self.data["scale"] + 0.0

problem = Beam(n_var=3, n_obj=2, xl=-2, xu=2, scale=1.0)
"""
EDITS = ["LOAD = 0.0", "(X) * 1.0", "safety = 1.0", "scale=1.0", "+ 0.0"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def scripted(text=SCRIPT):
    exec(text, names := {"__name__": "a_script"})
    return names["problem"]


def run(problem, path, budget=20, **options):
    return solve(problem, ("n_eval", budget), storage=path, classifier=False, **options)


class Reads(Problem):
    """No fingerprint shows its load, as with an input file of a solver."""

    def __init__(self, folder, noise=0):
        super().__init__(n_var=3, n_obj=2, xl=-2, xu=2)
        self.place, self.noise = os.fsencode(folder / "load.txt"), noise
        self.rng = np.random.default_rng(0)

    def load(self, value):
        Path(os.fsdecode(self.place)).write_text(str(value))
        return self

    def _evaluate(self, X, out):
        load = float(Path(os.fsdecode(self.place)).read_text())
        out["F"] = self.rng.normal(parabolas(np.array(X)) + load, self.noise)


@pytest.mark.parametrize("budget", [20, 30])
@pytest.mark.parametrize("edit", EDITS)
def test_a_changed_problem_is_refused_until_it_agrees_again(edit, budget, path):
    first, before = run(scripted(), path), path.read_bytes()
    for _ in range(2):
        with pytest.raises(ValueError, match=r"changed since: F\[0\] was .* and is .* at x1 = "):
            run(scripted(SCRIPT.replace(edit, edit[:-1] + "5")), path, budget)
    assert path.read_bytes() == before
    assert np.array_equal(run(problem := scripted(), path).F, first.F)
    assert problem.rows == 0


def test_the_advice_of_a_refusal_works(path):
    run(scripted(), path)
    problem = scripted(SCRIPT.replace("LOAD = 0.0", "LOAD = 0.5"))
    res = run(problem, path.with_name("new.db"), sampling=load_result(path))
    assert np.array_equal(res.F, problem.evaluate(res.X))


@pytest.mark.parametrize("budget", [20, 600])
def test_a_harmless_edit_costs_one_call_once(budget, path):
    first, counts = run(scripted(), path, budget), []
    for text in SCRIPT + "# a remark", *[SCRIPT.replace("np.array", "np.copy")] * 2, SCRIPT:
        again = run(problem := scripted(text), path, budget)
        counts.append(problem.rows)
        for res in again, load_result(path):
            assert np.array_equal(res.F, first.F)
            assert np.array_equal(res.certified, first.certified)
    assert counts == [0, 1, 0, 0]
    assert len(calls_in(again)) == len(calls_in(load_result(path))) == len(calls_in(first)) + 1


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_hidden_change_is_noticed_when_the_study_goes_on_and_is_remembered(noise, path):
    options = {"noisy": True} if noise else {}
    trials = run(problem := Reads(path.parent, noise).load(0), path, **options).to_frame("trials")
    for budget in 30, 20:
        with pytest.raises(ValueError, match="has changed"):
            run(problem.load(3), path, budget, **options)
        pd.testing.assert_frame_equal(load_result(path).to_frame("trials"), trials)
    assert len(calls_in(run(problem.load(0), path, 30, **options))) == 30


def test_a_problem_that_fails_where_it_worked_stops_the_study_and_spoils_nothing(path):
    run(problem := Reads(path.parent).load(0), path)
    with pytest.raises(RuntimeError, match="keeps failing at a point that worked"):
        run(problem.load("nan"), path, 30)
    assert np.isfinite(run(problem.load(0), path, 30).evaluated.get("F")).all()


def test_runs_of_one_evaluation_each_still_get_on(path):
    for budget in range(12, 19):
        res = run(scripted(), path, budget)
    assert len(res.evaluated) >= 14


def test_processes_that_ask_for_one_point_seldom_repeat_one(path):
    run(scripted(), path)
    for _ in range(12):
        study = HNPF(storage=path).setup(problem := scripted(), termination=("n_eval", 60))
        study.tell(study.evaluator.eval(problem, study.ask(1)))
    assert 13 <= study.evaluator.n_eval - 20 <= 14


def test_a_loop_of_ask_and_tell_notices_a_hidden_change(path):
    run(problem := Reads(path.parent).load(0), path)
    with pytest.raises(ValueError, match="has changed"):
        HNPF(60, storage=path).setup(problem.load(1), termination=("n_eval", 40)).ask()


def test_trials_that_could_not_be_repeated_are_tested_when_they_count_again(path):
    def problem(load, **bounds):
        return Made(lambda X: parabolas(X) + load, **bounds)

    run(problem(0, xu=0), path)
    run(problem(1, xl=0.5), path, 30)
    with pytest.raises(ValueError, match="has changed"):
        run(problem(1, xu=0), path, 30)


def test_a_solver_that_starts_from_its_last_solution_is_not_refused(path):
    def solver(x):
        if not np.array_equal(x, state[1:]):
            state[:] = np.r_[1e-3 * np.sin(1 + 99 * state[1]), x]
        return parabolas(x) + state[0]

    for budget in 8, 18, 28:
        state = np.zeros(4)
        res = run(MadeElementwise(solver), path, budget, noisy=False)
    assert len(calls_in(res)) == 28


@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_forty_deviations_is_noticed_under_noise(seed, path):
    run(problem := Reads(path.parent, 0.025).load(0), path, noisy=True, seed=seed)
    with pytest.raises(ValueError, match="has changed"):
        run(problem.load(1), path, 30, noisy=True, seed=seed)


@pytest.mark.parametrize(
    "use",
    [
        "import sim.solver\nload = lambda: sim.solver.E",
        "def load():\n from sim.solver import E\n return E",
        "load = lambda: float(open('E.txt').read())",
    ],
)
def test_the_users_modules_and_input_files_are_part_of_the_fingerprint(use, path, monkeypatch):
    def with_load(value):
        Path("sim/solver.py").write_text(f"E = {value}")
        Path("E.txt").write_text(str(value))
        for name in "sim", "sim.solver":
            sys.modules.pop(name, None)
        return scripted(f"{use}\n{SCRIPT.replace('+ LOAD', '+ load()')}")

    monkeypatch.chdir(path.parent)
    Path("sim").mkdir()
    monkeypatch.syspath_prepend(path.parent)
    run(with_load(0), path)
    run(problem := with_load(0), path)
    assert problem.rows == 0
    with pytest.raises(ValueError, match="has changed"):
        run(with_load(0.25), path)


def test_a_log_that_the_problem_writes_is_no_part_of_it(path):
    text = SCRIPT.replace("self.rows += len(X)", f"self.rows += open('{path}.log', 'a').write('x')")
    run(scripted(text), path)
    scripted(text).evaluate(np.zeros(3))
    run(problem := scripted(text), path)
    assert problem.rows == 0


def test_a_change_right_after_the_first_sample_sets_that_aside():
    problem = Made(lambda X: parabolas(np.asarray(X)) - (problem.rows <= 9))
    with pytest.warns(UserWarning, match="changed early"):
        res = solve(problem, ("n_eval", 40))
    assert np.array_equal(res.F, parabolas(res.X))


@pytest.mark.parametrize("budget", [1, 20])
def test_stale_given_values_are_set_aside_on_a_small_budget(budget, path):
    old = solve(Made(lambda X: parabolas(X) - 1), ("n_eval", 20))
    with pytest.warns(UserWarning, match="values in evaluated="):
        assert_valid(res := run(Made(), path, budget, evaluated=old))
    assert res.evaluated.get("stale").sum() >= len(old.evaluated) - 1
    assert np.array_equal(run(problem := Made(), path, budget, evaluated=old).F, res.F)
    assert problem.rows == 0


def test_a_table_of_four_digits_is_not_stale(recwarn):
    table = solve(Made(), ("n_eval", 20)).to_frame("trials")[["x1", "x2", "x3", "f1", "f2"]]
    table[["f1", "f2"]] = table[["f1", "f2"]].map(lambda value: float(f"{value:.4g}"))
    assert "stale" not in solve(Made(), ("n_eval", 20), evaluated=table).message


class Cap(Repair):
    def _do(self, problem, X, **kwargs):
        return np.minimum(X, [0.5, np.inf, np.inf])


@pytest.mark.parametrize(("first", "second"), [(30, 30), (30, 40), (600, 600)])
def test_a_repair_that_is_added_holds_for_the_front_until_it_is_taken_away(first, second, path):
    run(Made(), path, first)
    for _ in range(2):
        for res in run(Made(), path, second, repair=Cap()), load_result(path):
            assert res.X[:, 0].max() <= 0.5
    assert run(Made(), path, second).X[:, 0].max() > 0.5


def test_opening_an_unfinished_study_calls_nothing_and_says_that_it_is_untested(path):
    run(scripted(), path)
    problem = scripted(SCRIPT.replace("LOAD = 0.0", "LOAD = 0.5"))
    study = HNPF(60, storage=path).setup(problem, termination=("n_eval", 30))
    assert "may have changed" in study.result().message
    assert problem.rows == 0
    with pytest.raises(ValueError, match="has changed"):
        study.ask(1)


def test_a_result_hands_on_its_repeat_too():
    first = solve(Made(), ("n_eval", 20))
    assert len(calls_in(solve(Made(), ("n_eval", 10), evaluated=first))) == 30
