"""A result's tables as DataFrames."""

import io

import pandas as pd

from essplan.io.result_overviews import OVERVIEWS
from essplan.io.result_tables import table_chunks, table_names
from essplan.io.writing import unguarded
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.result import Result

_TEXT_COLUMNS = ("future", "day_type", "scenario", "time", "bus")


def frame_names(result: Result) -> list[str]:
    return [*OVERVIEWS, *(name.removesuffix(".csv") for name in table_names(result.model))]


def frame(result: Result, name: str) -> pd.DataFrame:
    if name not in (known := frame_names(result)):
        raise InputError(f"This result has no table {checks.shown(name)}. {checks.suggestion(name, known)}")
    if name in OVERVIEWS:
        return pd.DataFrame(OVERVIEWS[name](result))
    # Read from the saved form, so that the two cannot differ.
    table = pd.read_csv(
        io.BytesIO(b"".join(table_chunks(f"{name}.csv", result.stage_schedules))),
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    )
    for column in table.columns.intersection(list(_TEXT_COLUMNS)):
        if guarded := {text: unguarded(text) for text in table[column].dropna().unique() if text[0] == "'"}:
            table[column] = table[column].replace(guarded)
    return table
