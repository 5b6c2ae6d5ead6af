"""Results come late and people make mistakes. The study follows, and keeps what it had."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import Made, declared, non_dominated, parabolas, query, solve

from pymoo_hnpf import HNPF, load_result

SETTINGS, RESULTS = ["x1", "x2", "x3"], ["f1", "f2"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def lab(path=None, budget=200, **options):
    return HNPF(storage=path, **options).setup(declared(), termination=("n_eval", budget), seed=1)


def sheet(count=8, seed=0):
    X = np.random.default_rng(seed).uniform(0, 1, (count, 3)).round(2)
    return pd.DataFrame(np.c_[X, parabolas(X).round(3)], columns=[*SETTINGS, *RESULTS])


def trials_of(study):
    return study.result().to_frame("trials")


def told_sheet(path=None):
    (study := lab(path)).tell(sheet())
    return study, trials_of(study)


@pytest.mark.filterwarnings("ignore:The table")
@pytest.mark.parametrize("seed", range(4))
def test_a_random_walk_agrees_with_a_plain_dict(seed, path):
    rng, study, record, paid = np.random.default_rng(seed), lab(path), {}, set()

    def tell(id, state=None, **cells):
        row = record[id]
        blank = dict.fromkeys(RESULTS, np.nan)
        study.tell(pd.DataFrame([{**row, **blank, "id": id, "state": state, **cells}]))
        row |= cells
        row["state"] = state or ("pending" if np.isnan(row["f1"] + row["f2"]) else "done")
        paid.update([id] * (row["state"] == "done"))

    def measure(names):
        return {name: round(rng.uniform(1, 9), 2) for name in names}

    for _ in range(40):
        move = rng.choice(["ask", "tell", "partial", "correct", "move", "withdraw", "reopen"])
        wanted = {"correct": ["done"], "move": ["done"], "withdraw": ["done", "pending"]}
        ids = [id for id, row in record.items() if row["state"] in wanted.get(move, ["pending"])]
        id = rng.choice(ids) if ids else None
        if move == "reopen":
            study = lab(path)
        elif move == "ask" or id is None:
            for x in study.ask(2).get("X"):
                cells = dict(zip([*SETTINGS, *RESULTS], [*x, np.nan, np.nan], strict=True))
                record[len(record)] = cells | {"state": "pending"}
        elif move == "tell":
            tell(id, **measure(name for name in RESULTS if np.isnan(record[id][name])))
        elif move in ("partial", "correct"):
            tell(id, **measure([rng.choice(RESULTS)]))
        elif move == "move":
            tell(id, x1=round(rng.uniform(-1, 1), 3), f1=record[id]["f1"], f2=record[id]["f2"])
        else:
            tell(id, "withdrawn")

        expected = pd.DataFrame(list(record.values()), columns=[*SETTINGS, *RESULTS, "state"])
        done = expected.query("state == 'done'")[RESULTS].to_numpy()
        for res in (study.result(), load_result(path)) if record else ():
            pd.testing.assert_frame_equal(res.to_frame("trials")[list(expected)], expected)
            front = set() if res.F is None else set(map(tuple, res.F))
            assert front == set(map(tuple, done[non_dominated(done)] if len(done) else ()))
        assert study.evaluator.n_eval == len(paid)


def test_an_early_result_stays_in_the_plan_until_the_late_one_comes(path, tmp_path):
    lab(path).ask(2)
    plan = lab(path).result().to_frame("pending").assign(x1=[0.5, 0.25], f1=[1.0, 2.0])
    with pytest.warns(UserWarning, match="stay pending"):
        lab(path).tell(plan)
    lab(path).result().save(tmp_path / "front.npz")
    for res in load_result(tmp_path / "front.npz"), lab(path).result():
        plan = res.to_frame("pending")
        assert plan[["x1", "f1"]].to_numpy().tolist() == [[0.5, 1], [0.25, 2]] and res.F is None
    with warnings.catch_warnings(action="error"):
        (study := lab(path)).tell(plan.assign(f1=np.nan, f2=[4.0, 3.0]))
    assert study.result().F.tolist() == [[1, 4], [2, 3]] and study.evaluator.n_eval == 2


@pytest.mark.filterwarnings("ignore:.* lacks results")
def test_each_output_learns_from_the_rows_that_lack_the_other():
    table = sheet(60)
    table.loc[2:30, "f1"] = table.loc[31:, "f2"] = np.nan
    X, first = sheet(20, seed=1)[SETTINGS].to_numpy(), lab(evaluated=table).result()
    for res in first, lab(evaluated=first).result():
        np.testing.assert_allclose(res.predict(X)[0], parabolas(X), atol=0.05)
        assert set(map(tuple, res.F)) <= set(map(tuple, table[RESULTS][:2].to_numpy()))


@pytest.mark.parametrize(("typo", "right"), [(0.4, 0.0), (0.02, 2.0), (1.25, 1.2), (-3.0, 3.0)])
def test_a_result_is_corrected_by_its_id_for_free(typo, right, path):
    (study := lab(path)).tell(sheet().assign(f1=[typo, *sheet()["f1"][1:]]))
    with pytest.warns(UserWarning, match=rf"trial 0 \(f1 from {typo:g} to {right:g}\)"):
        study.tell(trials_of(study)[:1].assign(f1=right))
    assert load_result(path).evaluated.get("F")[0, 0] == right
    assert study.evaluator.n_eval == len(trials_of(study)) == 8
    assert query(path, "SELECT id, f1 FROM replaced") == [(0, typo)]


@pytest.mark.parametrize("state", ["failed", "withdrawn"])
def test_a_finished_trial_is_struck_out_and_brought_back(state):
    study, table = told_sheet()
    best, before = table.nsmallest(1, "f1"), study.result().F
    with pytest.warns(UserWarning, match=f"state from done to {state}"):
        study.tell(best.assign(state=state))
    assert study.result().F[:, 0].min() > best["f1"].item()
    with pytest.warns(UserWarning, match=f"state from {state} to done"):
        study.tell(best)
    assert np.array_equal(study.result().F, before) and study.evaluator.n_eval == 8


def test_a_corrected_point_loses_its_certificate(path):
    res = solve(Made(), n_points=8, storage=path, classifier=False)
    x, table = res.X[res.certified][0], res.to_frame("trials")
    rows = table[(table[SETTINGS] == x).all(axis=1) & (table["state"] == "done")]
    study = HNPF(8, storage=path, classifier=False).setup(Made())
    with pytest.warns(UserWarning, match="has corrected"):
        study.tell(rows.assign(state="withdrawn"))
    for own in study.result(), load_result(path):
        assert not (own.X[own.certified] == x).all(axis=1).any()


def test_a_sheet_that_numbers_its_own_rows_overwrites_no_trial():
    study, before = told_sheet()
    with pytest.raises(ValueError, match="Clear the id"):
        study.tell(sheet(seed=5).assign(id=range(8)))
    pd.testing.assert_frame_equal(trials_of(study), before)


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("column", ["f1", "x2"])
def test_a_cell_corrected_in_the_morning_sheet_replaces_its_typo(column, count, path):
    typed = sheet(count)
    typed.loc[0, column] /= 10
    lab(path, evaluated=typed)
    with pytest.warns(UserWarning, match=f"corrected trial 0 \\({column} from"):
        lab(path, evaluated=sheet(count)[::-1])
    pd.testing.assert_frame_equal(
        trials_of(lab(path, evaluated=sheet(count)))[list(typed)], sheet(count)
    )


def test_a_mark_in_the_morning_sheet_counts_until_it_is_taken_away(path):
    best = sheet()["f1"] == sheet()["f1"].min()
    lab(path, evaluated=sheet())
    for state, is_returned in ("withdrawn", False), ("", True):
        with pytest.warns(UserWarning, match="has corrected"):
            study = lab(path, evaluated=sheet().assign(State=np.where(best, state, "")))
        assert (study.result().F[:, 0].min() == sheet()["f1"].min()) == is_returned


def test_another_sheet_adds_to_the_first_even_at_the_same_settings(path):
    repeated = sheet().assign(f1=sheet()["f1"] + 0.5, f2=sheet()["f2"] + 0.5)
    for table in sheet(), sheet(seed=1), repeated, sheet():
        study = lab(path, evaluated=table)
    assert trials_of(study)["state"].tolist() == ["done"] * 24
    assert query(path, "SELECT * FROM replaced") == []


@pytest.mark.filterwarnings("ignore:The table has corrected")
def test_a_told_correction_outlasts_the_sheet_that_still_has_the_typo(path):
    study = lab(path, evaluated=sheet())
    study.tell(trials_of(study)[:1].assign(f1=7.0))
    assert trials_of(lab(path, evaluated=sheet()))["f1"].tolist() == [7, *sheet()["f1"][1:]]


@pytest.mark.filterwarnings("ignore:.* has corrected")
@pytest.mark.parametrize("by_id", ["f1", "x1"])
@pytest.mark.parametrize("in_sheet", ["f2", "x2"])
def test_a_row_corrected_by_id_and_then_in_its_sheet_has_both_corrections(by_id, in_sheet, path):
    study, edited = lab(path, evaluated=sheet()), sheet()
    study.tell(trials_of(study)[:1].assign(**{by_id: 1.75}))
    edited.loc[0, in_sheet] = 1.25
    expected = edited.copy()
    expected.loc[0, by_id] = 1.75
    for _ in range(2):
        pd.testing.assert_frame_equal(
            trials_of(lab(path, evaluated=edited))[list(edited)], expected
        )


@pytest.mark.filterwarnings("ignore:.* has corrected")
def test_a_trial_withdrawn_by_id_stays_so_when_its_row_is_edited(path):
    study, edited = lab(path, evaluated=sheet()), sheet()
    study.tell(trials_of(study)[:1].assign(state="withdrawn"))
    edited.loc[0, "f2"] = 1.25
    states = trials_of(lab(path, evaluated=edited))["state"]
    assert states.tolist() == ["withdrawn"] + ["done"] * 7


def test_a_sheet_with_its_own_numbers_and_shared_levels_overwrites_no_trial():
    (study := lab()).tell(sheet().assign(x3=0.5))
    before = trials_of(study)
    with pytest.raises(ValueError, match="Clear the id"):
        study.tell(sheet(seed=5).assign(id=range(8), x3=0.5))
    pd.testing.assert_frame_equal(trials_of(study), before)


@pytest.mark.filterwarnings("ignore:The table")
@pytest.mark.parametrize("keeps_its_id", [True, False])
def test_a_replicate_in_a_told_plan_can_be_corrected_there(keeps_its_id, path):
    (study := lab(path)).ask(3)
    plan = study.result().to_frame("pending").assign(f1=[1.0, 2.0, 3.0], f2=[6.0, 5.0, 4.0])
    replicate = plan[:1].assign(f1=11.0, f2=6.5, id=0 if keeps_its_id else None)
    study.tell(pd.concat([plan, replicate]))
    (study := lab(path)).tell(pd.concat([plan, replicate.assign(f1=1.1)]))
    assert trials_of(study)["f1"].tolist() == [1, 2, 3, 1.1]


@pytest.mark.filterwarnings("ignore:The table")
def test_an_edit_counts_once_if_the_sheet_is_both_told_and_given(path):
    edited = sheet()
    edited.loc[0, "f1"] = 7.0
    lab(path, evaluated=sheet()).tell(edited)
    pd.testing.assert_frame_equal(trials_of(lab(path, evaluated=edited))[list(edited)], edited)


def test_a_copy_with_fewer_digits_corrects_nothing():
    study, before = told_sheet()
    with warnings.catch_warnings(action="error"):
        study.tell(before.round({"f1": 2, "f2": 2}))
    pd.testing.assert_frame_equal(trials_of(study), before)


def test_a_trial_that_was_asked_for_is_paid_for_also_if_the_morning_sheet_answers_it(path):
    X = lab(path).ask(3).get("X")
    study = lab(path, evaluated=pd.DataFrame(np.c_[X, parabolas(X)], columns=list(sheet())))
    assert study.evaluator.n_eval == len(trials_of(study)) == 3


def test_a_second_sheet_of_replicates_with_one_equal_result_adds_to_the_first(path):
    lab(path, evaluated=sheet().assign(Day="Monday"))
    with pytest.warns(UserWarning, match="count as replicates"):
        study = lab(path, evaluated=sheet().assign(f2=sheet()["f2"] + 0.5, Day="Friday"))
    assert len(trials_of(study)) == 16
