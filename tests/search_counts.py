"""Counts the work of a plan, in ways that do not depend on the machine."""

from collections import Counter
from contextlib import contextmanager
from unittest.mock import patch

from essplan.planning.one_cost.pricing import Pricer
from essplan.planning.one_cost.search.master import Master


@contextmanager
def counted():
    """Once the block has ended: its solves, interior-point iterations, masters and conic fallbacks."""
    counts, pricers, create = Counter(), [], Pricer.__init__

    def remembered(pricer, *arguments, **options):
        pricers.append(pricer)
        create(pricer, *arguments, **options)

    with (
        patch.object(Pricer, "__init__", remembered),
        patch.object(Master, "propose", autospec=True, side_effect=Master.propose) as proposals,
    ):
        yield counts
    counts["masters"] = proposals.call_count
    for pricer in pricers:
        counts.update({key: getattr(pricer, key) for key in ("solves", "iterations", "conic_fallbacks")})
