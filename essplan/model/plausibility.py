"""Warnings about values that are allowed but unlikely, above all a unit that is off by 1000.

Each test is on a ratio, so that it holds at any voltage level and in any currency. Each threshold lies
between what real studies give and what they give after such a slip.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from essplan.model.dated_prices import DatedPrices
from essplan.model.economics import Economics
from essplan.model.network import Network
from essplan.model.relief_prices import finite_prices
from essplan.model.scenarios import KINDS, Forecast, Scenarios
from essplan.model.storage import Site

Powers = NDArray[np.complex128]  # kW + j kvar

_SLIP = "A unit may be off by 1000:"


class _Stress(NamedTuple):
    """What the extreme steps do to a lossless grid."""

    loading: float  # the highest share of a rating; NaN if a branch at the slack bus has none
    branch: str
    voltage_change: float  # in per unit
    bus: str


def unlikely_values(
    network: Network,
    prosumption: Scenarios | Forecast,
    sites: Sequence[Site],
    economics: Economics,
) -> Iterator[str]:
    extremes = _extreme_steps(prosumption)
    peak_kw = float(abs(extremes.real).sum(axis=1).max())
    if not extremes.any():
        yield "The prosumption is zero throughout."
    else:
        yield from _powers_against_grid(network, prosumption.bus, extremes)
        yield from _reactive_power(network, extremes, peak_kw)
        yield from _sizes(sites, peak_kw)
    if isinstance(prosumption, Forecast):
        yield from _signs(prosumption)
    yield from _prices(sites, economics)


def unlikely_year(days_per_year: Mapping[str, float]) -> Iterator[str]:
    if days_per_year and not 350 <= (days := sum(days_per_year.values())) <= 367:
        yield (
            f"prosumption.days_per_year adds up to {days:g}, not 365. "
            "Yearly figures and costs count just that many days."
        )


def _extreme_steps(prosumption: Scenarios | Forecast) -> Powers:
    """Net consumption [step, column] in the steps with the lowest and the highest totals."""
    columns = len(prosumption.bus)
    sign = np.ones(columns)
    if isinstance(prosumption, Forecast):
        sign[np.array(prosumption.kind) != "load"] = -1
    p_kw, q_kvar = prosumption.p_kw.reshape(-1, columns), prosumption.q_kvar.reshape(-1, columns)
    totals = [np.einsum("sc,c->s", power, sign) for power in (p_kw, q_kvar)]
    steps = [step for total in totals for step in (total.argmin(), total.argmax())]
    return np.asarray(sign * (p_kw[steps] + 1j * q_kvar[steps]))


def _stress(network: Network, buses: Sequence[str], extremes: Powers) -> _Stress:
    flow = np.zeros((len(network.bus), len(extremes)), complex)
    np.add.at(flow, network.nodes(buses), extremes.T)
    for node in range(len(flow) - 1, 0, -1):
        flow[network.parent[node]] += flow[node]
    change = network.r[:, None] * flow.real + network.x[:, None] * flow.imag
    for node in range(1, len(flow)):
        change[node] += change[network.parent[node]]
    loading = abs(flow).max(axis=1) / np.maximum(network.rating_top, 1e-9)
    largest_change = abs(change).max(axis=1)
    branch, bus = int(loading.argmax()), int(largest_change.argmax())
    telling = loading[branch] > 1 or np.isfinite(network.rating_top[network.parent == 0]).all()
    return _Stress(
        loading[branch] if telling else np.nan, network.branch[branch], largest_change[bus], network.bus[bus]
    )


def _powers_against_grid(network: Network, buses: Sequence[str], extremes: Powers) -> Iterator[str]:
    stress, by_column = _stress(network, buses, extremes), abs(extremes).max(axis=0)
    largest = f"The largest power is {by_column.max():,.6g} kVA, at bus {buses[int(by_column.argmax())]}."
    if stress.loading > 10:
        yield (
            f"The prosumption would load {stress.branch} to {stress.loading:,.0f} times its rating. "
            f"{largest} {_SLIP} are the powers in W, or the ratings in kA?"
        )
    elif stress.voltage_change > 0.5:
        yield (
            f"The prosumption would move the voltage at bus {stress.bus} by {stress.voltage_change:,.1f} "
            f"pu. {largest} {_SLIP} are the powers in W, or the impedances in milliohms?"
        )
    elif stress.loading < 0.002:
        yield (
            f"The prosumption loads no branch above {100 * stress.loading:.2g}% of its rating. {largest} "
            f"{_SLIP} are the powers in MW, the ratings too high, or grid.nominal_kv in volts?"
        )
    elif 0 < stress.voltage_change < (1e-4 if np.isnan(stress.loading) else 2e-5):
        yield (
            f"The prosumption moves no voltage by more than {stress.voltage_change:.1g} pu. {largest} "
            f"{_SLIP} are the powers in MW, or the impedances too small?"
        )


def _reactive_power(network: Network, extremes: Powers, peak_kw: float) -> Iterator[str]:
    peak_kvar = abs(extremes.imag).sum(axis=1).max()
    if peak_kvar > 20 * peak_kw:
        yield (
            f"Reactive power reaches {peak_kvar:,.6g} kvar, and active power only {peak_kw:,.6g} kW. "
            f"{_SLIP} is q_kvar in var, or p_kw in MW?"
        )
    charging_kvar = (network.b_top + network.b_bottom).sum()
    if charging_kvar > 2 * (rating := network.rating_top[network.parent == 0].sum()):
        yield (
            f"The lines' charging of {charging_kvar:,.0f} kvar is far past the {rating:,.0f} kVA that can "
            f"leave the slack bus. {_SLIP} is b_us in nanosiemens, or max_a in kA?"
        )


def _sizes(sites: Sequence[Site], peak_kw: float) -> Iterator[str]:
    for size, large_unit, small_unit in (("power_kva", "MVA", "VA"), ("energy_kwh", "MWh", "Wh")):
        most = max((getattr(site, f"max_{size}") for site in sites), default=np.inf)
        least = min((getattr(site, f"min_{size}") for site in sites), default=0)
        beside = f"beside a peak prosumption of {peak_kw:,.6g} kW. {_SLIP}"
        if most < 0.003 * peak_kw:
            yield f"storage.max_{size} is only {most:,.6g}, {beside} is it in {large_unit}?"
        if least > 20 * peak_kw:
            yield f"storage.min_{size} is as much as {least:,.6g}, {beside} is it in {small_unit}?"


def _signs(forecast: Forecast) -> Iterator[str]:
    energy = forecast.p_kw.sum(axis=(0, 1))
    for kind in KINDS:
        if energy[np.array(forecast.kind) == kind].sum() < 0:
            yield (
                f"The forecast's {kind} is negative on the whole. "
                "Load is positive when consuming; pv and generation are positive when producing."
            )


def _largest(prices: float | Mapping[str, float | Sequence[float]] | DatedPrices | None) -> float:
    if isinstance(prices, DatedPrices):
        return float(np.nanmax(abs(prices.per_mwh)))
    if isinstance(prices, Mapping):
        return max(float(np.abs(day).max()) for day in prices.values())
    return prices or 0.0


def _prices(sites: Sequence[Site], economics: Economics) -> Iterator[str]:
    per_kwh = min((site.cost_per_kwh for site in sites), default=0)
    per_kva = min((site.cost_per_kva for site in sites), default=0)
    # With the largest believable ratio of a kWh of capacity to a MWh of each kind of energy.
    prices = {
        "imbalance_per_mwh": (_largest(economics.imbalance_per_mwh), 100),
        "losses_per_mwh": (economics.losses_per_mwh, 300),
        "unserved_per_mwh": (max(finite_prices(economics.unserved_per_mwh), default=None), 5),
    }
    low = [f"economics.{key} ({x:,.6g})" for key, (x, ratio) in prices.items() if x and per_kwh > ratio * x]
    if low:
        yield (
            f"storage.cost_per_kwh ({per_kwh:,.6g}) is very high beside {' and '.join(low)}. "
            f"{_SLIP} storage is priced per kWh, and energy per MWh."
        )
    wear = max((site.wear_per_mwh for site in sites), default=0)
    for key, price, share in (
        ("economics.energy_prices", _largest(economics.energy_prices), 0.02),
        ("storage.wear_per_mwh", wear, 0.002),
    ):
        if 0 < price < share * economics.losses_per_mwh:
            yield (
                f"{key} is at most {price:,.6g}, beside economics.losses_per_mwh "
                f"({economics.losses_per_mwh:,.6g}). {_SLIP} is it per kWh?"
            )
    if economics.peak_per_kw_year > 100 * economics.losses_per_mwh:
        yield (
            f"economics.peak_per_kw_year ({economics.peak_per_kw_year:,.6g}) is very high beside "
            f"economics.losses_per_mwh ({economics.losses_per_mwh:,.6g}). {_SLIP} is it per MW?"
        )
    if per_kwh and per_kva > 100 * per_kwh:
        yield (
            f"storage.cost_per_kva ({per_kva:,.6g}) is very high beside storage.cost_per_kwh "
            f"({per_kwh:,.6g}). {_SLIP} is it per MVA?"
        )
