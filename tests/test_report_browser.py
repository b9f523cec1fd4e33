"""The pages as Chromium shows them."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from made_up_result import AWKWARD_NAMES, made_up_result
from peer_grids import cineldi_net

import essplan
from essplan.report.charts.catalogue import CHARTS
from essplan.report.sweep_page import write_sweep_report

# Each fault of layout, in words.
FAULTS = """() => {
  const faults = [], root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) faults.push("the page is too wide");
  for (const box of document.querySelectorAll(".scroll"))
    if (box.scrollWidth > box.clientWidth) faults.push("a table is cut off");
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
QUICK = {"uncertainty.scenarios": 30, "reduction.count": 5, "validation.scenarios": 0}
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
    essplan.write_report(result, folder / "report.html")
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


@pytest.mark.slow
def test_the_example(browser, tmp_path):
    result = essplan.plan(essplan.example_study(QUICK | {"validation.scenarios": 20}))
    page = report_of(browser, result, tmp_path)
    assert figures_in(page) == list(CHARTS)
    assert page.inner_text("h1").endswith(f" kWh at bus {result.block2.storage[0].bus}.")
    assert f"{result.with_storage.total_cost:,.0f}" in page.inner_text(".lead")


def test_a_plan_that_builds_nothing(browser, tmp_path):
    prices = {"economics.imbalance_per_mwh": 10, "economics.unserved_per_mwh": 500}
    page = report_of(browser, essplan.plan(essplan.example_study(QUICK | prices)), tmp_path)
    assert page.inner_text("h1") == "Build nothing."
    assert set(CHARTS) - set(figures_in(page)) == {"state_of_energy", "replay"}
    assert "with storage" not in page.text_content("#dispatch") + page.text_content("#leftover_error").lower()


def test_a_saved_result_with_broken_limits(browser, tmp_path):
    page = report_of(browser, essplan.load_result(Path(__file__).parent / "format_1" / "saved"), tmp_path)
    assert page.inner_text("#warnings").count("unserved. At worst") == 1
    assert "Mühle" in page.inner_text("#unserved")
    assert page.locator("tr", has_text="overload").count() == 1


@pytest.mark.slow
def test_the_congested_swiss_case(browser, shared, tmp_path):
    result = essplan.plan(essplan.load_study(shared / "cases" / "swiss55" / "congested.toml"))
    page = report_of(browser, result, tmp_path)
    assert "100%, on line 20-4" in page.inner_text("#feeder figcaption")
    assert set(result.grid.bus) <= set(page.locator("#feeder text").all_text_contents())
    assert (tmp_path / "report.html").stat().st_size < 5e6


@pytest.mark.slow
def test_a_grid_of_124_buses(browser, shared, tmp_path):
    grid, example = essplan.from_pandapower(cineldi_net(shared)), essplan.example_study(QUICK)
    study = replace(
        example,
        grid=grid,
        prosumption=essplan.forecast_from_profiles(grid, {"all": {"load": [0.4, 0.7, 0.6, 0.8]}}),
        days_per_year={"all": 365},
        storage=replace(example.storage, candidates=("5", "47", "96")),
    )
    result = essplan.plan(study)
    page = report_of(browser, result, tmp_path)
    named = set(page.locator("#feeder text").all_text_contents()) & set(result.grid.bus)
    assert len(result.grid.bus) == 124 and len(named) > 100 and named >= {"5", "47", "96"}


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
    assert "build at bus <b> (4 times) and nothing (2 times)" in page.inner_text(".lead")
    assert "Row 7, failed: <must> be 0 or more" in page.inner_text("#warnings")
    assert "from 0 to 1,200 kWh" in page.inner_text("#key-1 figcaption")
    assert "$a$.csv" in page.locator("#key-2 text").all_text_contents()
