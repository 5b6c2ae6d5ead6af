"""What the page tells its reader, in a browser."""

import re

import numpy as np
import pytest
from helpers import Made, MadeElementwise, mixture, parabolas, solve
from page_reader import downloaded, in_scatter, open_row, result_of, show
from pymoo.core.variable import Integer, Real
from pymoo.problems import get_problem

NUMBER = r"([\d.e-]+)"


def numbers(pattern, text):
    return np.array(re.search(pattern.replace("#", NUMBER), text).groups(), dtype=float)


def test_a_constraint_that_binds_everywhere_is_listed_with_possible_amounts(opened):
    names = {"f1": "Cost", "f2": "Sag", "g1": "Shear"}
    res = solve(get_problem("welded_beam"), n_points=40, names=names, explore=False)
    page = opened(res)
    for row in np.flatnonzero(res.certified)[::6]:
        design = open_row(page, row)
        assert "Shear is at its limit" in design
        for name, value in zip(["Cost", "Sag"], res.F[row], strict=True):
            assert all(
                0 < float(own) < value for own in re.findall(f"{NUMBER} less {name}", design)
            )


def test_prices_and_steps_are_those_of_the_problem(opened):
    """Both objectives have the term x₂² + x₃², with x₂ held to 0.2 and x₃ to 0.5."""
    problem = Made(lambda X: parabolas(X) * [1, -1], G=lambda X: 0.2 - X[:, 1], xl=[-2, -2, 0.5])
    names = {"f1": "Cost", "f2": "Yield"}
    res = solve(problem, n_points=21, names=names, maximize=["Yield"], explore=False)
    page, (w1, w2) = opened(res), res.weights[10]
    page.mouse.click(*in_scatter(page, *res.F[10]))
    design = page.inner_text("#design")
    for lead, slope in (
        ("g1 is at its limit. Easing", 0.4),
        ("x3 is at its lower bound. Lowering", 1),
    ):
        step, *gains = numbers(
            f"{lead} it by # would give about # less Cost or # more Yield", design
        )
        assert gains == pytest.approx([slope * step / w1, slope * step / w2], rel=0.05)
        assert 0.002 < gains[0] < 0.03
    cheaper = numbers("For # less Cost, accept # less Yield", design)
    richer = numbers("For # more Yield, accept # more Cost", design)
    assert cheaper == pytest.approx(res.F[10] - res.F[9], rel=0.05)
    assert richer[::-1] == pytest.approx(res.F[11] - res.F[10], rel=0.05)
    assert page.text_content("#scatter .up") == "Yield · higher is better"
    assert "No best design has clearly less Cost." in open_row(page, 0)


def test_steps_among_three_objectives_leave_out_rounding_errors(opened):
    F = get_problem("dtlz2", n_var=3).evaluate(
        X := np.array([[a, b, 0.5] for a in np.linspace(0, 0.9, 6) for b in np.linspace(0, 1, 6)])
    )
    page = opened(result_of(X, F))
    for row in 0, 3, 20:
        amounts = re.findall(f"{NUMBER} (?:less|more) f", design := open_row(page, row))
        assert "Accept" in design
        assert all(1e-4 < float(amount) < 1 for amount in amounts)


def test_noisy_values_are_estimates_with_their_doubt_and_measurements(opened):
    rng = np.random.default_rng(0)
    X = np.repeat(np.linspace(0, 1, 20), 3)[:, None]
    F = parabolas(X) + rng.normal(0, [0.05, 0], (60, 2))
    page = opened(result_of(X, F, noisy=True))
    table = downloaded(page)
    assert set(table["status"]) == {"estimate"}
    assert list(table)[2:] == ["x1", "f1", "f1 ±", "f1 measured", "f2"]
    assert (abs(table["f1"] - table["x1"] ** 2) < table["f1 ±"]).mean() > 0.7
    # Three measurements alone would give 0.058, and all sixty 0.013.
    assert 0.013 < table["f1 ±"].median() < 0.058
    own = F[X[:, 0] == table["x1"][5], 0]
    assert table["f1 measured"][5].lstrip("'") == "; ".join(f"{y:.5g}" for y in own)
    assert re.search(r"\d ± 0.0\d\d?\d?\s+measured", open_row(page, 5))
    assert "±" in page.locator("#rows td.objective").first.inner_text()


