import io

import numpy as np
import pandas as pd
import pytest
from helpers import declared, mixture, parabolas
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice

from pymoo_hnpf import HNPF, load_result

NAMES = {"x1": "Resin (g)", "x2": "Filler", "x3": "Cure °C", "f1": "Cost", "f2": "Wear"}


def sheet():
    X = np.random.default_rng(1).uniform(-0.5, 1, (8, 3)).round(2)
    return pd.DataFrame(np.hstack([X, parabolas(X).round(4)]), columns=list(NAMES.values()))


def read(table, problem=None, names=NAMES, **options):
    return HNPF(evaluated=table, names=names, **options).setup(problem or declared()).result()


def from_csv(text):
    return pd.read_csv(io.StringIO(text))


def with_cell(row, column, value):
    table = sheet().astype(object)
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    "table",
    [
        sheet().iloc[:, ::-1].rename(columns=lambda name: f" {name.upper()}\xa0"),
        sheet().rename(columns={"Resin (g)": "\ufeffResin  (g)", "Wear": "F2"}),
        sheet().map(lambda value: f" {value} ".replace("-", "\u2212")),
        sheet().astype("Float64").reindex([0, 1, 2, -1, 3, 4, 5, 6, 7]),
        sheet().astype("category"),
        sheet().astype("string"),
        sheet().set_index("Filler"),
        from_csv(sheet().to_csv()),
        from_csv(sheet().to_csv(decimal=",", index=False)),
        from_csv("Trials of May,,,,\n" + sheet().to_csv(index=False)),
    ],
)
def test_a_sheet_as_people_keep_it_reads_like_a_clean_one(table):
    res = read(table)
    np.testing.assert_array_equal(np.c_[res.evaluated.get("X"), res.evaluated.get("F")], sheet())
    assert list(res.to_frame())[:5] == list(NAMES.values()) and len(res.F) > 1


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (with_cell(6, "Wear", "3.1 mm?"), r"row 6, column 'Wear': '3.1 mm\?' is not a number"),
        (with_cell(3, "Filler", " "), "row 3, column 'Filler' is empty"),
        (with_cell(3, "Filler", "1_0"), "row 3, column 'Filler'"),
        (from_csv(sheet().to_csv(sep=";", index=False)), "pass the file's path"),
        (from_csv(sheet().to_csv(sep=";", decimal=",", index=False)), "pass the file's path"),
        (from_csv("Trials of May\n" + sheet().to_csv(index=False)), "pass the file's path"),
        (
            from_csv(sheet().to_csv(index=False).replace("\n", ",\n").replace(",\n", "\n", 1)),
            "shifted.* pass the file's path",
        ),
        (
            from_csv(sheet()[[*NAMES.values(), "Cost"]].to_csv(index=False)),
            "two columns for 'Cost'",
        ),
        (sheet().drop(columns="Wear"), "no column for 'Wear'"),
    ],
)
def test_a_bad_sheet_is_told_by_its_cause(table, cause):
    with pytest.raises(ValueError, match=cause):
        read(table)


def test_a_row_that_lacks_a_result_is_reported_and_kept_but_is_no_failure():
    table = with_cell(2, "Wear", None)
    table.loc[5, "Cost"] = "Failed"
    with pytest.warns(UserWarning, match=r"lacks results in row 2 \('Wear'\)\."):
        trials = read(table).to_frame("trials")
    assert list(trials["state"][[1, 2, 5]]) == ["done", "partial", "failed"]
    assert trials["Cost"][2] == sheet()["Cost"][2]


def test_other_columns_are_further_outputs_whatever_they_are_called(tmp_path):
    others = {"ID": list("abcdefgh"), "State": "TX", "CV": 0.5, "Day": pd.Timestamp("2026-03-01")}
    res = read(sheet().assign(**others), storage=tmp_path / "study.db")
    res.save(tmp_path / "front.npz")
    for own in res, load_result(tmp_path / "study.db"), load_result(tmp_path / "front.npz"):
        trials = own.to_frame("trials")
        assert list(trials["ID"]) == others["ID"] and set(trials["State"]) == {"TX"}
        assert set(trials["CV_"]) == {0.5} and not own.opt.get("CV").any()
        assert set(own.to_frame()["Day"]) == {"2026-03-01 00:00:00"}


