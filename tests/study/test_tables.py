import io

import numpy as np
import pandas as pd
import pytest
from helpers import declared, measured, mixture, parabolas

from pymoo_hnpf import HNPF, load_result

SETTINGS = ["x1", "x2", "x3"]


def opened(path=None, problem=None, **options):
    hnpf = HNPF(20, storage=path, **options)
    return hnpf.setup(problem or declared(), termination=("n_eval", 60), seed=1)


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


def filled_plan(study, count):
    study.ask(count)
    plan = study.result().to_frame("trials").query("state == 'pending'").round(1)
    plan[["f1", "f2"]] = parabolas(plan[SETTINGS].to_numpy())
    return through_csv(plan)


def states(study):
    return study.result().to_frame("trials")["state"].tolist()


@pytest.mark.parametrize("dropped", [[], ["state"], ["id", "state", "origin", "n_eval", "reason"]])
def test_a_plan_comes_back_rounded_and_in_any_order(dropped, tmp_path):
    path, plans = tmp_path / "study.db", []
    for _ in range(2):
        plans.append(filled_plan(opened(path), 6))
        opened(path).tell(plans[-1].drop(columns=dropped).assign(Batch="B7")[::-1])
    trials = load_result(path).to_frame("trials")
    assert list(trials)[:2] == ["id", "state"] and set(trials["state"]) == {"done"}
    told = [*SETTINGS, "f1", "f2"]
    np.testing.assert_allclose(trials[told], pd.concat(plans)[told], atol=1e-15)
    assert list(trials)[7:] == ["origin", "n_eval", "reason", "Batch"]
    assert set(trials["Batch"]) == {"B7"}


def test_rows_may_fail_wait_or_be_withdrawn():
    plan = filled_plan(study := opened(), 6).astype(object)
    plan.loc[[1, 2, 3], ["f1", "f2"]] = None
    plan.loc[1, ["state", "reason"]], plan.loc[2, "state"] = ["Failed", "it cracked"], "withdrawn"
    plan.loc[4, "f2"] = None
    with pytest.warns(
        UserWarning, match=r"row 3 \('f1', 'f2'\), row 4 \('f2'\), so those .* pending"
    ):
        study.tell(plan)
    assert states(study) == ["done", "failed", "withdrawn", "pending", "pending", "done"]
    assert "it cracked" in study.result().message and study.evaluator.n_eval == 3
    plan.loc[3, "f1"] = plan.loc[[3, 4], "f2"] = 9
    study.tell(plan)
    assert states(study) == ["done", "failed", "withdrawn", "done", "done", "done"]
    assert study.evaluator.n_eval == 5


def test_the_whole_table_may_be_told_with_fewer_digits_which_corrects_nothing():
    study = opened()
    study.tell(points := measured(study.ask(5)))
    plan = filled_plan(study, 2)
    table = pd.concat([study.result().to_frame("trials")[:5].round(3), plan], ignore_index=True)
    table.loc[1, "f1"] += 1
    with pytest.warns(UserWarning, match=r"corrected trial 1 \(f1 from [\d.]+ to [\d.]+\)\. "):
        study.tell(table)
    study.tell(table)
    assert states(study) == ["done"] * 7 and study.evaluator.n_eval == 7
    expected = points.get("F")
    expected[1, 0] = table["f1"][1]
    np.testing.assert_array_equal(study.result().evaluated.get("F")[:5], expected)


def test_a_copied_row_is_a_replicate_and_counts_once_however_often_it_is_told():
    plan = filled_plan(study := opened(), 1)
    both = pd.concat([plan, plan.assign(f1=plan["f1"] + 2)])
    for _ in range(2):
        study.tell(both)
        assert states(study) == ["done"] * 2
        assert study.result().F[0, 0] == pytest.approx(plan["f1"][0] + 1)


def test_a_bad_cell_leaves_the_study_as_it_was():
    plan = filled_plan(study := opened(), 3).astype(object)
    plan.loc[2, "f1"] = "n.d."
    with pytest.raises(ValueError, match="row 2, column 'f1'"):
        study.tell(plan)
    assert states(study) == ["pending"] * 3


def test_the_table_goes_back_in_as_evaluated(tmp_path):
    study = opened(path := tmp_path / "study.db")
    points = measured(study.ask(10))
    points[3].F = np.full(2, np.nan)
    study.tell(points[:8].set("mass", np.arange(8.0)))
    study.withdraw(points[8])
    table = through_csv(study.result().to_frame("trials"))
    with pytest.warns(UserWarning, match="1 row of evaluated= was still pending"):
        other, same = opened(evaluated=table), opened(path, evaluated=table)
    assert states(other) == states(study)[:8] and states(same) == states(study)
    np.testing.assert_allclose(other.result().F, study.result().F, rtol=1e-14)
    assert list(other.result().to_frame("trials")["mass"]) == list(range(8))


