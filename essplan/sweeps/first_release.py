"""How the first release named the rows in its journal, so that a sweep still resumes from its folders."""

from dataclasses import fields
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
COLUMNS = tuple(_HEADER.split())
BOOKED_LOAD = (
    "An earlier release planned this row, and its unserved load may include misses of the dispatch plan. "
    "Delete sweep.journal to plan it again."
)

_VERSION = "0.1.0"
# The fields that each class had. Later ones either have no effect in a two-block study, or show in these.
_FIELDS = {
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


class JournalKeys:
    def __init__(self, options: Options) -> None:
        self._options, self._prints = options, StudyPrints(_fields_then)

    def of(self, study: Study, start: WarmStart | None) -> str | None:
        """None for a row that the first release could not plan, or whose answer has been corrected since."""
        network, options = study.grid.network, self._options
        is_observed = getattr(study.prosumption, "forecast_p_kw", None) is not None
        if study.model != "two_block" or is_observed or network.connection or network.g_shunt.any():
            return None
        if options.prove or options.gap is not None:
            return None
        values = _VERSION, COLUMNS, options.engine, options.solver, self._prints.of(study), start
        return fingerprint(*values, field_names=_fields_then)


def with_caution(cells: dict[str, Any]) -> dict[str, Any]:
    if (cells["unserved_cost"] or 0) > 1e-3 * (cells["total_cost"] or 0):
        return cells | {"warnings": " | ".join(filter(None, [cells["warnings"], BOOKED_LOAD]))}
    return cells


def _fields_then(value: Any) -> list[str]:
    listed = _FIELDS.get(type(value).__name__)
    return listed.split() if listed else [field.name for field in fields(value)]
