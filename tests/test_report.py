import io
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from made_up_result import AWKWARD_NAMES, made_up_result
from matplotlib.text import Text

from essplan import InputError, draw, save_result
from essplan.cli import run
from essplan.io.result_file import REPORT_MARK
from essplan.report.charts.catalogue import CHARTS
from essplan.report.charts.tree_layout import tree_layout
from essplan.report.decision import decision
from essplan.report.wording import branch, number, percent

RESULT = made_up_result()


def with_block2(result, **changes):
    return replace(result, block2=replace(result.block2, **changes))


def by_label(figure, label):
    handles, labels = figure.axes[0].get_legend_handles_labels()
    return handles[labels.index(label)]


def test_the_summary_gives_the_decision_its_figures_and_its_warnings():
    text = " ".join(str(RESULT).split())
    assert text.startswith("Build 400 kVA / 900 kWh at bus 2 and 401 kVA / 901 kWh at bus 3.")
    assert "Total cost 2,861,200 821,200 842,200" in text
    assert "2,040,000 less" in text
    assert text.count("Warning:") == 1 and text.endswith("Warning: Bus 3 has no readings.")
    assert len(repr(RESULT)) < 200


@pytest.mark.parametrize(
    ("result", "headline", "certainty"),
    [
        (made_up_result(sites=0), "Build nothing.", "within 0.005% of their lower bound"),
        (made_up_result(sites=4), "Build 1,606 kVA / 3,606 kWh at 4 sites.", "optimal"),
        (
            with_block2(replace(RESULT, status="unfinished"), lower_bound=0.9 * RESULT.block2.objective),
            "Unfinished.",
            "up to 10% less",
        ),
        (with_block2(replace(RESULT, status="unfinished"), lower_bound=None), "Unfinished.", "before it had"),
        (with_block2(replace(RESULT, kind="evaluation"), lower_bound=None), "Your choice", "no others"),
    ],
)
def test_the_words_claim_no_more_than_the_result(result, headline, certainty):
    words = decision(result)
    assert words.headline.startswith(headline)
    assert certainty in words.certainty[0]


def test_a_plan_that_loses_money_says_so_unless_a_limit_forces_it():
    losing = replace(RESULT, appraisal=replace(RESULT.appraisal, net_present_value=-5000, payback_years=None))
    assert decision(losing).headline.endswith("but building nothing costs less.")
    assert "against 816,200 without it: 5,000 more" in decision(losing).money[1]
    overloaded = replace(RESULT.grid, max_loading_without_storage_percent=np.full(12, 120.0))
    assert decision(replace(losing, grid=overloaded)).headline.startswith("Build 400 kVA")


def test_new_storage_gets_no_credit_for_what_exists():
    result = with_block2(RESULT, storage=RESULT.block2.storage[:1])
    text = " ".join(
        decision(replace(result, appraisal=replace(result.appraisal, net_present_value=900))).money
    )
    assert "against 822,100 with only the storage that exists: 900 less" in text
    assert "30 MWh a year, against 400 MWh with no storage at all" in text


def test_a_branch_is_named_with_its_buses():
    grid = replace(RESULT.grid, parent=(-1, 0, 1, 1), branch=("", "line 1-2", "line 3-2", "cable 7"))
    assert [branch(grid, at) for at in (1, 2, 3)] == ["line 1-2", "line 3-2", "cable 7 (2 to 4)"]


def test_a_cost_without_storage_that_breaks_limits_is_marked():
    loading = RESULT.grid.max_loading_without_storage_percent
    overloaded = replace(RESULT, grid=replace(RESULT.grid, max_loading_without_storage_percent=loading + 50))
    assert "breaks its ratings" in " ".join(decision(overloaded).money)
    assert "breaks" not in " ".join(decision(RESULT).money)


def test_rounding_hides_nothing():
    shown = [percent(share) for share in (0, 1e-7, 0.1234, 0.9999, 1)]
    assert shown == ["0%", "under 0.001%", "12.3%", "over 99.9%", "100%"]
    assert [number(value) for value in (-1e-9, 0.5, 99.96, 12345.6)] == ["0", "0.5", "100", "12,346"]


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
@pytest.mark.parametrize("name", CHARTS)
def test_no_name_becomes_a_formula(name):
    formula = AWKWARD_NAMES[2]
    result = made_up_result(buses=("0", formula, "b", f"{formula}'"), day_types=(formula,), sites=1)
    texts = [text for text in draw(result, name).findobj(Text) if "$" in text.get_text()]
    assert texts or name in ("leftover_error", "size", "replay", "bounds")
    assert not any(text.get_parse_math() for text in texts)


@pytest.mark.parametrize(
    ("name", "day_type", "message"),
    [
        ("cost", None, "no figure 'cost'. Choose one of: feeder, "),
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


def test_a_notebook_gets_the_same_fragment_from_any_thread_and_style():
    fragment = RESULT._repr_html_()
    assert "Build 400 kVA" in fragment and "<svg" in fragment and "<html" not in fragment
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}), ThreadPoolExecutor(2) as pool:
        before = dict(matplotlib.rcParams.copy())
        assert set(pool.map(lambda _: RESULT._repr_html_(), range(2))) == {fragment}
        assert dict(matplotlib.rcParams.copy()) == before
    assert matplotlib.image.imread(io.BytesIO(draw(RESULT, "bounds")._repr_png_())).std() > 0


def test_the_command_redraws_a_saved_result(tmp_path):
    save_result(made_up_result(day_types=("only",), sites=0), tmp_path)
    code = "import sys, essplan.cli as cli; print(cli.run(sys.argv[1:]), 'matplotlib.pyplot' in sys.modules)"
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
