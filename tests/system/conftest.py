import tempfile
from pathlib import Path

import pytest

from tests.support.programs import QUIET_CHROMIUM, eventually, http_get, need


@pytest.fixture
def browse():
    """Opens a page, and fails the test if it throws or reaches beyond the daemon."""
    chromium, trouble = need("chromium"), []
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)

        def open_page(port, width=1600, scheme="light", path=""):
            eventually(lambda: http_get(f"http://127.0.0.1:{port}/"))
            page = browser.new_context(viewport={"width": width, "height": 900}, color_scheme=scheme).new_page()
            page.on("pageerror", lambda error: trouble.append(error))
            page.on("request", lambda each: f"127.0.0.1:{port}/" in each.url or trouble.append(each.url))
            page.goto(f"http://127.0.0.1:{port}/{path}")
            return page

        yield open_page
        browser.close()
    assert trouble == []


@pytest.fixture
def folder():
    """One that other users can reach."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)