def test_failed_and_infeasible_trials_show_where_and_why(opened):
    def limit(x):
        if x["n"] == 0:
            raise RuntimeError("The mesh is tangled")
        return x["t"] - 1

    res = solve(mixture(G=limit), ("n_eval", 24), names={"g1": "Load"}, catch=RuntimeError)
    page, trials = opened(res), res.to_frame("trials").set_index("id")
    assert not re.search(r"res\.|HNPF|\w=", page.inner_text("header"))
    show(page, "failed")
    assert page.text_content("#scatter .across") == "t"
    assert all("tangled" in text for text in page.locator("#rows td.reason").all_inner_texts())
    first = trials.query("state == 'failed'").iloc[0]
    page.mouse.click(*in_scatter(page, first["t"], first["n"]))
    assert "The mesh is tangled" in page.inner_text("#design")
    show(page, "infeasible")
    table = downloaded(page)
    assert list(table["reason"]) == [f"It breaks Load by {t - 1:.3g}." for t in table["t"]] != []


def test_ticks_suit_integers_logarithms_and_nearly_constant_values(opened):
    kinds = {"rate": Real(bounds=(1e-6, 1)), "n": Integer(bounds=(1, 3))}
    problem = MadeElementwise(
        lambda x: [x["n"], 0.5 + 1e-7 * (np.log(x["rate"]) ** 2 / 99 - x["n"])], vars=kinds
    )
    name = "The number of layers in the network (count)"
    page = opened(solve(problem, ("n_eval", 16), log=["rate"], names={"f1": name}))
    show(page, "uncertified", "dominated")
    assert page.locator("#scatter .x").all_inner_texts() == ["1", "2", "3"]
    assert page.locator("#handles button").first.inner_text().startswith(name)
    ticks = page.locator("#scatter .y").all_inner_texts()
    assert len(set(ticks)) == len(ticks) > 2
    page.select_option("#across", label="rate")
    assert {"0.001", "0.01"} <= set(page.locator("#scatter .x").all_inner_texts())


def test_a_far_point_does_not_flatten_the_front_and_hidden_columns_are_counted(opened):
    t = np.linspace(0, 1, 12)
    F, G = np.c_[t, 1 - t] + 1e6 * (t == 1)[:, None], (t == 1)[:, None] - 0.5
    page = opened(result_of(np.tile(t[:, None], 20), F, G=G))
    show(page, "uncertified", "infeasible")
    assert float(page.locator("#scatter .x").last.inner_text()) <= 1
    assert page.inner_text("#beyond") == "The shaded edge holds 1 far point."
    assert page.inner_text("#shown") == "Columns: 9 of 23 are shown"
    page.select_option("#fit", "all")
    assert float(page.locator("#scatter .x").last.inner_text()) > 1e5


def test_it_says_which_settings_matter_and_whether_to_go_on(opened):
    problem = MadeElementwise(lambda x: [x[2] + 0.1 * x[0], (x[2] - 1) ** 2])
    page = opened(solve(problem, ("n_eval", 20), gradient="finite-difference"))
    assert page.locator("#importance tr").first.inner_text().split() == ["x3", "99%"]
    assert re.search("Going on .* 20 more evaluations", page.inner_text("#outlook"))


def test_what_users_wrote_stays_text(opened):
    hostile, formula = "</script><img src=x onerror=alert(1)><em>", "=1+1"

    def limit(x):
        if x["n"] == 0:
            raise RuntimeError(hostile)
        return -1

    problem = mixture(G=limit, extra=lambda x: formula)
    problem.vars["kind"].options[0] = "<i>@wood</i>"
    problem.vars["kind"].options[2] = "@glass"
    names = {"f1": hostile, "t": formula}
    page = opened(solve(problem, ("n_eval", 24), names=names, catch=RuntimeError))
    show(page, "uncertified", "dominated", "failed")
    assert hostile in page.text_content("#message")
    assert hostile in page.text_content("#scatter .across")
    assert hostile in open_row(page, 0)
    assert "<i>@wood</i>" in page.text_content("#parallel")
    assert page.locator("img, em, i").count() == 0
    table = downloaded(page)
    assert {hostile, "'=1+1"} <= set(table)
    assert set(table["extra"].dropna()) == {"'=1+1"}
    assert "'@glass" in set(table["kind"])
    page.select_option("#limited", label="kind")
    page.click("#add")
    page.locator("#limits").get_by_label("@glass").uncheck()
    assert len(downloaded(page)) == (table["kind"] != "'@glass").sum()
