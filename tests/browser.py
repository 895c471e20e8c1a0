"""Opening a page in headless Chromium."""

import contextlib
import os
import shutil

import pytest


@contextlib.contextmanager
def opened(path):
    """The drawn page. Leaving checks that it logged no error and asked for nothing else."""
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        pytest.skip("no chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    errors, requests = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=executable, chromium_sandbox=os.geteuid() != 0
        )
        page = browser.new_page(viewport={"width": 1100, "height": 900})
        page.on("console", lambda note: note.type == "error" and errors.append(note.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
        browser.close()
    assert errors == []
    assert requests == [path.as_uri()]