def test_mixed_variables():
    names = {"n": "Layers", "g1": "Limit"}
    columns = {
        "T": [0.5, "0.25"],
        "layers": [2.0, "1"],
        "on": ["Yes", 0],
        "kind": [" Steel", "wood"],
    }
    table = pd.DataFrame(columns).assign(f1=[1, 2], f2=[2, 1], Limit=-1)
    res = read(table, mixture(G=lambda x: -1), names)
    first, second = res.X
    assert first == {"t": 0.5, "n": 2, "on": True, "kind": "steel"} and type(first["n"]) is int
    assert second == {"t": 0.25, "n": 1, "on": False, "kind": "wood"}
    assert list(read(from_csv(res.to_frame().to_csv(index=False)), res.problem, names).X) == [
        first,
        second,
    ]
    for column, value, cause in (
        ("layers", 1.5, "whole"),
        ("on", 2, "neither"),
        ("kind", "tin", "one of"),
    ):
        with pytest.raises(ValueError, match=f"row 0, column '{column}': .* {cause}"):
            read(table.assign(**{column: value}), res.problem, names)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"x4": "Heat"}, "the key 'x4'"),
        ({"x1": "Cost", "f1": "cost "}, "two columns"),
        ({"x1": "f2"}, "two columns"),
        ({"x1": 3}, "dict of texts"),
        (["a"], "dict of texts"),
    ],
)
def test_bad_names(names, cause):
    with pytest.raises(ValueError, match=cause):
        HNPF(names=names).setup(declared())


@pytest.mark.parametrize("options", [["None", "NA"], ["1.1", "1.10"]])
def test_options_that_pandas_cannot_tell_apart_are_read_from_the_file(options, tmp_path):
    problem = Problem(vars={"grade": Choice(options=options)}, n_obj=2)
    (path := tmp_path / "runs.csv").write_text(f"grade,f1,f2\n{options[1]},1,2\n{options[0]},2,1")
    with pytest.raises(ValueError, match="several options .* pass the file's path"):
        read(pd.read_csv(path), problem, None)
    assert [x["grade"] for x in read(path, problem, None).X] == options[::-1]


def test_a_message_stays_short_with_a_thousand_options():
    problem = Problem(vars={"grade": Choice(options=[f"steel {i}" for i in range(1000)])}, n_obj=2)
    with pytest.raises(ValueError, match="'tin' is not clearly one of") as caught:
        read(pd.DataFrame({"grade": ["tin"] * 500, "f1": 1, "f2": 2}), problem, None)
    assert len(str(caught.value)) < 1600


def test_names_are_saved_and_go_on_with_the_evaluations(tmp_path):
    res = read(sheet(), storage=tmp_path / "study.db")
    res.save(tmp_path / "front.npz")
    loaded = load_result(tmp_path / "front.npz")
    resumed = HNPF(storage=tmp_path / "study.db").setup(declared()).result()
    for own in loaded, load_result(tmp_path / "study.db"), resumed, read(loaded, names=None):
        assert own.names == NAMES and "Wear" in repr(own)
    HNPF(storage=tmp_path / "study.db", names={"f1": "<b>"}).setup(declared())
    assert "&lt;b&gt;" in load_result(tmp_path / "study.db")._repr_html_()


def test_names_in_another_order_do_not_relabel_stored_values(tmp_path):
    res = read(sheet(), storage=tmp_path / "study.db")
    swapped = NAMES | {"x1": "Filler", "x2": "Resin (g)"}
    for table, options in (None, {"storage": tmp_path / "study.db"}), (res, {}):
        with pytest.raises(ValueError, match="Filler"):
            read(table, names=swapped, **options)
    assert load_result(tmp_path / "study.db").names == NAMES
