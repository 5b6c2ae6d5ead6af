"""Chromium with no network and no graphics card. CHROMIUM may give its path."""

import os
import shutil

import pytest

NAMES = "chromium", "chromium-browser", "google-chrome"
CHROMIUM = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
FLAGS = ["--disable-gpu", "--disable-3d-apis", "--disable-background-networking"]


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium was not found. Install it, or set CHROMIUM to its path.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield (own := driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS))
        own.close()


@pytest.fixture
def opened(browser, tmp_path):
    page, faults = browser.new_page(offline=True), []
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("request", lambda request: request.url.startswith("http") and faults.append(request))

    def load(res, width=1280, height=1800):
        res.to_html(tmp_path / "page.html")
        page.set_viewport_size({"width": width, "height": height})
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield load
    page.close()
    assert faults == []
