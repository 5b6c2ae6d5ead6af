"""A stored study goes on where it stopped, and its budget is that of all its runs."""

import pickle
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from helpers import (
    PARABOLAS,
    Calls,
    Made,
    MadeElementwise,
    assert_valid,
    calls_in,
    declared,
    distances,
    measured,
    parabolas,
    points_of,
    solve,
)
from pymoo.core.population import Population
from pymoo.core.variable import Choice, Integer, Real
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, load_result
from pymoo_hnpf.optimality import certificate


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def lab(path, budget=40):
    return HNPF(30, storage=path).setup(declared(), termination=("n_eval", budget), seed=1)


def test_the_budget_is_that_of_the_whole_study(path):
    calls, counts = Calls(), []
    for budget in 30, 30, 20, 50:
        res = solve(MadeElementwise(calls), ("n_eval", budget), storage=path)
        counts.append(len(calls))
        assert points_of(res) == points_of(load_result(path)) == sorted(set(calls))
    assert counts == [30, 30, 30, 50] and distances(res.F, PARABOLAS)[0] < 0.05


@pytest.mark.parametrize("termination", [None, ("n_eval", 600)])
def test_a_finished_study_gives_its_result_again_at_no_evaluation(path, termination):
    plain, first = solve(Made(), termination), solve(Made(), termination, storage=path)
    before = path.read_bytes()
    again = solve(problem := Made(), termination, storage=path)
    assert problem.rows == 0 and plain.certified.any() and path.read_bytes() == before
    for res in first, again, load_result(path):
        for field in "X", "F", "certified", "residual", "weights", "message", "gradient":
            np.testing.assert_array_equal(getattr(res, field), getattr(plain, field))
        assert points_of(res) == points_of(plain)
    assert load_result(path, Made()).pick(weights=[1, 1]).F == pytest.approx([0.25, 0.25], abs=0.01)
    assert [file.name for file in path.parent.iterdir()] == ["study.db"]


def test_a_little_more_budget_keeps_the_certificates_unless_tol_is_tighter(path):
    first = solve(Made(), ("n_eval", 900), storage=path)
    res = solve(Made(), ("n_eval", 920), storage=path)
    assert res.certified.sum() >= 0.8 * first.certified.sum() > 0 and "Nothing" not in res.message
    res = solve(Made(), ("n_eval", 925), storage=path, tol=1e-12)
    assert (res.residual[res.certified] <= 1e-12).all()


def test_certificates_that_a_resumed_run_withdraws_leave_the_file_at_once(path):
    assert solve(Made(), ("n_eval", 900), storage=path).certified.any()
    study = HNPF(60, storage=path, seed=1).setup(Made(), termination=("n_eval", 20_000))
    while not study.study.engine.state.started:
        study.study.engine.gradients.can_mislead = True
        with patch.object(certificate, "judge", never_certain):
            study.next()
    assert not load_result(path).certified.any()


def never_certain(gradients, X, *args):
    return certificate.Verdicts.unchecked(len(X), 2, gradients.task.outputs.size)


def test_a_certificate_on_a_bound_does_not_outlive_the_bound(path):
    assert solve(Made(xl=0.2), ("n_eval", 900), storage=path).certified.any()
    assert not solve(Made(xl=-2), ("n_eval", 905), storage=path).certified.any()
    assert not load_result(path).certified.any()


def test_trials_outside_narrowed_bounds_are_kept_and_not_returned(path):
    first = solve(Made(), ("n_eval", 30), storage=path)
    res = solve(Made(xl=0.2), ("n_eval", 50), storage=path)
    for found in res, load_result(path):
        assert (found.X >= 0.2).all() and set(points_of(first)) < set(points_of(found))
    assert "outside today's bounds" in res.message and len(calls_in(res)) == 50
    assert solve(Made(), ("n_eval", 50), storage=path).X.min() < 0.2