def test_rows_outside_narrowed_bounds_stay_and_return_when_those_widen(tmp_path):
    wide = opened()
    wide.tell(measured(wide.ask(12)))
    with pytest.warns(UserWarning, match="outside the bounds"):
        narrow = opened(path := tmp_path / "study.db", declared(xl=0.2), evaluated=wide.result())
    narrow.tell(measured(narrow.ask(3)))
    narrow.result().save(tmp_path / "front.npz")
    for res in load_result(tmp_path / "front.npz"), load_result(path):
        assert list(res.to_frame("trials")["state"]) == ["done"] * 15 and (res.X >= 0.2).all()
    assert opened(path).study.oracle.evidence.n_points == 15


def test_mixed_variables(tmp_path):
    problem, path = mixture(), tmp_path / "study.db"
    opened(path, problem, names={"kind": "Material"}).ask(8)
    plan = through_csv(load_result(path).to_frame("trials").query("state == 'pending'").round(1))
    designs = plan.rename(columns={"Material": "kind"})[list(problem.vars)].to_dict("records")
    plan[["f1", "f2"]] = problem.evaluate(np.array(designs))
    opened(path, problem).tell(plan.assign(Material=plan["Material"].str.upper(), mass=2))
    res = load_result(path)
    assert list(res.evaluated.get("X"))[-8:] == designs and 2 in set(res.to_frame()["mass"])
    np.testing.assert_allclose(res.F, problem.evaluate(res.X))


@pytest.mark.filterwarnings("ignore:The table repeats what")
@pytest.mark.parametrize("columns", [["id", "state"], ["id"], []])
@pytest.mark.parametrize("count", [None, 6])
def test_a_growing_table_may_be_told_again_and_again(columns, count):
    plan = filled_plan(study := opened(), count)[[*columns, *SETTINGS, "f1", "f2"]]
    for part in plan[:2], plan, plan.assign(purity=0.9):
        study.tell(part)
    trials = study.result().to_frame("trials").query("state != 'withdrawn'")
    assert study.evaluator.n_eval == len(trials) == len(plan) and set(trials["purity"]) == {0.9}


def test_rows_that_are_marked_as_bad_are_never_returned():
    plan = filled_plan(study := opened(), 4).astype(object)
    plan.loc[[0, 1], ["f1", "f2"]] = -1
    with pytest.raises(ValueError, match="row 0, column 'state': 'broken' is none of"):
        study.tell(plan.assign(state=["broken", "done", "done", "done"]))
    plan["state"], plan.loc[0, "reason"] = ["withdrawn", "failed", None, "done"], "soiled"
    with pytest.warns(UserWarning, match="results in row . whose state is withdrawn"):
        study.tell(plan)
        others = opened(evaluated=study.result().to_frame("trials")), opened(evaluated=plan)
    own_sheet = plan[[*SETTINGS, "f1", "f2"]].assign(State=["Failed", "failed", "ok", "ok"])
    for own in study, *others, opened(evaluated=own_sheet):
        assert own.result().F.min() >= 0 and len(own.pending) == 0
    assert "soiled" in set(study.result().to_frame("trials")["reason"])


def test_an_unrelated_row_leaves_the_pending_trials_alone():
    (study := opened()).ask(30)
    study.tell(
        pd.DataFrame({"ID": [1, 2], "x1": [1, 0], "x2": 0, "x3": 0, "f1": [1, 0], "f2": [0, 1]})
    )
    assert states(study) == ["pending"] * 30 + ["done"] * 2


def test_a_stored_study_follows_its_sheet(tmp_path):
    def given(f1, f2):
        table = pd.DataFrame({"x1": 0.5, "x2": 0, "x3": 0, "f1": f1, "f2": f2})
        return opened(tmp_path / "study.db", evaluated=table).result().F[0].tolist()

    with pytest.warns(UserWarning, match="lacks results"):
        assert given([1, 4], [3, None]) == [1, 3]
    assert given([1, 4], [3, 0]) == [2.5, 1.5]
    assert given([1, 4, 1], [3, 0, 3]) == given([1, 4, 1], [3, 0, 3]) == [2, 2]
    with pytest.warns(UserWarning, match=r"corrected trial 1 \(f1 from 4 to 0.4\)"):
        assert given([1, 0.4, 1], [3, 0, 3]) == pytest.approx([0.8, 2])


def test_a_plan_that_comes_back_as_evaluated_leaves_nothing_pending(tmp_path):
    plan = filled_plan(opened(path := tmp_path / "study.db"), 3)
    assert len(opened(path, evaluated=plan).pending) == 0


@pytest.mark.filterwarnings("ignore:.* evaluated before")
def test_a_day_of_round_settings_rules_no_later_design_out():
    study = opened()
    points = study.ask(12)
    study.tell(measured(points.set("X", points.get("X").round())))
    X = study.ask(8).get("X")
    assert (X != X.round()).any(axis=0).all()
