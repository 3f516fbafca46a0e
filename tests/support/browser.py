"""Headless Chromium, by default with no network."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@contextlib.contextmanager
def blank_page(offline=True, flags=(), **settings):
    with sync_playwright() as driver:
        flags = [*flags, *(f"--disable-{feature}" for feature in QUIET)]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        yield browser.new_page(offline=offline, **settings)