@pytest.mark.parametrize("call", [1, 4, 23])
def test_every_evaluation_is_on_disk_before_the_next_and_ctrl_c_loses_none(path, call):
    def before(x):
        assert points_of_file() == sorted(calls)
        if len(calls) + 1 == call and not raised:
            raised.append(x)
            raise KeyboardInterrupt

    def points_of_file():
        return calls_in(load_result(path)) if calls else []

    calls, raised = Calls(before), []
    with pytest.raises(KeyboardInterrupt):
        solve(MadeElementwise(calls), ("n_eval", 30), storage=path)
    res = solve(MadeElementwise(calls), ("n_eval", 30), storage=path)
    assert points_of(res) == sorted(set(calls)) and len(calls) == 29


def test_a_quick_function_on_a_large_budget_is_saved_whole(path):
    res = solve(problem := MadeElementwise(), ("n_eval", 3000), storage=path)
    assert_valid(res)
    assert np.array_equal(res.X, solve(MadeElementwise(), ("n_eval", 3000)).X)
    assert points_of(load_result(path)) == points_of(res) and problem.rows > 1000


def test_mixed_variables_failures_and_further_outputs_come_back(path):
    def make():
        def F(x):
            t = x["t"] + 0.1 * x["n"] + {"steel": 0, ("cast", 2): 0.3}[x["metal"]]
            return [t**2, (1 - t) ** 2] if x["n"] != 2 else [np.nan, np.inf]

        kinds = {"t": Real(bounds=(0, 1)), "n": Integer(bounds=(0, 3))}
        kinds["metal"] = Choice(options=["steel", ("cast", 2)])
        return MadeElementwise(F, vars=kinds, extra=lambda x: [x["t"], x["n"]])

    first = solve(make(), ("n_eval", 25), storage=path)
    res = solve(problem := make(), ("n_eval", 40), storage=path)
    assert problem.rows == 15 and list(res.evaluated.get("X")[:24]) == list(
        first.evaluated.get("X")
    )
    loaded = load_result(path)
    assert list(loaded.X) == list(res.X) and "unusable" in loaded.message
    np.testing.assert_array_equal(loaded.evaluated.get("F"), res.evaluated.get("F"))
    for point in [*loaded.evaluated, *loaded.opt]:
        assert point.get("extra").tolist() == [point.X["t"], point.X["n"]]


def test_an_output_that_a_file_cannot_hold_is_named_once(path):
    with pytest.warns(UserWarning, match="cannot hold the output 'extra'") as caught:
        solve(MadeElementwise(extra=lambda x: {"a": 1}), ("n_eval", 12), storage=path)
    assert len(caught) == 1 and len(calls_in(load_result(path))) == 12


def test_more_variables_than_sqlite_has_columns(path):
    res = solve(Made(n_var=2500), ("n_eval", 15), storage=path)
    assert points_of(load_result(path)) == points_of(res)
    assert np.array_equal(load_result(path).X, res.X)


def test_given_evaluations_are_stored_once(path):
    X = np.random.default_rng(0).random((7, 3))
    for budget in 10, 10, 15:
        given = Population.new(X=X, F=parabolas(X))
        solve(Made(), ("n_eval", budget), storage=path, evaluated=given)
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT count(*), sum(origin = 'given') FROM trials").fetchone() == (
            22,
            7,
        )


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (get_problem("zdt2", n_var=4), "a study of ZDT1, but the problem is a ZDT2"),
        (get_problem("zdt1", n_var=5), "4 variables, but the problem has 5"),
        (get_problem("dtlz2", n_var=4), "other numbers of objectives"),
    ],
)
def test_the_file_of_another_problem_is_refused_and_left_alone(path, other, cause):
    solve(get_problem("zdt1", n_var=4), ("n_eval", 10), storage=path)
    before, other.callback = path.read_bytes(), lambda *_: pytest.fail("It was evaluated.")
    with pytest.raises(ValueError, match=f"study.db .*{cause}"):
        solve(other, ("n_eval", 20), storage=path)
    assert path.read_bytes() == before


