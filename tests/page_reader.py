"""What a reader does on the page. Places are read off the ticks, as the eye would."""

import numpy as np
import pandas as pd
from helpers import declared
from pymoo.core.population import Population

from pymoo_hnpf import HNPF


def result_of(X, F, n_points=100, G=None, **options):
    """The result of a lab that has measured these designs."""
    G = np.empty((len(X), 0)) if G is None else G
    problem = declared(n_var=X.shape[1], n_obj=F.shape[1], n_ieq_constr=G.shape[1])
    given = Population.new(X=X, F=F, G=G)
    return HNPF(n_points, evaluated=given, **options).setup(problem).result()


def centre(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def along(ticks, value, axis):
    known = [
        (float(own.inner_text()), centre(own)[axis])
        for own in ticks.all()
        if own.inner_text() != "none"
    ]
    return np.polyval(np.polyfit(*zip(*known, strict=True), 1), value)


def in_scatter(page, x, y):
    return [
        along(page.locator(f"#scatter .{own}"), value, i)
        for i, (own, value) in enumerate(zip("xy", (x, y), strict=True))
    ]


def on_axis(page, name, value):
    track = page.locator(f'.track[title="{name}"]')
    return centre(track)[0], along(track.locator("span"), value, 1)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def limits(page, name):
    return [page.get_by_label(f"{name} {side}").input_value() for side in ("at least", "at most")]


def show(page, *kinds):
    for label in page.locator("#kinds label").all():
        label.locator("input").set_checked(
            any(f" {kind} (" in label.inner_text() for kind in kinds)
        )


def listed(page):
    return [int(text) for text in page.locator("#rows td.trial").all_inner_texts()]


def open_row(page, row):
    page.locator("#rows td.trial").nth(row).click()
    return page.inner_text("#design")


def downloaded(page, exact=()):
    with page.expect_download() as download:
        page.click("#download")
    return pd.read_csv(download.value.path(), converters=dict.fromkeys(exact, float))
