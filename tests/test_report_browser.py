"""The pages as Chromium shows them."""

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from future_studies import forked_study
from made_up_result import AWKWARD_NAMES, made_up_result
from peer_grids import cineldi_net
from staged_result import staged_result

import essplan
from essplan.cli import run
from essplan.report.charts.catalogue import CHARTS
from essplan.report.sweep_page import write_sweep_report

# Each fault of layout, in words.
FAULTS = """() => {
  const faults = [], root = document.documentElement, texts = new Map();
  if (root.scrollWidth > root.clientWidth) faults.push("the page is too wide");
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = new Range();
  for (let node; (node = walker.nextNode()); ) {
    range.selectNode(node);
    const text = node.data.trim(), lines = [...range.getClientRects()], parent = node.parentElement;
    if (!text || !lines.length) continue;
    if (lines.some(box => box.left < 0 || box.right > root.clientWidth)) faults.push(`"${text}" is cut off`);
    if (parseFloat(getComputedStyle(parent).fontSize) < 11) faults.push(`"${text}" is too small`);
    if (/^-?[\\d,.]+$/.test(text) && lines.length > 1) faults.push(`"${text}" is split`);
    const group = parent.closest(".panel, tr");
    if (group) texts.set(group, [...(texts.get(group) ?? []), ...lines.map(box => [text, box])]);
  }
  for (const group of texts.values())
    group.forEach(([text, a], at) => {
      for (const [other, b] of group.slice(at + 1))  // A text's box is a little taller than its letters.
        if (Math.min(a.right - b.left, b.right - a.left, a.bottom - b.top - 2, b.bottom - a.top - 2) > 0)
          faults.push(`"${text}" overlaps "${other}"`);
    });
  for (const panel of document.querySelectorAll(".panel")) {
    const name = panel.closest("section").id, frame = panel.getBoundingClientRect();
    const boxes = [...panel.querySelectorAll("path, rect")].map(mark => mark.getBoundingClientRect());
    const beyond = box => Math.max(frame.left - box.left, box.right - frame.right, box.bottom - frame.bottom);
    if (!boxes.some(box => box.width + box.height > 0)) faults.push(`${name} is empty`);
    if (boxes.some(box => beyond(box) > 3)) faults.push(`${name} spills over`);
  }
  if (/\\b(nan|inf|None)\\b/.test(document.body.innerHTML)) faults.push("a number is missing");
  return faults;
}"""
PHONE = {"width": 390, "height": 844}
ONE_COST_ONLY = {"fork", "years", "cash_flow", "limit_day"}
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
    """The page, which must load nothing else, log nothing, and be sound on a desk, a phone and paper."""
    page, events = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.message))
    page.on("request", lambda request: events.append(request.url))
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.evaluate(FAULTS) == []
    assert page.evaluate("document.querySelector('header')?.getBoundingClientRect().bottom ?? 0") < 800
    page.set_viewport_size(PHONE)
    assert page.evaluate(FAULTS) == []
    page.emulate_media(media="print")
    page.set_viewport_size(PAPER)
    assert page.evaluate(FAULTS) == []
    heights = page.locator(".whole, .panel").evaluate_all("parts => parts.map(part => part.offsetHeight)")
    assert max(heights) < PAPER["height"]
    return page


def report_of(browser, result, folder):
    essplan.write_report(result, folder / "report.html")
    return opened(browser, folder / "report.html")


def figures_in(page):
    return page.locator("section:has(svg)").evaluate_all("sections => sections.map(section => section.id)")


def test_names_stay_text(browser, tmp_path):
    page = report_of(browser, made_up_result(buses=AWKWARD_NAMES, day_types=AWKWARD_NAMES[2:5]), tmp_path)
    assert figures_in(page) == [name for name in CHARTS if name not in ONE_COST_ONLY]
    assert page.locator("script").count() == 0
    assert all(name in page.inner_text("h1") for name in AWKWARD_NAMES[1:3])
    assert AWKWARD_NAMES[2] in page.locator("#feeder .at").all_text_contents()
    assert f"{AWKWARD_NAMES[2]}, with storage" in page.locator("#dispatch .title").all_text_contents()


def test_names_stay_text_in_a_plan_with_wires_and_stages(browser, tmp_path):
    page = report_of(browser, staged_result(mark="<i>&amp;"), tmp_path)
    assert set(figures_in(page)) >= ONE_COST_ONLY - {"fork"}
    assert page.locator("i").count() == 0
    places = "answers warnings costs years worth cash_flow feeder limit_day loading replay input payments"
    assert [name for name in places.split() if "<i>&amp;" not in page.inner_text(f"#{name}")] == []
    board = page.inner_text("main").partition("Appendix")[0]
    assert not re.search("Block|e-0|tap_pos", board) and "tap_pos" in page.inner_text("#input")
    assert all(page.inner_text("main").count(warning) == 1 for warning in staged_result("<i>&amp;").warnings)


