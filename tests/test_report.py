import io
import re
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from made_up_result import AWKWARD_NAMES, made_up_result
from matplotlib.text import Text
from staged_result import staged_result

from essplan import InputError, draw, save_result
from essplan.cli import run
from essplan.io.result_file import REPORT_MARK
from essplan.report.charts.catalogue import CHARTS
from essplan.report.charts.chart import Axis, Chart, Line, Plot
from essplan.report.charts.feeder_layout import feeder_layout
from essplan.report.charts.tree_layout import tree_layout
from essplan.report.html import Plate, render
from essplan.report.names import branch
from essplan.report.scale import Scale
from essplan.report.wording import level, number, percent

RESULT = made_up_result()


def by_label(figure, label):
    handles, labels = figure.axes[0].get_legend_handles_labels()
    return handles[labels.index(label)]


def test_the_summary_gives_the_decision_its_figures_and_its_warnings():
    text = " ".join(str(RESULT).split())
    assert text.startswith("Build batteries of 400 kVA / 900 kWh at bus 2 and 401 kVA / 901 kWh at bus 3.")
    assert "Total cost 2,861,200 821,200 842,200" in text
    assert "2,040,000 less" in text
    assert text.count("Warning:") == 1 and text.endswith("Warning: Bus 3 has no readings.")
    assert len(repr(RESULT)) < 200


def test_a_branch_is_named_with_its_buses():
    grid = replace(RESULT.grid, parent=(-1, 0, 1, 1), branch=("", "line 1-2", "line 3-2", "cable 7"))
    assert [branch(grid, at) for at in (1, 2, 3)] == ["line 1-2", "line 3-2", "cable 7 (2 to 4)"]


def test_rounding_hides_nothing():
    shown = [percent(share) for share in (0, 1e-7, 0.1234, 0.9999, 1)]
    assert shown == ["0%", "under 0.001%", "12.3%", "over 99.9%", "100%"]
    assert [number(value) for value in (-1e-9, 0.5, 99.96, 12345.6)] == ["0", "0.5", "100", "12,346"]
    assert [level(value, 100, is_loading=True) for value in (184.3, 100.3, 100)] == ["184%", "100.3%", "100%"]


def test_the_dispatch_figure_shows_the_day_type_asked_for():
    before, after = draw(RESULT, "dispatch", day_type="summer").axes
    schedules = RESULT.schedules
    np.testing.assert_array_equal(before.lines[0].get_ydata()[1:-1], schedules.plan_without_storage_kw[1])
    np.testing.assert_array_equal(after.lines[0].get_ydata()[1:-1], schedules.plan_kw[1])
    drawn = [segment[1:-1, 1] for segment in after.collections[-1].get_segments()]
    np.testing.assert_array_equal(drawn, schedules.connection_kw[3:])


def test_the_leftover_error_weighs_day_types_by_their_days():
    settings = {"prosumption": {"days_per_year": {"winter": 300, "summer": 100}}}
    figure = draw(replace(RESULT, settings=settings), "leftover_error")
    leftover = np.abs(RESULT.schedules.leftover_kw)
    expected = 0.75 * leftover[:3].mean(axis=0) + 0.25 * leftover[3:].mean(axis=0)
    np.testing.assert_allclose(by_label(figure, "With storage").get_data().values, expected, atol=1e-9)


def test_the_cost_bars_end_at_the_totals():
    ends = [bar.get_x() + bar.get_width() for bar in by_label(draw(RESULT, "costs"), "Unserved load")]
    assert ends == [2_861_200, 838_200, 821_200]


def test_a_set_of_sites_that_was_left_early_shows_its_bound():
    figure = draw(RESULT, "sites")
    assert [bar.get_width() for bar in by_label(figure, "Solved")] == [1200]
    assert [bar.get_width() for bar in by_label(figure, "Lower bound")] == [4000, 20_000]


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize(
    "name", [name for name in CHARTS if name not in ("years", "cash_flow", "limit_day", "fork")]
)
def test_no_name_becomes_a_formula(name):
    formula = AWKWARD_NAMES[2]
    result = made_up_result(buses=("0", formula, "b", f"{formula}'"), day_types=(formula,), sites=1)
    texts = [text for text in draw(result, name).findobj(Text) if "$" in text.get_text()]
    assert texts or name in ("costs", "leftover_error", "size", "replay", "bounds")
    assert not any(text.get_parse_math() for text in texts)


