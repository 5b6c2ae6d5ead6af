"""A study's file: what is refused, what a failing disk does, and that earlier versions open."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from helpers import Calls, Made, MadeElementwise, calls_in, parabolas, points_of, solve
from pymoo.core.evaluator import Evaluator

from pymoo_hnpf import HNPF, load_result
from pymoo_hnpf.storage import study_file

VERSION_1 = Path(__file__).parent / "data" / "study1.db"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def problem_of_version_1():
    return Made(G=lambda X: X[:, 0] - 0.9, extra=lambda X: 3 * X[:, :2])


@pytest.fixture
def kept(path):
    return Path(shutil.copy(VERSION_1, path))


def execute(path, *statements):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return [db.execute(statement).fetchall() for statement in statements][-1]


def test_version_1_opens_whole_and_goes_on(kept):
    res = load_result(kept)
    X, F, G, extra = res.evaluated.get("X", "F", "G", "extra")
    worked = ~np.isnan(F[:, 0])
    assert (len(X), worked.sum(), len(res.F), res.certified.sum()) == (268, 267, 10, 2)
    assert np.allclose(F[worked], parabolas(X[worked])) and np.allclose(res.F, parabolas(res.X))
    assert np.allclose(G[worked, 0], X[worked, 0] - 0.9)
    assert np.allclose(np.stack(extra[worked]), 3 * X[worked, :2])
    study = HNPF(10, storage=kept).setup(problem_of_version_1(), termination=("n_eval", 420))
    assert len(study.pending) == 2
    assert set(points_of(res)) < set(points_of(study.run())) and study.problem.rows <= 420 - 278


def test_the_tables_answer_the_queries_that_the_reference_shows(kept):
    text = (Path(__file__).parents[2] / "docs" / "reference/files.md").read_text()
    best, reasons = (execute(kept, line) for line in text.splitlines() if line.startswith("SELECT"))
    X = np.array(best)[:, :3]
    assert len(X) == 5 and np.allclose(np.array(best)[:, 3:], parabolas(X))
    assert reasons == [("NaN or inf", 1)]


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-5000])


def with_a_changed_bit(path):
    (value,) = execute(path, "SELECT f1 FROM trials WHERE id = 3")[0]
    old, content = np.array(value, ">f8").tobytes(), path.read_bytes()
    path.write_bytes(content.replace(old, old[:-1] + bytes([old[-1] ^ 1])))


def as_another_database(path):
    path.unlink()
    execute(path, "CREATE TABLE trials (id)")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("my notes"), "is not a"),
        (lambda path: solve(Made(), ("n_eval", 5)).save(path), None),
        (as_another_database, "is not a study"),
        (lambda path: execute(path, "PRAGMA user_version = 3"), "has format version 3.*Upgrade"),
        (cut_short, "is damaged"),
        (with_a_changed_bit, "is damaged"),
        (lambda path: execute(path, "DELETE FROM trials WHERE id > 200"), "is damaged"),
        (lambda path: execute(path, "UPDATE front SET f1 = 0"), "is damaged"),
        (lambda path: execute(path, "DROP TABLE further"), "is damaged"),
        (lambda path: execute(path, "DELETE FROM study WHERE name = 'tol'"), "is damaged"),
    ],
)
def test_a_wrong_file_is_refused_before_any_evaluation_and_left_alone(kept, spoil, cause):
    spoil(kept)
    before, problem = kept.read_bytes(), problem_of_version_1()
    with pytest.raises(ValueError, match=f"study.db {cause or 'is not a study'}"):
        solve(problem, ("n_eval", 500), storage=kept)
    if cause:
        with pytest.raises(ValueError, match=f"study.db {cause}"):
            load_result(kept)
    assert (
        problem.rows == 0 and kept.read_bytes() == before and len(list(kept.parent.iterdir())) == 1
    )


def test_random_damage_is_refused_or_changes_no_value(kept):
    whole, content, rng = load_result(kept), kept.read_bytes(), np.random.default_rng(0)
    for place in rng.integers(len(content), size=60):
        kept.write_bytes(content[:place] + rng.bytes(4) + content[place + 4 :])
        try:
            res = load_result(kept)
        except ValueError as error:
            assert "study.db" in str(error)
        else:
            np.testing.assert_array_equal(res.evaluated.get("F"), whole.evaluated.get("F"))
            assert np.array_equal(res.X, whole.X) and points_of(res) == points_of(whole)


@pytest.mark.parametrize("name", ["absent/study.db", "."])
def test_a_path_that_cannot_be_written_is_refused(name, tmp_path):
    with pytest.raises(OSError, match="Cannot (keep|write)"):
        solve(problem := Made(), storage=tmp_path / name)
    assert problem.rows == 0 and list(tmp_path.iterdir()) == []


def test_a_run_that_loses_the_race_for_the_file_ends_with_that_reason(path, monkeypatch):
    def before(x):
        with pytest.raises(OSError, match="Another run is writing") as refusal:
            late.run()
        assert not hasattr(refusal.value, "__notes__")

    monkeypatch.setattr(study_file, "CLAIM_SECONDS", 0)
    problem = MadeElementwise(calls := Calls(before))
    late = HNPF(storage=path).setup(problem, termination=("n_eval", 5))
    solve(problem, ("n_eval", 5), storage=path)
    assert calls_in(load_result(path)) == sorted(calls) != []


def test_a_second_writer_is_refused_by_the_files_name(path, monkeypatch):
    def before(x):
        with pytest.raises(OSError, match="Another run is writing to .*study.db"):
            solve(MadeElementwise(), ("n_eval", 9), storage=path)

    monkeypatch.setattr(study_file, "CLAIM_SECONDS", 0)
    solve(MadeElementwise(calls := Calls(before)), ("n_eval", 5), storage=path)
    assert calls_in(load_result(path)) == sorted(calls)


def test_where_locks_fail_an_overtaken_writer_stops_and_overwrites_nothing(path):
    def before(x):
        if len(calls) == 3:
            path.with_name("study.db-lock").unlink()
            solve(MadeElementwise(others), ("n_eval", 9), storage=path)

    calls, others = Calls(before), Calls()
    with pytest.raises(OSError, match="Another process has written to .*study.db") as caught:
        solve(MadeElementwise(calls), ("n_eval", 20), storage=path)
    assert calls_in(load_result(path)) == sorted(calls[:3] + others)
    with pytest.warns(UserWarning, match="lacked 1 trial or"):
        caught.value.algorithm.save()
    assert calls_in(load_result(path)) == sorted(calls + others)


def test_a_full_disk_is_a_clear_error_and_the_run_goes_on_when_there_is_room(path, monkeypatch):
    def cramped(*args, connect=sqlite3.connect, **kwargs):
        (db := connect(*args, **kwargs)).execute("PRAGMA max_page_count = 11")
        return db

    with monkeypatch.context() as patch, pytest.raises(OSError, match="study.db.*full") as caught:
        patch.setattr(sqlite3, "connect", cramped)
        solve(MadeElementwise(calls := Calls()), ("n_eval", 90), storage=path)
    algorithm = caught.value.algorithm
    assert calls_in(algorithm.result()) == sorted(calls) and 0 < len(calls) < 90
    assert len(calls_in(load_result(path))) >= len(calls) - 1
    assert calls_in(algorithm.run()) == calls_in(load_result(path)) == sorted(calls)
    assert len(calls) == 90


def test_a_reader_that_keeps_the_file_locked_only_delays_the_saving(path, monkeypatch):
    def before(x):
        if len(calls) == 3:
            browser.executescript("BEGIN; SELECT * FROM trials")
        if len(calls) == 6:
            browser.rollback()

    monkeypatch.setattr(study_file, "BUSY_SECONDS", 0.01)
    with closing(sqlite3.connect(path)) as browser, pytest.warns(UserWarning, match="locked"):
        solve(MadeElementwise(calls := Calls(before)), ("n_eval", 12), storage=path)
    assert calls_in(load_result(path)) == sorted(calls) and len(calls) == 12


def test_the_file_stays_where_it_was_named_when_the_simulator_changes_folder(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    (path.parent / "case").mkdir()
    calls = Calls(lambda x: monkeypatch.chdir(path.parent / "case"))
    solve(MadeElementwise(calls), ("n_eval", 5), storage="a study?#.db")
    assert len(load_result(path.with_name("a study?#.db")).evaluated) == 5


def test_a_reader_that_never_lets_go_costs_no_evaluation(path, monkeypatch):
    monkeypatch.setattr(study_file, "BUSY_SECONDS", 0.01)
    solve(MadeElementwise(calls := Calls()), ("n_eval", 4), storage=path)
    with closing(sqlite3.connect(path)) as browser:
        browser.executescript("BEGIN; SELECT * FROM trials")
        with pytest.warns(UserWarning, match="study.db-spare"):
            solve(MadeElementwise(calls), ("n_eval", 8), storage=path)
        assert calls_in(load_result(path)) == sorted(calls)
    solve(MadeElementwise(calls), ("n_eval", 10), storage=path)
    assert len(calls) == len(execute(path, "SELECT * FROM trials")) == 10
    assert list(path.parent.iterdir()) == [path]


def test_a_moved_file_is_called_so_and_the_advice_works(path):
    def before(x):
        if len(calls) == 3:
            path.rename(path.with_name("moved.db"))

    with pytest.raises(FileNotFoundError, match=r"was moved.* back.*\n.*algorithm.save") as caught:
        solve(MadeElementwise(calls := Calls(before)), ("n_eval", 9), storage=path)
    path.with_name("moved.db").rename(path)
    caught.value.algorithm.save()
    assert calls_in(load_result(path)) == sorted(calls)


def test_a_network_drive_has_a_uri_without_a_host():
    uri = study_file.as_uri(PureWindowsPath(r"\\server\lab\my study.db"))
    assert uri == "file:////server/lab/my%20study.db"
    assert study_file.as_uri(PureWindowsPath(r"C:\lab\study.db")) == "file:///C:/lab/study.db"


def test_a_second_setup_starts_a_deleted_study_anew(path):
    hnpf = HNPF(storage=path)
    for budget in 6, 6, 9:
        problem = MadeElementwise(calls := Calls())
        hnpf.setup(problem, termination=("n_eval", budget), evaluator=Evaluator()).run()
        assert calls_in(load_result(path)) == sorted(calls) and len(calls) == budget
        path.unlink()


def test_version_2_opens_whole(path):
    res = load_result(shutil.copy(VERSION_1.with_name("study2.db"), path))
    trials = res.to_frame("trials")
    assert trials["state"].tolist() == [
        *["done"] * 3,
        "partial",
        "done",
        "done",
        "pending",
        "failed",
    ]
    assert trials["f1"][:7].tolist() == [1, 5, 0.2, 3, 0.3, 2, 6]
    assert list(trials["Batch"][:5]) == list("abcde") and trials["reason"][7] == "it cracked"
    assert res.F.tolist() == [[1, 5], [2, 4], [5, 1]]
    assert execute(path, "SELECT id, f1 FROM replaced") == [(5, 0.4)]