def test_the_first_screen_of_a_phone_shows_what_must_not_be_missed(browser, tmp_path):
    page = report_of(browser, replace(staged_result(), status="unfinished"), tmp_path)
    page.emulate_media(media="screen")
    page.set_viewport_size(PHONE)
    tags = page.locator(".tag")
    assert tags.all_inner_texts() == ["Unfinished", "Breaks a limit on unseen days", "Size at its cap"]
    assert tags.last.bounding_box()["y"] < PHONE["height"] / 2


@pytest.mark.slow
def test_the_example(browser, tmp_path):
    result = essplan.plan(essplan.example_study(QUICK | {"validation.scenarios": 20}))
    page = report_of(browser, result, tmp_path)
    assert set(figures_in(page)) == set(CHARTS) - ONE_COST_ONLY
    assert page.inner_text("h1").endswith(f" kWh at bus {result.storage[0].bus}.")
    assert f"{result.with_storage.total_cost:,.0f}" in page.inner_text("#answers")


@pytest.mark.slow
def test_the_example_with_wires(browser, tmp_path):
    assert run(["plan", "--example", "wires", "--out", str(tmp_path), "--quiet"]) == 0
    page = opened(browser, tmp_path / "report.html")
    assert set(figures_in(page)) >= ONE_COST_ONLY - {"fork"}
    assert "for wires alone" in page.inner_text("#answers")


def test_a_plan_that_builds_nothing(browser, tmp_path):
    prices = {"economics.imbalance_per_mwh": 10, "economics.unserved_per_mwh": 500}
    page = report_of(browser, essplan.plan(essplan.example_study(QUICK | prices)), tmp_path)
    assert page.inner_text("h1") == "Build nothing."
    assert set(CHARTS) - set(figures_in(page)) == {
        "state_of_energy",
        "replay",
        "costs",
        "sites",
        *ONE_COST_ONLY,
    }
    assert "with storage" not in page.text_content("#dispatch") + page.text_content("#leftover_error").lower()


def test_a_saved_result_with_broken_limits(browser, tmp_path):
    page = report_of(browser, essplan.load_result(Path(__file__).parent / "format_1" / "saved"), tmp_path)
    assert "line village-Mühle reaches 121% of its rating" in page.inner_text("#answers")
    assert page.inner_text("main").count("unserved. At worst") == 1
    assert "Mühle" in page.inner_text("#unserved")
    assert page.locator("tr", has_text="overload").count() == 1


@pytest.mark.slow
def test_the_congested_swiss_case(browser, shared, tmp_path):
    result = essplan.plan(essplan.load_study(shared / "cases" / "swiss55" / "congested.toml"))
    page = report_of(browser, result, tmp_path)
    assert "100%, on line 20-4" in page.inner_text("#feeder .reading")
    assert set(result.grid.bus) <= set(page.locator("#feeder .at").all_text_contents())
    assert (tmp_path / "report.html").stat().st_size < 2e6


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
    named = set(page.locator("#feeder .at").all_text_contents()) & set(result.grid.bus)
    assert len(result.grid.bus) == 124 and len(named) > 40 and named >= {"5", "47", "96"}


def test_futures(browser, tmp_path):
    page = report_of(browser, essplan.plan(forked_study(0), workers=1), tmp_path)
    assert "fork" in figures_in(page)
    assert page.locator("#first_steps tbody tr").count() > 1


def test_the_layout_check_sees_faults(browser):
    page = browser.new_page(viewport=PHONE)
    page.set_content(
        '<section id="a"><div class="panel">one<p style="margin-top: -1em">two</p></div></section>'
        '<p style="font-size: 8px">nan</p><p style="margin-left: 380px">far</p>'
        '<p style="width: 1em; overflow-wrap: anywhere">1,000</p>'
    )
    assert page.evaluate(FAULTS) == [
        "the page is too wide",
        '"nan" is too small',
        '"far" is cut off',
        '"1,000" is split',
        '"one" overlaps "two"',
        "a is empty",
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
    write_sweep_report(rows, ["economics.imbalance_per_mwh", "grid.file"], tmp_path / "report.html", "CHF")
    page = opened(browser, tmp_path / "report.html")
    assert page.inner_text("h1") == "Sweep: 6 of 7 studies ended with a plan."
    assert "storage at bus <b> (4 times) and nothing (2 times)" in page.inner_text("#findings")
    assert "Row 7, failed: <must> be 0 or more" in page.inner_text("#warnings")
    assert "to 1,050,000 CHF" in page.inner_text("#key-1")
    assert "from 0 to 1,200 kWh" in page.inner_text("#key-1 .reading")
    assert "$a$.csv" in page.locator("#key-2 .ends span").all_text_contents()
