import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import Made, MadeElementwise, parabolas, solve
from pymoo.core.variable import Choice, Real

from pymoo_hnpf.result.result import FrontResult


def test_printing_gives_the_main_facts():
    text = str(res := solve(Made(G=lambda X: 0.5 - X[:, 0])))
    assert "points     60" in text and "f1         0.25 to " in text and res.message in text
    assert "No feasible point" in str(solve(Made(G=lambda X: 1 + X[:, 0] ** 2), ("n_eval", 30)))


def test_a_notebook_gets_a_table_with_the_users_text_escaped():
    res = solve(Made(), ("n_eval", 20))
    page = FrontResult(replace(res._data, message="<script>&"))._repr_html_()
    assert page.startswith("<table>") and "&lt;script&gt;&amp;" in page and "<script>" not in page


def test_a_frame_has_a_row_for_each_point():
    res = solve(Made(G=lambda X: X[:, 0] - 0.5, extra=lambda X: 3 * X[:, 0]))
    frame = res.to_frame()
    assert " ".join(frame) == "x1 x2 x3 f1 f2 g1 certified residual w1 w2 price of g1 extra"
    expected = np.column_stack([res.X, res.F, res.G, res.certified, res.residual, res.weights])
    assert np.array_equal(frame.to_numpy(float), np.c_[expected, res.multipliers, 3 * res.X[:, 0]])


def test_variables_keep_their_own_names_and_values():
    variables = {"f1": Real(bounds=(-2, 2)), "wood": Choice(options=["oak", ("ash", 2)])}
    problem = MadeElementwise(
        lambda x: parabolas(np.r_[x["f1"], x["wood"] == "oak"]), vars=variables
    )
    frame = (res := solve(problem)).to_frame()
    assert list(frame["wood"]) == [("ash", 2)] * 60 and np.array_equal(frame["f1_"], res.F[:, 0])
    assert list(frame["f1"]) == [x["f1"] for x in res.X]


def test_one_objective_gives_one_row_and_no_point_gives_none():
    assert len(solve(Made(lambda X: parabolas(X)[:, 0], n_obj=1)).to_frame()) == 1
    assert len(solve(Made(G=lambda X: 1 + X[:, 0] ** 2), ("n_eval", 30)).to_frame()) == 0


def test_without_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        solve(Made(), ("n_eval", 20)).to_frame()
