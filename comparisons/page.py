"""The README's screenshot of the page. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF

from .common import ROOT

KEYS = "x1 x2 x3 x4 f1 f2 g1 g2 g3 g4"
NAMES = "Weld size,Weld length,Beam height,Beam width,Cost,Deflection,Shear,Bending,Fit,Buckling"


def run(report):
    from playwright.sync_api import sync_playwright

    names = dict(zip(KEYS.split(), NAMES.split(","), strict=True))
    res = minimize(get_problem("welded_beam"), HNPF(120, names=names), seed=1)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        res.to_html(path := Path(folder, "page.html"))
        flags = ["--enable-unsafe-swiftshader", "--disable-background-networking"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(offline=True, viewport={"width": 1200, "height": 1170})
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        box = page.locator("#parallel .axis-brush .background").nth(4).bounding_box()
        page.mouse.move(x := box["x"] + box["width"] / 2, box["y"] + 0.7 * box["height"])
        page.mouse.down()
        page.mouse.move(x, box["y"] + 0.93 * box["height"], steps=3)
        page.mouse.up()
        page.locator("#count").filter(has_not_text="120 of").wait_for()
        page.locator("#rows tbody tr").nth(2).click()
        page.wait_for_timeout(1000)
        page.screenshot(path=ROOT / "docs/figures/page.png")
