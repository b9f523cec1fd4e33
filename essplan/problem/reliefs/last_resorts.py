"""Shedding load and curtailing generation."""

from collections.abc import Iterator

from essplan.model.study import Study, relief_prices
from essplan.problem.reliefs.relief import Relief


def last_resorts(study: Study) -> Iterator[Relief]:
    prices = relief_prices(study)
    yield Relief(
        lowers="load",
        price=prices.unserved / 1000,
        cost_term="unserved_cost",
        energy_term="unserved_mwh_per_year",
    )
    yield Relief(
        lowers="export",
        price=prices.curtailment / 1000,
        cost_term="curtailment_cost",
        energy_term="curtailed_mwh_per_year",
    )
