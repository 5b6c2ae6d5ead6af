"""Every form of the user's values enters by one way, and the log keeps them as they were said."""

import numpy as np
import pandas as pd
import pytest
from helpers import Made, calls_in, declared, measured, parabolas, query
from pymoo.core.population import Population
from scipy.optimize import NonlinearConstraint

from pymoo_hnpf import HNPF
from pymoo_hnpf.trials import Cause

SETTINGS = ["x1", "x2", "x3"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def lab(problem=None, **options):
    return HNPF(**options).setup(problem or declared(), termination=("n_eval", 40), seed=1)


def sheet(count=8):
    X = np.random.default_rng(0).uniform(0, 1, (count, 3)).round(2)
    return pd.DataFrame(np.c_[X, parabolas(X)], columns=[*SETTINGS, "f1", "f2"])


@pytest.mark.filterwarnings("ignore:.* whose state is withdrawn")
@pytest.mark.parametrize("reason", ["it lacks hardener", *(cause.text for cause in Cause)])
def test_no_reason_brings_a_withdrawn_row_back(reason):
    table = sheet().assign(id=range(8), state="done", reason=None)
    table.loc[3, ["f1", "f2", "state", "reason"]] = 0.0, 0.0, "withdrawn", reason
    first = lab(evaluated=table).result()
    again = (lab(evaluated=own).result() for own in (first, first.to_frame("trials")))
    for res in first, *again:
        assert res.F.min() > 0
        assert res.to_frame("trials")["state"][3] == "withdrawn"


@pytest.mark.filterwarnings("ignore:.* whose state is withdrawn")
def test_a_withdrawn_row_does_not_teach_the_predictions():
    table = sheet(30).assign(state="done")
    table.loc[3, ["f1", "state"]] = 50.0, "withdrawn"
    X = table[SETTINGS].to_numpy()
    np.testing.assert_allclose(lab(evaluated=table).result().predict(X)[0], parabolas(X), atol=0.02)


def test_a_trial_outside_the_bounds_is_done_in_the_file_and_in_the_table(path):
    with pytest.warns(UserWarning, match="outside the bounds"):
        (narrow := lab(declared(xu=0.7), storage=path)).tell(sheet())
    assert query(path, "SELECT DISTINCT state, reason FROM trials") == [("done", None)]
    assert set(narrow.result().to_frame("trials")["state"]) == {"done"}
    assert narrow.result().X.max() <= 0.7
    np.testing.assert_array_equal(lab(storage=path).result().F, lab(evaluated=sheet()).result().F)


def test_a_table_and_a_population_give_the_same_study_whether_told_or_given():
    table = sheet().assign(mass=np.arange(8.0))
    points = Population.new(X=table[SETTINGS].to_numpy(), F=table[["f1", "f2"]].to_numpy())
    points.set("mass", np.arange(8.0))
    studies = [lab(evaluated=table), lab(evaluated=points), lab(), lab()]
    studies[2].tell(table), studies[3].tell(points)
    for study in studies:
        pd.testing.assert_frame_equal(study.result().to_frame("trials")[list(table)], table)
    assert [study.evaluator.n_eval for study in studies] == [0, 0, 8, 8]


def test_the_file_keeps_the_settings_that_were_asked_for_beside_those_that_were_made(path):
    points = (study := lab(storage=path)).ask(3)
    asked = points.get("X")
    study.tell(measured(points[:2].set("X", asked[:2].round(1))))
    lab(storage=path).tell(measured(points[2:]))
    assert query(path, "SELECT x1, x2, x3 FROM replaced") == list(map(tuple, asked[:2]))


def test_an_open_study_shows_what_another_has_told_without_writing(path):
    notebook, other = lab(storage=path), lab(storage=path)
    assert notebook.result().F is None
    other.tell(measured(other.ask(40)))
    before = path.read_bytes()
    np.testing.assert_array_equal(notebook.result().F, other.result().F)
    assert not notebook.has_next()
    assert path.read_bytes() == before


def test_an_open_study_follows_a_run_that_holds_the_file(path):
    notebook, seen = lab(Made(), storage=path), []

    def look(algorithm):
        seen.append(len(calls_in(notebook.result())) - algorithm.evaluator.n_eval)

    lab(Made(), storage=path, callback=look).run()
    assert set(seen) == {0}


def test_a_result_shows_a_withdrawal_at_once():
    points = (study := lab()).ask(2)
    study.result()
    study.withdraw(points[0])
    assert study.result().to_frame("trials")["state"].tolist() == ["withdrawn", "pending"]


@pytest.mark.parametrize(
    "form",
    [
        lambda row: row,
        lambda row: row.to_dict(),
        lambda row: [row.to_dict()],
        lambda row: {name: [value] for name, value in row.items()},
    ],
)
def test_one_row_may_be_told(form):
    (study := lab()).tell(form(sheet().iloc[0]))
    np.testing.assert_array_equal(study.result().F, sheet()[["f1", "f2"]][:1])


@pytest.mark.parametrize("told", [sheet().to_numpy(), [1.0, 2.0], 3, (np.ones(3), np.ones(2))])
def test_bare_numbers_are_refused_with_a_remedy(told):
    with pytest.raises(ValueError, match=r"Population.new\(X=X, F=F\)"):
        lab().tell(told)


@pytest.mark.filterwarnings("ignore:.* evaluated before")
def test_a_setting_that_was_asked_for_counts_when_it_is_rounded_past_its_bound():
    study = lab(declared(xl=0.004, xu=0.996))
    X = study.ask(40).get("X")
    plan = study.result().to_frame("pending").round(1)
    assert (plan[SETTINGS] == 1).any(axis=None) and (plan[SETTINGS] == 0).any(axis=None)
    plan[["f1", "f2"]] = np.c_[X[:, 0], -X[:, 0]]  # No point dominates another.
    study.tell(plan)
    assert set(map(tuple, study.result().X)) == set(map(tuple, plan[SETTINGS].to_numpy()))


@pytest.mark.filterwarnings("ignore:.* outside the bounds")
def test_rows_outside_the_bounds_teach_but_are_neither_returned_nor_given_to_a_constraint():
    seen = []

    def rule(x):
        seen.append(x.max())
        return x.sum()

    table, known = sheet(40), NonlinearConstraint(rule, -np.inf, 9)
    study = lab(declared(xl=0, xu=0.4), evaluated=table, known_constraints=known)
    assert (table[SETTINGS].max(axis=1) <= 0.4).sum() < 4
    X, res = np.random.default_rng(1).uniform(0, 0.4, (20, 3)), study.result()
    np.testing.assert_allclose(res.predict(X)[0], parabolas(X), atol=0.05)
    assert max(*seen, study.ask(4).get("X").max(), res.X.max()) <= 0.4
