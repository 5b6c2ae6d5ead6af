"""A study outlives its first declaration."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import Made, MadeElementwise, declared, measured, parabolas, solve
from pymoo.core.variable import Choice, Real

from pymoo_hnpf import HNPF, load_result

OFFSETS = {"a": 0.3, "b": 0.0, "c": 0.2, "d": 0.1, 1.5: 0.3, 2.5: 0.0, 2: 0.2, 1: 0.1}


class Resin:
    def __init__(self, name):
        self.name = name


def coated(x):
    return parabolas(np.array([x["t"], OFFSETS[getattr(x["resin"], "name", x["resin"])]]))


def coating(options):
    return MadeElementwise(
        coated, vars={"resin": Choice(options=list(options)), "t": Real(bounds=(0, 1))}
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("abc", "dca"),
        ([1.5, 2.5, 2], [1, 2, 1.5]),
        (list(map(Resin, "abc")), list(map(Resin, "dca"))),
    ],
    ids=["texts", "numbers", "objects"],
)
def test_options_come_and_go_and_each_trial_keeps_its_own(path, first, second):
    solve(coating(first), ("n_eval", 20), storage=path)
    solve(coating(second), ("n_eval", 45), storage=path).save(path.with_suffix(".npz"))
    for file in path, path.with_suffix(".npz"):
        res = load_result(file, coating(second))
        assert len(res.to_frame("trials")) == 45
        assert all(x["resin"] in second for x in res.X)
        assert res.X[len(res.X) // 2]["resin"] == second[0]
        np.testing.assert_array_equal(res.F, list(map(coated, res.X)))
    res = solve(coating(first), ("n_eval", 45), storage=path)
    assert res.X[len(res.X) // 2]["resin"] == first[1]
    np.testing.assert_array_equal(res.F, list(map(coated, res.X)))


def test_workers_and_an_open_lab_follow_new_options(path):
    lab = HNPF(storage=path).setup(coating("ab"), termination=("n_eval", 30), seed=1)
    lab.ask(2, fixed={"resin": "b"})
    solve(coating("dc" + "a"), ("n_eval", 12), storage=path, workers=2)
    trials = load_result(path).to_frame("trials")
    assert trials.query("resin == 'b'")["state"].tolist()[-2:] == ["withdrawn"] * 2
    for row in trials.query("state == 'done'").to_dict("records"):
        assert [row["f1"], row["f2"]] == coated(row).tolist()
    assert {x["resin"] for x in lab.ask(6).get("X")} <= set("ab")


OPTIONS = {"maximize": ["Yield"], "at_least": {"Yield": -9}, "log": ["x2"], "steps": {"x1": 0.5}}
OPTIONS |= {"only_if": {"x3": {"x1": [1]}}, "names": {"f2": "Yield"}}


def lab(path, **options):
    return HNPF(storage=path, **options).setup(declared(xl=0.5), termination=("n_eval", 40), seed=1)


def test_a_study_remembers_what_was_declared(path):
    study = lab(path, **OPTIONS)
    study.tell(study.ask(2).set("F", np.array([[1.0, 5], [1, 7]])))
    for options in {}, {"maximize": ["Yield"]}, OPTIONS:
        study = lab(path, **options)
        study.ask(4)
        assert study.result().F.tolist() == [[1, 7]]
    plan = load_result(path).to_frame("pending")
    assert (plan["x1"] % 0.5 == 0).all()
    assert (plan["x3"].notna() == (plan["x1"] == 1)).all()


@pytest.mark.parametrize(
    "other",
    [
        {"maximize": []},
        {"maximize": ["f1", "f2"]},
        {"log": []},
        {"steps": {"x1": 0.25}},
        {"only_if": {}},
    ],
)
def test_a_contradiction_is_refused_and_its_advice_works(path, other):
    study = lab(path, **OPTIONS)
    study.tell(measured(study.ask(3)))
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"has {next(iter(other))}=.*evaluated=load_result"):
        lab(path, **other)
    assert path.read_bytes() == before
    assert (
        len(lab(path.with_name("new.db"), evaluated=load_result(path), **other).result().evaluated)
        == 3
    )


def test_logarithms_and_steps_can_be_added_and_a_direction_cannot(path):
    study = lab(path)
    study.tell(measured(study.ask(3)))
    with pytest.raises(ValueError, match="was begun without maximize="):
        lab(path, maximize=["f1"])
    assert (lab(path, log=["x2"], steps={"x1": 0.5}).ask(3).get("X")[:, 0] % 0.5 == 0).all()
    assert len(load_result(path).evaluated) == 3


def test_candidates_are_remembered_and_can_come_and_go(path):
    table = pd.DataFrame(
        {"x1": np.linspace(0.5, 2, 12), "x2": 1, "x3": 1, "label": list("abcdefghijkl")}
    )
    study = lab(path, candidates=table[:6])
    study.tell(measured(study.ask(3)))
    assert len(lab(path).ask(9)) == 3
    with pytest.warns(UserWarning, match="ruled out 3 pending points"):
        study = lab(path, candidates=table[6:])
    assert sorted(study.ask(9).get("label")) == list("ghijkl")
    assert load_result(path).to_frame("trials")["label"].notna().all()
    assert len(study.result().F) > 0
    assert len(lab(path, candidates=[]).ask(9)) == 9


@pytest.mark.filterwarnings("ignore:evaluated= lacks results")
@pytest.mark.parametrize("sizes", [{"n_var": 4}, {"n_obj": 3}])
def test_the_advice_for_a_new_variable_or_objective_works(path, sizes):
    solve(Made(), ("n_eval", 15), storage=path)
    grown = Made(lambda X: np.c_[parabolas(X), X[:, 1]][:, : sizes.get("n_obj", 2)], **sizes)
    with pytest.raises(ValueError, match="Name another file") as refusal:
        solve(grown, ("n_eval", 30), storage=path)
    table, evaluated = re.search(
        r"table = (.*), and pass evaluated=(.*), with names", str(refusal.value)
    ).groups()
    known = {"path": path, "load_result": load_result, "its_old_value": 0}
    evaluated = eval(evaluated, known | {"table": eval(table, known)})
    res = solve(grown, ("n_eval", 15), evaluated=evaluated, storage=path.with_name("new.db"))
    assert (res.to_frame("trials")["origin"] == "given").sum() >= 14
    np.testing.assert_array_equal(res.F, grown.evaluate(res.X))


def test_the_advice_for_a_new_variable_repeats_what_was_declared(path):
    lab(path, **OPTIONS).ask(1)
    with pytest.raises(ValueError, match=r"maximize=\['Yield'\].*steps={'x1': 0.5}, only_if="):
        HNPF(storage=path).setup(declared(n_var=4, xl=0.5))


def test_candidates_that_narrow_bounds_rule_out_come_back(path):
    X = np.linspace([0.5, 1, 1], [2, 1, 1], 4)
    HNPF(storage=path, candidates=X).setup(declared(xl=0.5, xu=1))
    assert len(lab(path).ask(9)) == 4
