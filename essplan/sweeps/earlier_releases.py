"""How the two releases of version 0.1.0 named the rows in a journal, so that their sweeps still resume.

Only two-block rows are recalled. The one-cost model's answers have been corrected since.
"""

from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any

from essplan.execution.options import Options
from essplan.model.study import Study
from essplan.planning.protocol import WarmStart
from essplan.sweeps.fingerprint import StudyPrints, fingerprint

_HEADER = """status sites power_kva energy_kwh investment_cost imbalance_cost loss_cost unserved_cost
    total_cost dispatch_error_mwh_per_year losses_mwh_per_year unserved_mwh_per_year
    imported_mwh_per_year min_voltage_pu max_voltage_pu max_loading_percent
    total_cost_without_storage net_present_value payback_years replay_total_cost
    replay_dispatch_error_mwh_per_year replay_share_of_days_within_limits block1_objective
    block2_objective block2_lower_bound block2_iterations storage warnings error seconds"""
_SECOND_HEADER = """energy_cost wear_cost curtailment_cost peak_cost peak_kw battery_losses_mwh_per_year
    discharged_mwh_per_year curtailed_mwh_per_year gap reinforcements first_year_over_limits
    total_cost_do_nothing total_cost_wires_only total_cost_storage_only"""
_FIRST_COLUMNS = tuple(_HEADER.split())
COLUMNS = (*_FIRST_COLUMNS, *_SECOND_HEADER.split())
BOOKED_LOAD = (
    "An earlier release planned this row, and its unserved load may include misses of the dispatch plan. "
    "Delete sweep.journal to plan it again."
)

_VERSION = "0.1.0"
# The fields that each class had. Later ones either have no effect in a two-block study, or show in these.
_FIRST_FIELDS = {
    "Study": """grid prosumption days_per_year storage economics uncertainty reduction validation notes
        sources""",
    "Grid": """lines nominal_kv slack_bus slack_voltage_pu min_voltage_pu max_voltage_pu transformers switches
        shunts aliases circuits units notes buses network warnings""",
    "Network": """bus branch node_of parent r x g_top b_top g_bottom b_bottom g_shunt b_shunt rating_top
        rating_bottom v_min v_max v_slack voltage_scale""",
    "Line": "from_bus to_bus r_ohm x_ohm b_us max_a g_us open_at name",
    "Transformer": """hv_bus lv_bus rated_kva hv_kv lv_kv vk_percent vkr_percent iron_loss_kw i0_percent
        hv_tap lv_tap shift_degree max_loading_percent circuit open_at name""",
    "Branch": "name from_bus to_bus section open_at",
    "Unit": "bus kind p_kw q_kvar profile name",
    "Scenarios": "p_kw q_kvar bus day_type probability name",
    "Storage": """candidates max_power_kva max_energy_kwh min_power_kva min_energy_kwh min_hours min_soe
        max_soe initial_soe cost_per_site cost_per_kva cost_per_kwh max_sites existing""",
    "Battery": "bus power_kva energy_kwh",
    "Economics": """years imbalance_per_mwh max_dispatch_error_mwh_per_year losses_per_mwh unserved_per_mwh
        discount_rate upkeep_per_year battery_life_years budget""",
    "WarmStart": "block1 block2",
}
_SECOND_FIELDS = _FIRST_FIELDS | {
    "Study": """model grid prosumption days_per_year storage economics dispatch reinforcement growth
        uncertainty reduction validation notes sources""",
    "Grid": """lines nominal_kv slack_bus slack_voltage_pu min_voltage_pu max_voltage_pu transformers switches
        shunts aliases circuits units notes ambiguous_names file_ids coordinates buses network warnings""",
    "Network": _FIRST_FIELDS["Network"] + " connection",
    "Line": "from_bus to_bus r_ohm x_ohm b_us max_a g_us length_km parallel open_at name",
    "Transformer": """hv_bus lv_bus rated_kva hv_kv lv_kv vk_percent vkr_percent iron_loss_kw i0_percent
        hv_tap lv_tap shift_degree max_loading_percent parallel circuit open_at name""",
    "Branch": _FIRST_FIELDS["Branch"] + " star_point is_source",
    "Section": "z y_top y_bottom top_a bottom_a ratio shift_degree",
    "Shunt": "bus p_kw q_kvar name",
    "Unit": _FIRST_FIELDS["Unit"] + " problem",
    "Scenarios": _FIRST_FIELDS["Scenarios"] + " forecast_p_kw forecast_q_kvar",
    "History": _FIRST_FIELDS["Scenarios"]
    + " forecast_p_kw forecast_q_kvar held_out days_per_year fitted left_out settings facts warnings"
    + " _meters _rules",
    "MeterDays": "dates p_kw q_kvar kvar_per_kw forecast_p_kw bus kind day_type",
    "Storage": """candidates max_power_kva max_energy_kwh min_power_kva min_energy_kwh min_hours min_soe
        max_soe initial_soe cost_per_site cost_per_kva cost_per_kwh round_trip_efficiency wear_per_mwh
        max_sites existing""",
    "Battery": _FIRST_FIELDS["Battery"] + " year",
    "Economics": _FIRST_FIELDS["Economics"]
    + " surplus_per_mwh curtailment_per_mwh energy_prices peak_per_kw_year currency",
}


class JournalKeys:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._first, self._second = (partial(_fields_then, then) for then in (_FIRST_FIELDS, _SECOND_FIELDS))
        self._first_prints, self._second_prints = StudyPrints(self._first), StudyPrints(self._second)

    def of(self, study: Study, start: WarmStart | None) -> Iterator[str]:
        """The row's key in each release that could plan it, and whose answer still holds."""
        network, options = study.grid.network, self._options
        if study.model != "two_block":
            return
        settings = (
            options.engine,
            options.solver,
            options.gap,
            options.prove,
            study.validation._has_efficiency,
        )
        second = _VERSION, COLUMNS, settings, self._second_prints.of(study), start
        yield fingerprint(*second, field_names=self._second)
        is_observed = getattr(study.prosumption, "forecast_p_kw", None) is not None
        if not (is_observed or network.connection or network.g_shunt.any() or options.prove or options.gap):
            first = _VERSION, _FIRST_COLUMNS, *settings[:2], self._first_prints.of(study), start
            yield fingerprint(*first, field_names=self._first)


def with_caution(cells: dict[str, Any]) -> dict[str, Any]:
    is_first = cells.keys() == set(_FIRST_COLUMNS)
    if is_first and (cells["unserved_cost"] or 0) > 1e-3 * (cells["total_cost"] or 0):
        return cells | {"warnings": " | ".join(filter(None, [cells["warnings"], BOOKED_LOAD]))}
    return cells


def _fields_then(listing: dict[str, str], value: Any) -> list[str]:
    listed = listing.get(type(value).__name__)
    return listed.split() if listed else [field.name for field in fields(value)]
