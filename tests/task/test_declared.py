"""Conditions, candidates, fixed settings, architecture problems, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import Made, MadeElementwise, declared, measured, non_dominated, parabolas, solve
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.variable import Choice, Integer, Real
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pymoo_hnpf import HNPF, load_result

RULES = {"degree": {"kernel": ["poly"]}, "shift": {"degree": [3, 4]}}
KINDS = {
    "kernel": Choice(options=["rbf", "poly"]),
    "degree": Integer(bounds=(2, 4)),
    "shift": Choice(options=["low", "high"]),
}


def tuned(**more):
    def function(x):
        degree = x["degree"] if x["kernel"] == "poly" else 0
        return parabolas(np.array([x.get("t", degree / 4), degree > 2 and x["shift"] == "low"]))

    return MadeElementwise(function, vars=KINDS | more)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"log": ["t"]}, "'t', whose lower bound is 0"),
        ({"log": ["kernel"]}, "has options and no range"),
        ({"log": ["free"]}, "lacks a bound"),
        ({"log": ["tee"]}, "'tee', which is no variable"),
        ({"log": True}, "list of variables"),
        ({"maximize": ["t"]}, "no objective. The problem has 'f1', 'f2'"),
        ({"maximize": [True, False]}, "no objective"),
        ({"maximize": ["f1"], "at_most": {"f1": 1}}, "Use at_least"),
        ({"at_least": [1, None]}, "name it in maximize"),
        ({"steps": {"t": 0}}, "positive steps"),
        ({"steps": {"t": 5}}, "does not suit its range"),
        ({"steps": {"degree": 0.5}}, "Make it whole"),
        ({"only_if": {"degree": "poly"}}, "a dict such as"),
        ({"only_if": {"degree": {"kernel": ["Poly"]}}}, "use one of"),
        ({"only_if": {"shift": {"degree": [7]}}}, "goes from 2 to 4"),
        ({"only_if": {"degree": {"t": [0.5]}}}, "is continuous"),
        ({"only_if": RULES | {"kernel": {"shift": "low"}}}, "circle"),
        ({"candidates": 3}, "a table, its file"),
        ({"candidates": {"t": [0.5]}}, "no column for 'kernel'"),
    ],
)
def test_a_bad_declaration_is_refused_before_any_evaluation(options, cause):
    problem = tuned(t=Real(bounds=(0, 1)), free=Real(bounds=(1, np.inf)))
    with pytest.raises(ValueError, match=cause):
        solve(problem, **options)
    assert problem.rows == 0


@pytest.mark.parametrize("keyword", ["directions", "maximise"])
def test_other_words_for_a_direction_get_a_hint(keyword):
    with pytest.raises(TypeError, match="maximize="):
        HNPF(**{keyword: ["f1"]})


def test_conditions_chain_and_leave_blanks_that_load_again(tmp_path):
    res = solve(tuned(), ("n_eval", 30), only_if=RULES)
    assert len(res.evaluated) == 6
    table = res.to_frame("trials")
    assert (table["degree"].notna() == (table["kernel"] == "poly")).all()
    assert (table["shift"].notna() == (table["degree"].fillna(0) > 2)).all()
    table.to_csv(tmp_path / "trials.csv", index=False)
    again = HNPF(only_if=RULES, evaluated=tmp_path / "trials.csv").setup(tuned()).result()
    assert again.X.tolist() == res.X.tolist()
    with pytest.raises(ValueError, match="only_if"):
        HNPF(evaluated=table).setup(tuned())
    with pytest.raises(ValueError, match="'degree' empty in row .* where it is active"):
        HNPF(only_if=RULES, evaluated=table.assign(degree=None)).setup(tuned())


def test_a_front_is_certified_beside_an_inactive_continuous_variable():
    def function(X):
        return parabolas(np.column_stack([X[:, 0], X[:, 1] * (1 + X[:, 2] ** 2)]))

    res = solve(Made(function, xl=0, xu=1), n_points=20, steps={"x2": 1}, only_if={"x3": {"x2": 1}})
    assert res.certified.all()
    assert res.to_frame()["x3"].isna().all()


def test_optuna_s_table_loads_as_it_is():
    table = {"number": [0, 1, 2], "values_0": [1, 2, None], "values_1": [2, 1, None]}
    table |= {"params_kernel": ["rbf", "poly", "rbf"], "params_degree": [None, 2.0, None]}
    table |= {"params_shift": [None] * 3, "state": ["COMPLETE", "COMPLETE", "FAIL"]}
    res = (
        HNPF(only_if=RULES, evaluated=pd.DataFrame(table))
        .setup(Problem(vars=KINDS, n_obj=2))
        .result()
    )
    assert res.F.tolist() == [[1, 2], [2, 1]]
    assert res.to_frame("trials")["state"].tolist() == ["done", "done", "failed"]


def listed(count, seed=0):
    X = np.random.default_rng(seed).uniform(-1, 2, (count, 3)).round(3)
    return pd.DataFrame(X, columns=["x1", "x2", "x3"]).assign(label=[f"m{i}" for i in range(count)])


def test_a_run_finds_the_best_of_many_candidates_with_their_labels():
    table = listed(3000)
    res = solve(Made(), ("n_eval", 50), candidates=table)
    trials = res.to_frame("trials")
    assert len(trials.merge(table, on=list(table))) == len(trials) == 50
    F = parabolas(table.iloc[:, :3].to_numpy())
    assert len(set(table["label"][non_dominated(F)]) - set(trials["label"])) < 0.4 * len(res.F)
    assert res.pick(weights=[1, 1]).get("label") in set(res.to_frame()["label"])


def test_candidates_run_out_and_keep_to_the_rules():
    X = listed(40).iloc[:, :3].to_numpy()
    res = solve(Made(xl=-0.5), candidates=X, known_constraints=LinearConstraint([1, 1, 0], ub=2))
    legal = X[(X >= -0.5).all(axis=1) & (X[:, :2].sum(axis=1) <= 2)]
    assert sorted(res.evaluated.get("X").tolist()) == sorted(legal.tolist())
    assert "Every point has been evaluated" in res.message


def test_one_sheet_serves_as_the_candidates_and_the_results_so_far(recwarn):
    sheet = listed(20).assign(f1=[1, 2] + ["PENDING"] * 18, f2=[2, 1] + ["PENDING"] * 18)
    study = HNPF(candidates=sheet, evaluated=sheet).setup(declared(), seed=1)
    assert sorted(study.ask(30).get("label")) == sorted(sheet["label"][2:])
    assert study.result().F.tolist() == [[1, 2], [2, 1]]
    assert not recwarn


@pytest.mark.parametrize("n_told", [0, 30])
def test_a_fixed_setting_holds_for_one_batch(n_told):
    study = HNPF(names={"x3": "Humidity"}).setup(declared(), termination=("n_eval", 60), seed=1)
    for _ in range(n_told // 10):
        study.tell(measured(study.ask(10)))
    X = study.ask(8, fixed={"Humidity": 1.3}).get("X")
    assert (X[:, 2] == 1.3).all()
    assert len(np.unique(X, axis=0)) == 8
    assert (study.ask(4).get("X")[:, 2] != 1.3).all()
    best = X[abs(X[:, 1]) < 0.1, 0]
    assert n_told == 0 or (len(best) >= 5 and np.ptp(best) > 0.5)


def test_a_fixed_setting_combines_with_options_rules_and_candidates():
    study = HNPF(only_if=RULES).setup(
        Problem(vars=KINDS, n_obj=2), termination=("n_eval", 20), seed=1
    )
    assert [x["kernel"] for x in study.ask(9, fixed={"kernel": "poly"}).get("X")] == ["poly"] * 5
    study = HNPF(known_constraints=LinearConstraint(np.ones(3), 1, 1)).setup(declared(), seed=1)
    np.testing.assert_allclose(
        study.ask(4, fixed={"x1": 2}).get("X") @ [[1, 0], [0, 1], [0, 1]], [[2, -1]] * 4, atol=1e-6
    )
    table = listed(30).assign(x3=[0, 1, 2] * 10)
    study = HNPF(candidates=table).setup(declared(), seed=1)
    assert sorted(study.ask(20, fixed={"x3": 1}).get("label")) == sorted(table["label"][1::3])
    for fixed, cause in (
        ({"x3": 0.5}, "None of the candidates"),
        ({"x3": 9}, "from -2 to 2"),
        ({"y": 1}, "no variable"),
    ):
        with pytest.raises(ValueError, match=cause):
            study.ask(1, fixed=fixed)


@pytest.mark.parametrize("n_var", [8, 45])
def test_a_default_design_comes_first_and_a_sample_follows(n_var):
    problem = MadeElementwise(lambda x: parabolas(np.array(x.tolist())), n_var=n_var)
    trials = solve(problem, ("n_eval", 60), sampling=[[0.3] * n_var]).to_frame("trials")
    assert trials["x1"][0] == 0.3
    assert (trials.head(12).filter(regex="^x").nunique() == 12).all()


@pytest.mark.parametrize("steps", [None, {f"x{j}": 0.05 for j in range(1, 9)}])
def test_a_mixture_of_few_ingredients_improves(steps):
    rules = [LinearConstraint(np.ones(8), 1, 1), NonlinearConstraint(np.count_nonzero, 0, 3)]
    problem = Made(lambda X: parabolas(X * np.r_[1, 0, 0, np.ones(5)]), n_var=8, xl=0, xu=1)
    res = solve(problem, ("n_eval", 60), known_constraints=rules, steps=steps)
    X = res.evaluated.get("X")
    assert (np.count_nonzero(X, axis=1) <= 3).all()
    np.testing.assert_allclose(X.sum(axis=1), 1, atol=1e-6)
    assert (np.sqrt(res.F).sum(axis=1) < 1.01).sum() >= 5


def test_a_list_of_allowed_pairs_is_seldom_consulted():
    allowed, calls = {("a", "b"), ("c", "c"), ("f", "a"), ("e", "d")}, []
    kinds = dict.fromkeys(["salt", "solvent"], Choice(options=list("abcdef"))) | {
        "t": Real(bounds=(0, 1))
    }
    rule = NonlinearConstraint(
        lambda x: calls.append(x) or (x["salt"], x["solvent"]) in allowed, 1, 1
    )
    problem = MadeElementwise(lambda x: parabolas(np.array([x["t"], x["salt"] != "e"])), vars=kinds)
    res = solve(problem, ("n_eval", 25), known_constraints=rule, batch_size=5)
    assert {(x["salt"], x["solvent"]) for x in res.evaluated.get("X")} <= allowed
    assert {x["salt"] for x in res.X} == {"e"}
    assert len(calls) < 5 * 6000


class Architecture(Problem):
    """It has SBArchOpt's form. The last variable counts only for the first option, and the
    evaluation also rounds the first variable."""

    class Imputation(Repair):
        def _do(self, problem, X, **kwargs):
            return np.where((X[:, [1]] > 0) & (np.arange(3) == 2), 0.5, X)

    def __init__(self):
        kinds = {
            "DV0": Real(bounds=(0, 1)),
            "DV1": Choice(options=[0, 1, 2]),
            "DV2": Real(bounds=(0, 1)),
        }
        super().__init__(vars=kinds, n_obj=2, xl=np.zeros(3), xu=np.array([1.0, 2, 1]))

    def get_repair(self):
        return self.Imputation()

    def _evaluate(self, X, out, *args, **kwargs):
        out["X"] = X = np.column_stack([X[:, 0].round(2), self.Imputation()._do(self, X)[:, 1:]])
        out["F"] = parabolas(X - [0, 1, 0.5])


@pytest.mark.parametrize("budget", [40, 7000])
def test_an_architecture_problem_s_corrected_designs_are_logged_and_returned(tmp_path, budget):
    solve(Architecture(), ("n_eval", budget), 20, storage=tmp_path / "study.db")
    for res in (
        load_result(tmp_path / "study.db"),
        load_result(tmp_path / "study.db", Architecture()),
    ):
        for X in res.X, res.evaluated.get("X"):
            np.testing.assert_array_equal(Architecture().evaluate(X, return_values_of=["X"]), X)
        np.testing.assert_array_equal(res.F, Architecture().evaluate(res.X))
        assert (res.X[:, 1] == 1).sum() >= 5


@pytest.mark.filterwarnings("ignore:The table", "ignore:evaluated=")
def test_a_candidate_keeps_its_own_columns_and_is_made_once():
    table = listed(4).assign(id=[7, 8, 9, 10], state="solid")
    study = HNPF(
        candidates=table, evaluated=table[:1].assign(f1=1, f2=None).drop(columns=["id", "state"])
    ).setup(declared(), seed=1)
    study.ask(4)
    plan = study.result().to_frame("pending")
    assert sorted(plan["id_"]) == [7, 8, 9, 10]
    study.tell(plan.query("label == 'm1'").assign(f1=0, f2=5, **table.iloc[2, :3]))
    assert study.result().to_frame()["label"].tolist() == ["m2"]
    study.tell(table.iloc[:1, :3].assign(f1=1, f2=2))
    assert "m0" not in set(study.pending.get("label"))


def test_a_fixed_variable_must_be_active():
    study = HNPF(only_if=RULES).setup(tuned())
    with pytest.raises(ValueError, match="also fix 'kernel'"):
        study.ask(1, fixed={"degree": 3})
