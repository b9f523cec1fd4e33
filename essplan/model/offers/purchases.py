"""What is paid for the options of one stage, and the jobs in which they are ordered."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from essplan.model.grid.options import BranchChange, InverterChange, Option, route_km
from essplan.model.grid.tree import Groups
from essplan.model.network import Network
from essplan.model.offers.standing import Standing
from essplan.model.result import BuiltOption, Job
from essplan.model.study import Study, study_options

_MOST_NAMES = 4


def purchases(
    study: Study, standing: Standing, options_built: Iterable[Option], year: int, future: str | None = None
) -> tuple[tuple[BuiltOption, ...], tuple[Job, ...]]:
    """`standing` is what stood before. A job's own cost is booked to its first option."""
    network, built, jobs = study.grid.network, [], []
    per_job = study.reinforcement.cost_per_job if study.reinforcement else 0.0
    for options in _grouped(network, sorted(options_built, key=lambda option: option.index)):
        copies = [option.added - copies_standing(study, standing, option) for option in options]
        costs = [price(study, standing, option) for option in options]
        costs[0] += per_job * len(_run_starts(network, options))
        built += [
            BuiltOption(name=option.name, cost=cost, year=year, future=future)
            for option, cost in zip(options, costs, strict=True)
        ]
        equipment = (
            f"{n} × {one.equipment}" if n else one.equipment for one, n in zip(options, copies, strict=True)
        )
        jobs.append(
            Job(
                year=year,
                future=future,
                kind=options[0].kind,
                place=_place(network, options),
                equipment="; ".join(dict.fromkeys(equipment)),
                length_km=_length_km(options),
                cost=sum(costs),
                options=tuple(option.name for option in options),
            )
        )
    return tuple(built), tuple(jobs)


def price(study: Study, standing: Standing, option: Option) -> float:
    """With its trench, less the copies that stand already, and without the cost of its job."""
    have = copies_standing(study, standing, option)
    return option.trench_cost + option.cost * (1 - have / option.added if have else 1)


def copies_standing(study: Study, standing: Standing, option: Option) -> int:
    """Those of its family that the option adds to."""
    if option.family is None or (placed := standing.get(option.changes[0].slot)) is None:
        return 0
    there = study_options(study)[placed.option]
    return there.added if there.family == option.family and there.added < option.added else 0


def _grouped(network: Network, options: Sequence[Option]) -> list[list[Option]]:
    """Options whose sections share a bus go together. Any other is alone."""
    joined, groups = Groups(), defaultdict(list)
    for option in options:
        for node in option.sections:
            joined.join(f"option {option.index}", str(node))
            joined.join(str(node), str(network.parent[node]))
    for option in options:
        groups[joined.find(f"option {option.index}")].append(option)
    return list(groups.values())


def _run_starts(network: Network, options: Iterable[Option]) -> list[int]:
    """In a tree, each run of adjoining sections has one bus that is nearest to the slack bus."""
    fed = {node for option in options for node in option.sections}
    return sorted({int(network.parent[node]) for node in fed} - fed)


def _place(network: Network, options: Sequence[Option]) -> str:
    fed = {node for option in options for node in option.sections}
    if fed:
        far_ends = sorted(fed - {int(network.parent[node]) for node in fed})
        return f"from {_buses(network, _run_starts(network, options))} to {_buses(network, far_ends)}"
    (option,) = options
    if isinstance(option.changes[0], InverterChange):
        return "all inverters"
    if option.nodes:
        return " and ".join(network.branch[node] for node in sorted(option.nodes))
    return _buses(network, [change.node for change in option.changes])


def _buses(network: Network, nodes: Sequence[int]) -> str:
    names = [network.bus[node] for node in nodes]
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES - 1 :] = [f"{len(names) - _MOST_NAMES + 1} more"]
    return f"buses {', '.join(names[:-1])} and {names[-1]}" if names[1:] else f"bus {names[0]}"


def _length_km(options: Sequence[Option]) -> float | None:
    lengths = {
        change.node: route_km(change.before)
        for option in options
        for change in option.changes
        if isinstance(change, BranchChange) and change.node in option.sections
    }
    known = [km for km in lengths.values() if km is not None]
    return sum(known) if known and len(known) == len(lengths) else None
