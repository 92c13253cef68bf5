"""Headless Chromium, for the tests of pages and for the README's picture."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
# Without these, Chromium calls home.
FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
PATIENCE_MS = 60_000

COUNT_PIXELS = """([pane, name]) => {
  const canvas = document.querySelectorAll("canvas")[pane];
  const wanted = [1, 3, 5].map((at) => parseInt(cssColour(name).slice(at, at + 2), 16));
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4) count += wanted.every((v, i) => Math.abs(data[at + i] - v) < 3);
  return count;
}"""


def find_chromium():
    return next(filter(None, map(shutil.which, PROGRAMS)), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS)


# Playwright holds the thread's event loop, so it must be gone before another module's async tests.
@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        pytest.skip("there is no Chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """Fails the test if anything is left in `page.errors`."""
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(PATIENCE_MS)
    page.errors = []
    page.on("console", lambda line: line.type in ("error", "warning") and page.errors.append(line.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    yield page
    errors = list(page.errors)
    page.close()
    assert not errors, errors


def pixels(page, pane, colour):
    """How many pixels of a chart have one of the style sheet's colours."""
    return page.evaluate(COUNT_PIXELS, [pane, colour])


def fits_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
