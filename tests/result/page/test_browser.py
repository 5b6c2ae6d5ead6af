"""The page in Chromium, with no network. Set CHROMIUM to its path if it is not on the PATH."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import Made, mixture, parabolas, solve

NAMES = "chromium", "chromium-browser", "google-chrome"
CHROMIUM = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
# Without a graphics card, the parallel coordinates need WebGL in software.
FLAGS = ["--enable-unsafe-swiftshader", "--disable-background-networking"]
OWN = ["x1", "x2", "x3", "Cost", "Wear", "Load"]


@pytest.fixture
def opened(tmp_path):
    if CHROMIUM is None:
        pytest.skip("Chromium was not found. Install it, or set CHROMIUM to its path.")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser, faults = driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS), []
        page = browser.new_page(offline=True, viewport={"width": 1200, "height": 1500})
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on(
            "request", lambda request: request.url.startswith("http") and faults.append(request)
        )

        def load(res):
            res.to_html(tmp_path / "page.html")
            page.goto((tmp_path / "page.html").as_uri())
            page.wait_for_selector("body[data-ready]")
            return page

        yield load
        browser.close()
    assert faults == []


def drag(page, start, end):
    before = page.inner_text("#count")
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()
    page.locator("#count").filter(has_not_text=before).wait_for()


def test_a_maximised_objective_is_spoken_of_as_such(opened):
    problem = Made(lambda X: parabolas(X) * [1, -1], G=lambda X: 0.1 - X[:, 1])
    page = opened(
        solve(problem, n_points=5, names={"f1": "Cost", "f2": "Yield"}, maximize=["Yield"])
    )
    page.locator("tbody tr").nth(2).click()
    page.wait_for_selector("#design >> text=Certified: ")
    design = page.inner_text("#design")
    assert re.search(r"One unit less Cost takes \S+ less Yield", design)
    assert re.search(r"One unit more Yield takes \S+ more Cost", design)
    assert re.search(r"saves \S+ Cost, or gains \S+ Yield", design)


def place(page, x, y):
    """Of a point of the scatter, on the screen."""
    return page.evaluate(
        """([x, y]) => {
            const {left, top} = document.querySelector("#scatter").getBoundingClientRect();
            const {xaxis, yaxis} = document.querySelector("#scatter")._fullLayout;
            return [left + xaxis._offset + xaxis.l2p(x), top + yaxis._offset + yaxis.l2p(y)];
        }""",
        [x, y],
    )


def listed(page):
    return [int(text) for text in page.locator("#rows td:first-child").all_inner_texts()]


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return pd.read_csv(download.value.path(), converters=dict.fromkeys(OWN, float))


def test_brushes_narrow_the_table_and_the_csv_and_a_click_shows_the_design(opened):
    names = {"f1": "Cost", "f2": "Wear", "g1": "Load"}
    res = solve(Made(G=lambda X: 4 * (0.2 - X[:, 1])), n_points=40, names=names)
    page, front = opened(res), res.to_frame()
    cost, everything = front["Cost"], downloaded(page)
    assert len(listed(page)) == 40 and everything["Cost"].equals(cost)

    box = page.locator("#parallel .axis-brush .background").nth(3).bounding_box()
    x = box["x"] + box["width"] / 2
    drag(page, (x, box["y"] + 0.3 * box["height"]), (x, box["y"] + 0.9 * box["height"]))
    low, high = page.evaluate(
        "document.querySelector('#parallel').data[0].dimensions[3].constraintrange"
    )
    assert (np.array([low, high]) - cost.min()) / np.ptp(cost) == pytest.approx(
        [0.1, 0.7], abs=0.06
    )
    kept = cost.between(low, high)
    assert listed(page) == list(everything["trial"][kept]) and 5 < kept.sum() < 35
    marked = page.evaluate(
        "document.querySelector('#scatter').data.flatMap(t => t.selectedpoints ?? [])"
    )
    assert marked == list(np.flatnonzero(kept))

    edge = cost[kept].iloc[[4, 5]].mean()
    drag(page, place(page, edge, 1.05), place(page, 1.05, 0.03))
    kept &= cost > edge
    assert (
        page.evaluate("document.querySelector('#parallel').data[0].line.color.length")
        == (cost > edge).sum()
    )
    page.click("th >> text=Wear")
    assert listed(page) == list(everything["trial"][kept])[::-1]
    np.testing.assert_array_equal(downloaded(page)[OWN], front[OWN][kept][::-1])

    page.click("#clear")
    assert len(listed(page)) == 40
    row = front.iloc[front["certified"][15:].idxmax()]
    page.mouse.click(*place(page, row["Cost"], row["Wear"]))
    page.wait_for_selector("#design >> text=Certified: ")
    design = page.inner_text("#design")
    assert f"One unit less Cost takes {row['w1'] / row['w2']:.3g} more Wear" in design
    assert "Load has the price 0.1." in design and f"{0.1 / row['w1']:.2g}"[:3] in design


def test_what_users_wrote_stays_text(opened):
    hostile, formula = "</script><img src=x onerror=alert(1)><b>", "=1+1"

    def limit(x):
        if x["n"] == 0:
            raise RuntimeError(hostile)
        return -1

    problem = mixture(G=limit, extra=lambda x: formula)
    problem.vars["kind"].options[0] = "<i>@wood</i>"
    problem.vars["kind"].options[2] = "@glass"
    page = opened(
        solve(problem, ("n_eval", 24), names={"f1": hostile, "t": formula}, catch=RuntimeError)
    )
    for box in page.locator("#kinds input").all():
        box.check()
    assert (
        hostile in page.inner_text("#message") and page.text_content("#scatter .xtitle") == hostile
    )
    assert (
        "<i>@wood</i>" in page.text_content("#parallel") and page.locator("img, b, i").count() == 0
    )
    symbols = page.evaluate("document.querySelector('#scatter').data.map(t => t.marker.symbol)")
    assert len(set(symbols[:-1])) == len(symbols) - 1
    table = downloaded(page)
    assert {hostile, "'=1+1"} <= set(table) and set(table["extra"].dropna()) == {"'=1+1"}
    assert "'@glass" in set(table["kind"]) and "failed" in set(table["status"])
