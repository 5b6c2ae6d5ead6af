"""The page in Chromium with no graphics card: how quickly it selects, and the README's picture."""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF

from .common import ROOT

# This runs from the release of the mouse to the end of the frame that shows the result.
STOPWATCH = """addEventListener("pointerup", ({ timeStamp }) => {
    window.answered = new Promise((done) =>
        requestAnimationFrame(() => setTimeout(() => done(performance.now() - timeStamp))));
}, true)"""
KEYS = "x1 x2 x3 x4 f1 f2 g1 g2 g3 g4"
NAMES = "Weld size,Weld length,Beam height,Beam width,Cost,Deflection,Shear,Bending,Fit,Buckling"


@contextmanager
def opened(res):
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        res.to_html(path := Path(folder, "page.html"))
        flags = ["--disable-gpu", "--disable-3d-apis", "--disable-background-networking"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(offline=True, viewport={"width": 1280, "height": 1200})
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page, path.stat().st_size


def drag(page, target, start, end):
    """The ends are in shares of the target's size."""
    box = target.bounding_box()
    corner, size = np.array([[box["x"], box["y"]], [box["width"], box["height"]]])
    page.mouse.move(*corner + size * start)
    page.mouse.down()
    page.mouse.move(*corner + size * end, steps=3)
    page.mouse.up()


def run(report):
    names = dict(zip(KEYS.split(), NAMES.split(","), strict=True))
    res = minimize(get_problem("welded_beam"), HNPF(120, names=names), seed=1)
    with opened(res) as (page, _):
        drag(page, page.locator(".track").first, (0.5, 0.7), (0.5, 0.99))
        page.locator("#rows td.kind").nth(40).click()
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=ROOT / "docs/figures/page.png")


def run_selections(report):
    rows = []
    for n_obj, n_points in (2, 5000), (5, 5000), (5, 10_000):
        res = minimize(get_problem("dtlz2", n_obj=n_obj), HNPF(n_points), seed=1)
        with opened(res) as (page, size):
            for box in page.locator("#kinds input").all():
                box.check()
            shown, times = page.inner_text("#count").split()[0], []
            page.evaluate(STOPWATCH)
            for low in np.linspace(0.15, 0.45, 5):
                for target in page.locator("#points"), page.locator(".track").nth(2):
                    drag(page, target, (0.2, low), (0.8, 0.9))
                    times.append(page.evaluate("answered"))
        cells = f"{size / 1e6:.1f}", f"{np.median(times):.0f}", f"{max(times):.0f}"
        rows.append([n_obj, shown, *cells])
    report.table("selections", ["Objectives", "points", "MB", "median ms", "slowest ms"], rows)
