"""Contracts for flexibility: customers who turn their load down on request."""

from collections.abc import Iterator

import numpy as np

from essplan.model.study import Study
from essplan.problem.reliefs.relief import Relief


def contracts(study: Study) -> Iterator[Relief]:
    if not (offers := study.flexibility):
        return
    network = study.grid.network
    price, (most_kw, fee) = np.full(len(network.parent), np.inf), np.zeros((2, len(network.parent)))
    nodes = network.nodes(offer.bus for offer in offers)
    price[nodes] = [offer.price_per_mwh / 1000 for offer in offers]
    most_kw[nodes] = [offer.max_kw for offer in offers]
    fee[nodes] = [offer.fee_per_kw_year for offer in offers]
    yield Relief(
        lowers="load",
        price=price,
        cost_term="flexibility_cost",
        energy_term="turned_down_mwh_per_year",
        most_kw=most_kw,
        fee_per_kw_year=fee,
    )
