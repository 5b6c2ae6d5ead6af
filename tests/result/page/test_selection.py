"""Selecting designs in a browser, by real drags and keys."""

import numpy as np
import pytest
from helpers import triangle
from page_reader import (
    centre,
    downloaded,
    drag,
    in_scatter,
    limits,
    listed,
    on_axis,
    result_of,
    show,
)

T = np.linspace(0, 1, 41)
X, LINE = np.c_[T, T**2], np.c_[20 * T, 1 - T]


def test_a_range_stays_with_its_axis_when_that_has_moved(opened):
    F = triangle(9)
    page = opened(result_of(F, F))
    handles = page.locator("#handles button")
    drag(page, centre(handles.nth(1)), centre(handles.nth(0)))
    assert [text.split()[0] for text in handles.all_inner_texts()[:3]] == ["f2", "f1", "f3"]
    drag(page, on_axis(page, "f2", 0.62), on_axis(page, "f2", 0.95))
    assert list(map(float, limits(page, "f2"))) == pytest.approx([0.62, 0.95], abs=0.015)
    kept = set(np.flatnonzero((F[:, 1] > 0.62) & (F[:, 1] < 0.95)))
    assert set(listed(page)) == kept

    handles.first.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    assert handles.nth(2).inner_text().startswith("f2")
    assert set(downloaded(page)["trial"]) == kept
    page.mouse.click(*on_axis(page, "f2", 0.3))
    assert page.inner_text("#count") == "55 of 55 designs selected"


def test_a_box_takes_in_the_points_that_are_shown_later(opened):
    page = opened(result_of(X, LINE, n_points=9))
    drag(page, in_scatter(page, 4.25, 0.9), in_scatter(page, 12.25, 0.1))
    assert 0 < len(listed(page)) < 9
    show(page, "uncertified", "not returned")
    assert sorted(listed(page)) == list(range(9, 25))
    assert sorted(downloaded(page)["trial"]) == list(range(9, 25))


def test_typed_and_dragged_limits_combine_and_the_csv_has_every_digit(opened):
    page = opened(result_of(X, LINE, names={"f1": "Cost"}))
    page.click("#add")
    page.keyboard.press("Tab")
    page.keyboard.type("10")
    assert listed(page) == list(range(21))
    drag(page, on_axis(page, "x1", 0.21), on_axis(page, "x1", 1.04))
    assert limits(page, "x1")[1] == ""
    page.click("#rows th >> text=f2")
    own = ["x1", "x2", "Cost", "f2"]
    np.testing.assert_array_equal(downloaded(page, exact=own)[own], np.c_[X, LINE][20:8:-1])
    page.get_by_label("Remove the limit on Cost").click()
    assert len(listed(page)) == 32
    page.click("#clear")
    assert len(listed(page)) == 41


def test_a_limit_keeps_a_value_that_is_one_rounding_past_it(opened):
    page = opened(result_of(X[:2], np.array([[0.1 + 0.2, 1], [1, 0]])))
    page.click("#add")
    page.get_by_label("f1 at most").fill("0.3")
    assert listed(page) == [0]


def test_a_typed_limit_is_read_as_people_type_it_or_refused(opened):
    page = opened(result_of(X, LINE))
    page.click("#add")
    for text, count, fault in [
        (" 2,5 ", 6, ""),
        ("1e1", 21, ""),
        ("\u22121", 0, ""),
        ("1,000", 41, "Type 1000 or 1.000, as the comma could mean either."),
        ("ten", 41, "Type a number alone, such as 10 or 0.25."),
    ]:
        page.get_by_label("f1 at most").fill(text)
        assert (len(listed(page)), page.inner_text(".fault")) == (count, fault)


def test_the_keyboard_goes_through_the_table_and_compares_designs(opened):
    page, focused = opened(result_of(X[::10], LINE[::10])), "document.activeElement"
    page.locator("#rows th button").last.focus()
    for row in range(5):
        page.keyboard.press("Tab")
        assert page.evaluate(f"{focused}.sectionRowIndex") == row
    page.keyboard.press("Tab")
    assert not page.evaluate(f"{focused}.closest('#rows')")
    for key in "Shift+Tab", "Space", "ArrowUp", "ArrowUp", "Enter":
        page.keyboard.press(key)
    cost = page.locator("#design tr", has_text="f1").locator("td").all_inner_texts()
    assert [text.split() for text in cost] == [["20"], ["10", "10", "better"]]
    page.locator("#points").press("ArrowLeft")
    assert page.inner_text("#design h2") == "Trial 1, uncertified"
    page.locator("#rows th button").nth(2).press("Enter")
    page.keyboard.press("Enter")
    assert listed(page) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("width", [390, 1280])
def test_a_clicked_row_opens_in_sight_and_is_marked(opened, width):
    page = opened(result_of(X, LINE), width, 700)
    page.locator("#rows td.kind").nth(30).click()
    assert 0 < centre(page.locator("#design h2"))[1] < 700
    assert centre(page.locator(".ring")) == pytest.approx(in_scatter(page, 15, 0.25), abs=2)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    ink = """([x, y]) => {
        const canvas = document.getElementById("marked-lines");
        const box = canvas.getBoundingClientRect();
        return canvas.getContext("2d").getImageData(x - box.left, y - box.top, 1, 1).data[3];
    }"""
    marks = [page.evaluate(ink, on_axis(page, "f2", value)) > 0 for value in (0.25, 0.6)]
    assert marks == [True, False]


def test_many_lines_are_drawn_where_few_would_be(opened):
    t = np.linspace(0, 1, 500)
    page = opened(result_of(np.c_[t, t], np.c_[t, 1 - t], n_points=500))
    drag(page, on_axis(page, "x1", 0.5), on_axis(page, "x1", 1.04))
    blueness = """([x, y]) => {
        const canvas = document.getElementById("lines"), box = canvas.getBoundingClientRect();
        const context = canvas.getContext("2d");
        const [red, , blue] = context.getImageData(x - box.left + 50, y - box.top, 1, 1).data;
        return blue - red;
    }"""
    selected, left_out = (page.evaluate(blueness, on_axis(page, "x1", own)) for own in (0.8, 0.2))
    assert selected < -20 < 0 < left_out
