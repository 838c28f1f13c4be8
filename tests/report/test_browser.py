"""The report in a real browser."""

import numpy as np
import pandas as pd
import pytest

GLMIX = ["fit", "glmix"]
NAMES = [
    "</script><script>document.title = 'ran'</script>",
    "<img src=none.png onerror=\"document.title = 'ran'\">",
    "<!-- <script> {0} $x$ &amp;",
    "Zoë 北京",
    "a" * 200,
]


def cells(browser, place):
    script = "return [...document.querySelectorAll(arguments[0])].map(cell => cell.textContent)"
    return browser.execute_script(script, f"#table td:nth-child({place})")


def click(browser, selector):
    browser.find_element("css selector", selector).click()


def search(browser, text):
    (box := browser.find_element("id", "search")).clear()
    box.send_keys(text)
    return cells(browser, 1)


@pytest.mark.parametrize("width", [1200, 360])
def test_text_stays_text_and_nothing_is_fetched(browser, report, width):
    rows = pd.DataFrame({"<b>name</b>": NAMES, "<i>x</i>": [50.0, 40, 30, 20, 10], "by": NAMES[1]})
    page, _ = report(GLMIX, rows, "--x <i>x</i> --by by")
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(page.as_uri())
    assert cells(browser, 1) == NAMES
    assert "<b>name</b> </script><script>" in browser.find_element("tag name", "main").text
    assert "ran" not in browser.title
    assert search(browser, "ZOE") == [NAMES[3]]
    drawn, fetched, page_width = browser.execute_script(
        """return [[...document.images].map(image => image.naturalWidth > 0),
        performance.getEntriesByType("resource").length, document.documentElement.scrollWidth]"""
    )
    assert (drawn, fetched) == ([True] * 3, 0)
    assert page_width <= width
    assert browser.get_log("browser") == []


def test_many_units_are_sorted_searched_and_paged(browser, report, rng):
    x = rng.normal(0, 3, 100_000).round(1)
    rows = pd.DataFrame({"name": [f"unit {i}" for i in range(len(x))], "x": x})
    browser.get(report(GLMIX, rows, "--x x")[0].as_uri())

    def shown():
        return [float(cell.replace("−", "-")) for cell in cells(browser, 6)]

    click(browser, "#table th:nth-child(6) button")
    assert shown() == np.sort(x)[::-1][:25].tolist()
    click(browser, "#table th:nth-child(6) button")
    click(browser, "#next")
    assert shown() == np.sort(x)[25:50].tolist()
    assert browser.find_element("id", "status").text == "26 to 50 of 100,000"
    click(browser, "#table th:nth-child(1) button")
    assert cells(browser, 1)[9:11] == ["unit 9", "unit 10"]
    assert search(browser, "31415") == ["unit 31415"]
    assert search(browser, "nobody") == []
