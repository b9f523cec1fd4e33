"""What the author of a larger tool relies on: coded warnings, plain names, tables and types."""

import copy
import json
import pickle
from dataclasses import fields, replace
from pathlib import Path

from made_up_result import made_up_result

import essplan
from essplan.execution.options import Options

FIRST_RELEASE = Path(__file__).parent / "format_1"


def described(warnings):
    return [(str(one), one.code, one.element) for one in warnings]


def test_a_warning_is_text_that_keeps_its_code_and_element(tmp_path):
    given = (essplan.Notice("It sheds.", "sheds_load", "bus 4"), "A released program's own.")
    result = replace(made_up_result(), warnings=given)
    expected = [("It sheds.", "sheds_load", "bus 4"), (given[1], "other", None)]
    assert result.warnings == ("It sheds.", given[1])
    essplan.save_result(result, tmp_path)
    assert json.loads((tmp_path / "result.json").read_bytes())["warnings"] == list(given)
    for again in (essplan.load_result(tmp_path), pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert described(again.warnings) == expected


def test_the_warnings_of_a_released_result_get_todays_codes():
    then = essplan.load_result(FIRST_RELEASE / "saved").warnings
    today = essplan.plan(essplan.load_study(FIRST_RELEASE / "study.toml")).warnings
    assert "other" not in {one.code for one in today}
    sheds = [[one.element for one in found if one.code == "sheds_load"] for found in (then, today)]
    assert sheds[0] == sheds[1] != []


def test_the_plain_names_are_the_released_fields():
    result = made_up_result()
    assert result.search is result.block2
    assert result.replay is result.validation is not None
    assert result.planned is result.with_storage


def test_the_typed_options_are_all_the_options():
    assert list(essplan.PlanOptions.__annotations__) == [field.name for field in fields(Options)]
