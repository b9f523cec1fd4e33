"""What a pandapower net holds that is not read, and what a converter lost on the way to it."""

from collections.abc import Collection, Iterator

from essplan.io.grids.pandapower_tables import Net, split
from essplan.model.checks import listed

_FOLLOWED = """calculate_voltage_angles consider_line_temperature enforce_p_lims enforce_q_lims
    neglect_open_switch_branches switch_rx_ratio tdpf trafo_loading trafo_model trafo3w_losses
    voltage_depend_loads""".split()  # noqa: SIM905
# These change how pandapower solves, and not what it finds in a feeder with one supply.
_NUMERICAL = """algorithm check_connectivity copy_constraints_to_ppc delta delta_q distributed_slack init
    init_results init_va_degree init_vm_pu lightsim2grid max_iteration numba only_v_results permc_spec recycle
    run_control tdpf_delay_s tdpf_update_r_theta tolerance_mva use_umfpack v_debug""".split()  # noqa: SIM905
_AC_POWER_FLOW = (("ac", True), ("mode", "pf"))


def unread(net: Net, tables_read: Collection[str]) -> Iterator[str]:
    options = [option for option in net.options.values.items() if option not in _AC_POWER_FLOW]
    if unknown := [str(key) for key, _ in options if key not in (*_FOLLOWED, *_NUMERICAL)]:
        yield f"Of the net's user_pf_options, {listed(unknown)} has no effect: the AC power flow is used."
    if tables := [name for name in net.table_names() if name not in tables_read and _has_elements(net, name)]:
        yield f"The net's table {listed(tables)} is of a kind that is not read, and has no effect."
    yield from _converted(net)


def _has_elements(net: Net, table: str) -> bool:
    _, columns, rows = split(net.entries[table])
    at_buses = any(str(column).endswith(("bus", "bus_dc")) for column in columns)
    return at_buses and "in_service" in columns and any(row[columns.index("in_service")] for row in rows)


def _converted(net: Net) -> Iterator[str]:
    if "origin_class" in split(net.entries["bus"])[1]:
        yield (
            "The grid is a balanced equivalent of a CIM model, so single phases may break limits that it "
            "keeps. It holds only what pandapower's converter reads: compare the net with the model."
        )
