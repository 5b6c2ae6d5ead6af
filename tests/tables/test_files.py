"""A table's file, in the forms in which people save one."""

import numpy as np
import pandas as pd
import pytest
from helpers import declared

from pymoo_hnpf import HNPF

NAMES = {"x1": "Résine (g)", "x2": "Cure °C", "f1": "Cost", "f2": "Wear µm"}
X = np.random.default_rng(1).uniform(1, 9, (8, 2)).round(2)
TABLE = pd.DataFrame(np.c_[X, X.prod(axis=1), 9 / X[:, 0]].round(4), columns=list(NAMES.values()))
HEADER, *ROWS = TABLE.to_csv(index=False).splitlines()


def read(path):
    study = HNPF(evaluated=path, names=NAMES).setup(declared(n_var=2, xl=0, xu=2000))
    return study.result().to_frame("trials")[list(TABLE)]


def saved(folder, lines, encoding="utf-8"):
    (path := folder / "runs.csv").write_bytes("\r\n".join(lines).encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"])
@pytest.mark.parametrize(("sep", "decimal"), [",.", ",,", ";.", ";,", "\t.", "\t,", "|."])
def test_separators_decimal_marks_and_encodings(sep, decimal, encoding, tmp_path):
    lines = TABLE.to_csv(index=False, sep=sep, decimal=decimal).splitlines()
    pd.testing.assert_frame_equal(read(saved(tmp_path, lines, encoding)), TABLE)


@pytest.mark.parametrize(
    "lines",
    [
        ["Trials of May", "", "by the night shift, mostly", HEADER, *ROWS],
        [HEADER, "g,°C,EUR,µm", *ROWS],
        [HEADER, "g,1/h,EUR,µm", *ROWS],
        [HEADER, *(f"{row}," for row in ROWS)],
        [f"{line},," for line in (HEADER, *ROWS)],
        [HEADER, *ROWS[:3], "", ",,,", HEADER, *ROWS[3:]],
        [HEADER, *(row.replace(",", "g,", 1) + " µm" for row in ROWS)],
        ["sep=,", HEADER.upper(), *(row.replace(",", " , ") for row in ROWS)],
    ],
)
def test_what_stands_around_the_runs_is_passed_over(lines, tmp_path):
    pd.testing.assert_frame_equal(read(saved(tmp_path, lines)), TABLE)


def test_a_workbook_may_have_its_data_on_any_one_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "runs.xlsx") as book:
        pd.DataFrame({"Cost": ["is in euros"]}).to_excel(book, sheet_name="Notes")
        TABLE.to_excel(book, sheet_name="May", index=False, startrow=3, startcol=1)
    pd.testing.assert_frame_equal(read(str(path)), TABLE)
    with pd.ExcelWriter(path, mode="a") as book:
        TABLE.to_excel(book, sheet_name="June", index=False)
    with pytest.raises(ValueError, match="several sheets: May, June"):
        read(path)


@pytest.mark.parametrize(("other", "value"), [("2,5", 1.14), ("1,140.5", 1140), ("2", None)])
def test_1_comma_140_is_read_only_as_other_cells_show(other, value, tmp_path):
    path = saved(tmp_path, [HEADER.replace(",", ";"), "1,140;1;1;2", f"{other};2;2;1"])
    if value is None:
        with pytest.raises(
            ValueError, match=r"row 2, column 'Résine.*'1,140' could be 1.14 or 1140"
        ):
            read(path)
    else:
        assert read(path).iloc[0, 0] == value


@pytest.mark.parametrize("label", ["Mean", "Mittelwert", "Ø", "all of May", ""])
@pytest.mark.parametrize("statistic", ["mean", "sum", "std", "min", "median"])
def test_a_summary_is_never_a_run(statistic, label, tmp_path):
    table = TABLE.set_axis([f"A{i}" for i in range(8)])
    table.loc["Σ"] = TABLE.mean()
    table.loc[label] = TABLE.agg(statistic)
    with pytest.warns(UserWarning, match="a summary of other rows in row 10, row 11"):
        found = read(saved(tmp_path, table.round(4).to_csv().splitlines()))
    pd.testing.assert_frame_equal(found, TABLE)


@pytest.mark.parametrize("remark", ["max", "Mean", "total", "repeat of the first"])
@pytest.mark.parametrize("row", [3, 7])
def test_a_remark_does_not_make_a_run_a_summary(remark, row, tmp_path):
    lines = TABLE.assign(Note=np.where(TABLE.index == row, remark, "")).to_csv(index=False)
    pd.testing.assert_frame_equal(read(saved(tmp_path, lines.splitlines())), TABLE)


def test_subtotals_are_no_runs(tmp_path):
    table = TABLE.set_axis([f"A{i}" for i in range(8)])
    parts = [own for half in (table[:4], table[4:]) for own in (half, half.agg(["mean"]))]
    lines = pd.concat(parts).rename({"mean": "Woche"}).round(4).to_csv().splitlines()
    with pytest.warns(UserWarning, match="a summary of other rows in row 6, row 11"):
        pd.testing.assert_frame_equal(read(saved(tmp_path, lines)), TABLE)


def test_no_run_of_a_random_or_factorial_design_is_taken_for_a_summary():
    rng, problem = np.random.default_rng(0), declared(n_var=2, xl=0, xu=10)
    for count in rng.integers(4, 14, 40):
        X = rng.integers(1, rng.choice([4, 10]), (count, 2))
        table = pd.DataFrame(np.c_[X, rng.uniform(1, 9, (count, 2)).round(1)], columns=list(NAMES))
        assert len(HNPF(evaluated=table).setup(problem).result().to_frame("trials")) == count


def test_what_numpy_saves_and_a_text_called_a_workbook_are_read(tmp_path):
    np.savetxt(path := tmp_path / "runs.xls", TABLE, header=" ".join(NAMES))
    pd.testing.assert_frame_equal(read(path), TABLE)


def test_the_centre_of_a_design_is_a_run(tmp_path):
    lines = [HEADER, "1,1,1,4", "1,3,2,3", "3,1,3,2", "3,3,4,1", "2,2,2.5,2.5"]
    assert len(read(saved(tmp_path, lines))) == 5


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("runs.xlsx", b"PK\x03\x04 cut short", "cannot be opened"),
        ("runs.csv", b"", "no column for"),
        ("runs.csv", bytes(range(256)) * 9, "no column for"),
        ("runs.csv", f"{HEADER}\n1,5,2,3,4".encode(), "more cells than its header in row 2"),
        ("runs.csv", f"{HEADER},Note\n1,2,3,4,\n1,500,2,3,4,".encode(), "more cells .* row 3"),
        ("runs.csv", f'{HEADER},Note\n1,2,3,4,"thick\n2,3,4,5,\n'.encode(), "quotation .* row 2"),
        ("runs.txt", b"run x1 x2 f1 f2\n1 2 3 4 5\n2 3 5 6", "fewer cells .* row 3"),
    ],
)
def test_a_file_that_cannot_be_read_is_told_by_its_cause(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / name)
