"""A study once some of its options stand."""

from collections import defaultdict
from collections.abc import Iterable
from copy import copy
from dataclasses import replace

from essplan.model.grid.options import InverterChange, Option, changed_grid
from essplan.model.inverters import Inverters
from essplan.model.network import Network
from essplan.model.offers.network_edits import network_edits
from essplan.model.offers.standing import Standing, after
from essplan.model.result import BuiltOption
from essplan.model.study import Study, study_options


def built_study(study: Study, standing: Standing) -> Study:
    """With the grid and the inverters as built, and no reinforcement on offer. It is not checked again."""
    built = copy(study)
    vars(built).pop("warnings", None)
    built._set(grid=changed_grid(study.grid, standing.changes), inverters=built_inverters(study, standing))
    built._set(reinforcement=None, _options=())
    return built


def built_network(study: Study, standing: Standing) -> Network:
    """The network of `built_study`, many times as fast. Its branches keep today's names."""
    if not standing:
        return study.grid.network
    return network_edits(study.grid, study_options(study)).network(standing.changes)


def built_inverters(study: Study, standing: Standing) -> Inverters | None:
    for change in standing.changes:
        if isinstance(change, InverterChange):
            return replace(study.inverters or Inverters(), control=change.control)
    return study.inverters


def standing_in(
    study: Study, built: Iterable[BuiltOption], year: float, future: str | None = None
) -> Standing:
    """What a plan's reinforcements leave standing in that year and future."""
    offered = {option.name: option for option in study_options(study)}
    by_year = defaultdict(list)
    for one in built:
        if one.year <= year and one.future in (None, future):
            by_year[one.year].append(offered[one.name])
    standing = Standing()
    for start in sorted(by_year):
        standing = after(standing, by_year[start])
    return standing


def standing_options(study: Study, standing: Standing) -> list[Option]:
    """Each with only those of its changes that no later option has replaced."""
    changes, options = defaultdict(list), study_options(study)
    for index, change in standing.values():
        changes[index].append(change)
    return [replace(options[index], changes=tuple(changes[index])) for index in sorted(changes)]
