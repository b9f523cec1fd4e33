"""The folder that `assess` and `area` write."""

from pathlib import Path

from essplan.io.geojson import GEOJSON, GEOJSON_MARK, grid_geojson
from essplan.io.result_file import REPORT, REPORT_MARK, RESULT
from essplan.io.writing import check_writable, write_csv, write_text
from essplan.model.area import AreaResult
from essplan.model.errors import InputError
from essplan.report.area_page import area_map, area_page

# What the first lines of each file hold if it is ours, however a spreadsheet has saved it since.
_MARKS = {
    "feeders.csv": (b"transformer_loading_percent", b"first_year_over_limits"),
    "buses.csv": (b"feeder", b"curtailed_pv_headroom_kw"),
    "branches.csv": (b"feeder", b"hours_over_limits"),
    "outages.csv": (b"restored_by", b"first_year_failing"),
    "works.csv": (b"feeder", b"equipment", b"probability"),
    "spending.csv": (b"cost_within_budget",),
    GEOJSON: (GEOJSON_MARK,),
    REPORT: (REPORT_MARK,),
}


def check_folder(folder: Path) -> None:
    """Before any work is done."""
    check_writable(folder)
    if (folder / RESULT).exists():
        raise InputError(
            f"{folder} holds a plan's result, whose tables would be replaced. Choose another folder."
        )
    for name in _MARKS:
        if (folder / name).exists() and not _is_ours(folder / name):
            raise InputError(
                f"{folder / name} is not from assess or area, and would be replaced. "
                "Move it, or choose another folder."
            )


def save_area(result: AreaResult, folder: Path, *, report: bool) -> None:
    """What an earlier run left there, and this one does not write, is removed."""
    written = {f"{name}.csv" for name in result.tables}
    for name, columns in result.tables.items():
        write_csv(folder / f"{name}.csv", columns, digits=9)
    places = area_map(result)
    if text := grid_geojson(
        places.points, result.tables["buses"] | {"bus": places.buses}, result.tables["branches"], places.ends
    ):
        write_text(folder / GEOJSON, text)
        written.add(GEOJSON)
    if report:
        write_text(folder / REPORT, area_page(result))
        written.add(REPORT)
    for path in (folder / name for name in _MARKS.keys() - written):
        try:
            if _is_ours(path):
                path.unlink()
        except OSError as error:
            raise InputError(
                f"The old {path} cannot be removed: {error.strerror}. Choose another folder."
            ) from None


def _is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(1000)
    except OSError:
        return False
    return all(mark in start for mark in _MARKS[path.name])
