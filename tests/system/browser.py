"""The system's Chromium, without a screen and without its calls home."""

import contextlib

from playwright.sync_api import sync_playwright

from tests.needs import program

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@contextlib.contextmanager
def chromium():
    path = program("chromium", "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()
