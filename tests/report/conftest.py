import os
import shutil

import pytest

from rebayes_py import cli

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium has no sandbox for root.
    for flag in FLAGS.split() + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture
def report(tmp_path):
    """Run a command on a table, and return the paths of its page and of its --out."""

    def run(command, table, options):
        table.to_csv(source := tmp_path / "in.csv", index=False)
        page, out = tmp_path / "page.html", tmp_path / "out.csv"
        words = [*command, str(source), *options.split(), "--report", str(page), "--out", str(out)]
        assert cli.main(words) == 0
        return page, out

    return run