def test_pending_points_outlive_the_study_that_asked_for_them(path):
    study = lab(path)
    study.tell(infills=measured(study.ask(12)))
    asked, batch = study.ask(4).get("X"), study.ask().get("X")
    study = lab(path)
    assert np.array_equal(study.pending.get("X"), np.concatenate([asked, batch]))
    assert (
        np.array_equal(study.ask().get("X"), batch)
        and "8 trials pending" in load_result(path).message
    )
    study.withdraw(study.pending[:1])
    study.tell(infills=measured(study.pending))
    assert len(lab(path).pending) == 0 and len(load_result(path).evaluated) == 19


def test_two_writers_take_turns_and_see_each_others_trials(path):
    studies, asked = [lab(path), lab(path)], []
    for turn in range(10):
        asked += map(tuple, (pop := studies[turn % 2].ask(4)).get("X"))
        studies[turn % 3 % 2].tell(infills=measured(pop))
    assert points_of(load_result(path)) == sorted(set(asked)) and len(asked) == 40
    assert len(studies[1].ask(4)) == 0 and not lab(path).has_next()


def test_an_old_pickle_goes_on_from_the_file(path):
    study = HNPF(30, storage=path).setup(Made(), termination=("n_eval", 40), seed=1)
    study.next()
    old, first = pickle.dumps(study), study.run()
    res = pickle.loads(old).run()
    assert points_of(res) == points_of(first) == points_of(load_result(path))


def test_a_log_that_is_thinned_in_memory_is_whole_on_disk(path, monkeypatch):
    monkeypatch.setattr("pymoo_hnpf.trials.log.MOST_BYTES", 8 * 28 * 300)
    res = solve(Made(), ("n_eval", 2500), storage=path, gradient="finite-difference")
    with closing(sqlite3.connect(path)) as db:
        (done,) = db.execute("SELECT count(*) FROM trials WHERE state = 'done'").fetchone()
    assert done == res.problem.rows > len(res.algorithm.study.oracle.log)


def test_a_run_that_was_nearly_finished_neither_explores_nor_fills_again(path):
    def interrupt(algorithm):
        if algorithm.opt.get("certified").sum() >= 280:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(Made(), n_points=300, storage=path, callback=interrupt)
    res = solve(problem := Made(), n_points=300, storage=path)
    assert problem.rows < 300 and len(res.F) == 300 and res.certified.mean() > 0.95
    assert max(distances(res.F, PARABOLAS)) < 0.04


def test_a_run_that_a_cap_on_iterations_cut_short_goes_on(path):
    solve(Made(), ("n_gen", 3), storage=path)
    res = solve(problem := Made(), storage=path)
    assert problem.rows > 0 and res.certified.mean() > 0.95


def test_a_start_of_nans_is_forgiven_by_the_next_run(path):
    with pytest.raises(ValueError, match="NaN or inf at all"):
        solve(Made(lambda X: np.nan * parabolas(X)), ("n_eval", 3000), storage=path)
    assert solve(Made(), ("n_eval", 1130), storage=path).success


def test_all_the_first_points_are_evaluated_across_an_interruption(path):
    def before(x):
        if len(calls) == 12:
            raise KeyboardInterrupt

    calls, first = Calls(before), np.random.default_rng(0).random((20, 3))
    with pytest.raises(KeyboardInterrupt):
        solve(MadeElementwise(calls), ("n_eval", 44), storage=path, sampling=first)
    res = solve(MadeElementwise(), ("n_eval", 44), storage=path, sampling=first)
    assert set(map(tuple, first)) <= set(points_of(res))


def test_pending_shows_what_another_writer_has_told(path):
    pop = (study := lab(path)).ask(4)
    lab(path).tell(infills=measured(pop[:3]))
    assert np.array_equal(study.pending.get("X"), pop[3:].get("X"))


def test_a_path_among_the_further_outputs_is_stored_as_text(tmp_path, recwarn):
    problem = MadeElementwise(extra=lambda x: Path("meshes", f"{x[0]:.3f}.vtk"))
    solve(problem, ("n_eval", 9), storage=tmp_path / "study.db").save(tmp_path / "front.npz")
    for name in "study.db", "front.npz":
        X, texts = load_result(tmp_path / name).evaluated.get("X", "extra")
        assert list(texts) == [str(Path("meshes", f"{x[0]:.3f}.vtk")) for x in X]
    assert not recwarn
