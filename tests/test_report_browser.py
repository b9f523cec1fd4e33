"""The pages as Chromium shows them."""

import os
import shutil

import pytest
from made_up_result import AWKWARD_NAMES, made_up_result

from essplan import write_report
from essplan.report.charts.catalogue import CHARTS
from essplan.report.sweep_page import write_sweep_report

# Each fault of layout, in words.
FAULTS = """() => {
  const faults = [], root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) faults.push("the page is too wide");
  for (const svg of document.querySelectorAll("svg")) {
    const name = svg.closest("section").id, frame = svg.getBoundingClientRect();
    const coloured = [...svg.querySelectorAll("path, use")].filter(mark =>
      /#0072b2|#e69f00|#009e73|#56b4e9/.test(mark.getAttribute("style")) && mark.closest("[clip-path]"));
    if (frame.height < 40 || (name != "feeder" && !coloured.length)) faults.push(`${name} is empty`);
    const texts = [...svg.querySelectorAll("text")].map(it => [it.textContent, it.getBoundingClientRect()]);
    const slack = frame.width / 400;  // a text's box is a little taller than its letters
    texts.forEach(([text, a], at) => {
      const out = [frame.left - a.left, a.right - frame.right, frame.top - a.top, a.bottom - frame.bottom];
      if (Math.max(...out) > slack) faults.push(`${name}: "${text}" is cut off`);
      for (const [other, b] of texts.slice(at + 1))
        if (Math.min(a.right - b.left, b.right - a.left, a.bottom - b.top, b.bottom - a.top) > slack)
          faults.push(`${name}: "${text}" overlaps "${other}"`);
    });
  }
  if (/\\b(nan|inf|None)\\b/.test(document.body.textContent)) faults.push("a number is missing");
  return faults;
}"""
PAPER = {"width": 688, "height": 1016}  # A4 inside its margins


@pytest.fixture(scope="module")
def browser():
    found = list(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))))
    if not found:
        reason = "Chromium is not installed"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found[0])


def opened(browser, path):
    """The page, which must load nothing else, raise no complaint, and be sound on screen and on paper."""
    page, events = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.message))
    page.on("request", lambda request: events.append(request.url))
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.evaluate(FAULTS) == []
    page.emulate_media(media="print")
    page.set_viewport_size(PAPER)
    assert page.evaluate(FAULTS) == []
    assert max(figure.bounding_box()["height"] for figure in page.locator("figure").all()) < PAPER["height"]
    return page


def report_of(browser, result, folder):
    write_report(result, folder / "report.html")
    return opened(browser, folder / "report.html")


def figures_in(page):
    return page.locator("section:has(svg)").evaluate_all("sections => sections.map(section => section.id)")


def test_names_stay_text(browser, tmp_path):
    page = report_of(browser, made_up_result(buses=AWKWARD_NAMES, day_types=AWKWARD_NAMES[2:5]), tmp_path)
    assert figures_in(page) == list(CHARTS)
    assert page.locator("script").count() == 0
    assert all(name in page.inner_text("h1") for name in AWKWARD_NAMES[1:3])
    assert AWKWARD_NAMES[2] in page.locator("#feeder text").all_text_contents()
    assert f"{AWKWARD_NAMES[2]}, with storage" in page.locator("#dispatch text").all_text_contents()


def test_the_layout_check_sees_faults(browser):
    page = browser.new_page()
    page.set_content(
        '<section id="a"><svg><text y="20">one</text><text y="22">two</text><text> nan</text></svg>'
    )
    assert page.evaluate(FAULTS) == [
        "a is empty",
        'a: "one" overlaps "two"',
        'a: " nan" is cut off',
        "a number is missing",
    ]


def test_a_sweeps_page(browser, tmp_path):
    rows = [
        {
            "economics.imbalance_per_mwh": price,
            "grid.file": file,
            "status": "optimal",
            "sites": "<b>" if price > 100 else "",
            "power_kva": price - 100,
            "energy_kwh": str(2 * (price - 100)),
            "total_cost": 1500.0 * price,
            "dispatch_error_mwh_per_year": 30_000 / price,
        }
        for price in (100, 400, 700)
        for file in ("$a$.csv", "b&c.csv")
    ]
    rows.append({"economics.imbalance_per_mwh": -1, "status": "failed", "error": "<must> be 0 or more"})
    write_sweep_report(rows, ["economics.imbalance_per_mwh", "grid.file"], tmp_path / "report.html")
    page = opened(browser, tmp_path / "report.html")
    assert page.inner_text("h1") == "6 of 7 studies ended with a plan."
    assert "storage at <b> (4 times) and nothing (2 times)" in page.inner_text(".lead")
    assert "Row 7, failed: <must> be 0 or more" in page.inner_text("#warnings")
    assert "from 0 to 1,200 kWh" in page.inner_text("#key-1 figcaption")
    assert "$a$.csv" in page.locator("#key-2 text").all_text_contents()
