"""What a study may hold that the two-block model cannot honour."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from essplan.model.dated_prices import DatedPrices
from essplan.model.errors import InputError
from essplan.model.grid import Grid, regulated_branches
from essplan.model.notice import Notice

if TYPE_CHECKING:
    from essplan.model.study import Study

# Each with a second remedy where there is one.
ONE_COST_KEYS = {
    "storage.round_trip_efficiency": " validation.round_trip_efficiency sets it for the replay alone.",
    "storage.wear_per_mwh": "",
    "storage.unit_kva": "",
    "storage.unit_kwh": "",
    "economics.surplus_per_mwh": "",
    "economics.curtailment_per_mwh": "",
    "economics.energy_prices": "",
    "economics.peak_per_kw_year": "",
    "dispatch.offset": "",
}


def check_two_block_tables(study: "Study") -> None:
    if not study.storage.candidates:
        raise InputError(
            'The table [storage] is missing. Only a study with model = "one_cost" can do without it. '
            "`essplan init DIR` writes a complete study."
        )
    if not isinstance(study.economics.unserved_per_mwh, float):
        raise InputError(
            "economics.unserved_per_mwh is one number in the two-block model. For prices by bus or "
            '"never", put model = "one_cost" at the top of the study.'
        )
    for name in ("reinforcement", "flexibility", "futures", "growth"):
        if getattr(study, name):
            raise InputError(
                f'The table {name} has no effect in the two-block model. Put model = "one_cost" at the '
                "top of the study, or remove the table."
            )
    if isinstance(study.economics.imbalance_per_mwh, DatedPrices):
        raise InputError(
            'economics.imbalance_per_mwh cannot be dated in the two-block model. Put model = "one_cost" '
            "at the top of the study, or give one price."
        )
    for dotted, other_remedy in ONE_COST_KEYS.items():
        name, key = dotted.split(".")
        table = getattr(study, name)
        if getattr(table, key) != getattr(type(table), key):
            raise InputError(
                f'{dotted} has no effect in the two-block model. Put model = "one_cost" at the top of '
                f"the study, or remove the key.{other_remedy}"
            )


def check_two_block_controls(study: "Study") -> None:
    is_measured = getattr(study.prosumption, "slack_voltage_pu", None) is not None
    in_use = {
        "A grid.slack_voltage_pu that moves": isinstance(study.grid.slack_voltage_pu, Mapping),
        "The prosumption's measured slack_voltage_pu": is_measured,
        "The table inverters": study.inverters is not None,
        "grid.max_loading_percent": study.grid.max_loading_percent != 100,
    }
    for what in (what for what, used in in_use.items() if used):
        raise InputError(
            f'{what} is not part of the two-block model. Put model = "one_cost" at the top of the study, '
            "or remove it."
        )


def held_taps(grid: Grid) -> Iterator[Notice]:
    for name in regulated_branches(grid):
        text = (
            f"The regulator of {name} is read as a fixed tap, at its present position. "
            'Only a study with model = "one_cost" lets it regulate.'
        )
        yield Notice(text, "regulator_held", name)
