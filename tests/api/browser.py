"""Chromium on the dashboard, and slots that go on while it looks."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from threading import Event

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)


@contextmanager
def watched_page(browser, url):
    """It must raise no error, run no id as a script, and ask nothing of any other host."""
    page, errors = browser.new_page(), []
    page.asked = []
    page.on("request", lambda request: page.asked.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    try:
        page.goto(url)
        yield page
        assert page.locator("main img, nav img").count() == 0
    finally:
        page.close()
    assert errors == []
    assert all(each.startswith((url, "data:")) for each in page.asked)


@contextmanager
def flowing(send, first=0):
    """Call `send` with rising slot numbers, five times a second, until the block ends."""
    stop = Event()

    def loop():
        for number in count(first):
            send(number)
            if stop.wait(0.2):
                return

    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(loop)
        try:
            yield
        finally:
            stop.set()
        sending.result()
