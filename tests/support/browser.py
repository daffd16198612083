"""Drives Debian's Chromium, and watches what a page logs and asks for."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.tools import need

DESKTOP, TABLET, PHONE = {"width": 1440, "height": 900}, {"width": 768, "height": 1024}, {"width": 375, "height": 740}
PATIENCE = 120_000  # ms; a busy machine is slow
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    program = need("chromium", "chromium")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@contextmanager
def watched_page(browser, url, viewport=DESKTOP, expected_errors=()):
    """A new visitor's page. Leaving fails on any console error, script error or request to somewhere else."""
    home, complaints = url.partition("#")[0], []
    with browser.new_context(viewport=viewport) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(f"{error}\n{error.stack}"))
        page.on("request", lambda asked: asked.url.startswith((home, "data:")) or complaints.append(asked.url))
        page.goto(url)
        yield page
    unexpected = [text for text in complaints if not any(part in text for part in expected_errors)]
    assert not unexpected, unexpected


def wait_for_charts(page, within=""):
    """Until there are charts, and all are drawn."""
    page.wait_for_selector(f"{within} .chart .trace", state="attached")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def confirm(page, verb, comment=""):
    page.get_by_label("Comment").fill(comment)
    page.locator("dialog").get_by_role("button", name=verb).click()
    expect(page.locator("dialog")).to_be_hidden()