@pytest.mark.parametrize(
    ("name", "day_type", "message"),
    [
        ("cost", None, "no figure 'cost'. Choose one of: costs, "),
        ("costs", "winter", "only with 'dispatch'"),
        ("dispatch", "spring", "no day type 'spring'. Choose one of: winter, summer"),
        ("state_of_energy", None, "no stored energy"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(name, day_type, message):
    with pytest.raises(InputError, match=message):
        draw(made_up_result(sites=0), name, day_type=day_type)


@pytest.mark.parametrize("seed", range(10))
def test_no_lines_of_the_diagram_cross(seed):
    rng = np.random.default_rng(seed)
    parent = [-1, *(bus - 1 if rng.random() < 0.5 else int(rng.integers(bus)) for bus in range(1, 60))]
    column, row = tree_layout(parent)
    assert len(set(zip(column, row, strict=True))) == len(parent)
    cells = {
        bus: {(column[top], step) for step in range(row[top] + 1, row[bus] + 1)} | {(column[bus], row[bus])}
        for bus, top in enumerate(parent)
        if bus
    }
    assert all(parent[a] == parent[b] or not cells[a] & cells[b] for a, b in combinations(cells, 2))


def test_a_notebook_gets_a_fragment_and_a_figure_shows_itself():
    fragment = RESULT._repr_html_()
    assert "Build batteries of 400 kVA" in fragment and "<svg" in fragment and "<html" not in fragment
    assert matplotlib.image.imread(io.BytesIO(draw(RESULT, "bounds")._repr_png_())).std() > 0


@pytest.mark.parametrize("seed", range(20))
def test_an_axis_covers_its_data_with_ticks_that_say_where_they_are(seed):
    rng = np.random.default_rng(seed)
    values = 10 ** rng.uniform(-3, 8) * (rng.normal() + rng.choice([0, 0.02, 1]) * rng.normal(size=5))
    scale = Scale(Axis(), [values, [np.nan]], is_upright=seed % 2 == 0)
    assert scale.ticks and (np.abs(scale.percent(values) - 50) <= 50 + 1e-6).all()
    for place, text in scale.ticks:
        assert scale.percent(float(text.replace(",", ""))) == pytest.approx(place, abs=0.01)


def test_the_command_redraws_a_saved_result(tmp_path):
    save_result(made_up_result(day_types=("only",), sites=0), tmp_path)
    code = "import sys, essplan.cli as cli; print(cli.run(sys.argv[1:]), 'matplotlib' in sys.modules)"
    command = [sys.executable, "-c", code, "report", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.stdout == f"Report: {tmp_path / 'report.html'}\n0 False\n", done.stderr
    page = (tmp_path / "report.html").read_bytes()
    assert REPORT_MARK in page and b"<h1>Build nothing.</h1>" in page
    assert not re.search(rb"<script|https?:", page)


def test_the_command_refuses_a_wrong_folder_or_page(tmp_path, capsys):
    assert run(["report", str(tmp_path)]) == 2
    assert "result.json cannot be read" in capsys.readouterr().err
    save_result(RESULT, tmp_path)
    assert run(["report", str(tmp_path), "--out", str(tmp_path / "result.json")]) == 2
    assert "ends in .html" in capsys.readouterr().err


def test_earnings_stack_to_the_left_and_the_parts_add_up():
    result = staged_result()
    bars = CHARTS["costs"].draw(result).panels[0].rows[-1].bars
    assert [(bar.start, bar.end) for bar in bars if bar.name == "Battery energy"] == [(0, -2e6)]
    assert sum(bar.end - bar.start for bar in bars) == result.with_storage.total_cost


def test_the_savings_run_from_the_first_year_to_the_present_value():
    result = staged_result()
    saved = draw(result, "cash_flow").axes[1].lines[0].get_xydata()
    # Five years of 90,000, and then the purchases.
    assert saved[10:12].tolist() == [[5, 450_000], [5, 450_000 - 630_000]]
    assert saved[-1].tolist() == [10, result.appraisal.net_present_value]


def test_the_hardest_day_is_that_of_its_stage_and_row():
    result = staged_result()
    figure, days = draw(result, "limit_day"), result.schedules
    lines = [{one.get_label(): one.get_data().values for one in axes.patches} for axes in figure.axes]
    np.testing.assert_array_equal(lines[0]["This plan"], result.limit_day.after)
    np.testing.assert_array_equal(lines[1]["This plan"], days.connection_kw[1])
    np.testing.assert_array_equal(lines[2]["Offset in the dispatch plan"], days.offset_kw[0])


def test_a_map_is_to_scale():
    grid = replace(RESULT.grid, coordinates=tuple((10 + at % 2 / 50, 60 + at // 2 / 500) for at in range(12)))
    layout = feeder_layout(grid)
    # At 60° north, 0.02° to the east is as far as 0.01° to the north.
    assert np.ptp(layout.x) == pytest.approx(np.ptp(layout.y) * layout.height)


def test_the_page_puts_a_line_where_its_axes_say():
    chart = Chart("", [Plot(Axis(), Axis(), [Line([0, 1, 2, 3, 4], [0, 25, np.nan, 52, 100], "#000")])])
    page = render(
        "sweep.html",
        headline="",
        findings=[],
        warnings=[],
        table=[],
        currency="",
        plates=[Plate("", "", "", chart)],
    )
    assert 'd="M0,1000 250,760M750,500 1000,38"' in page
    assert '<span class="y" style="bottom: 96.15%">100</span>' in page
