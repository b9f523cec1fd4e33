"""Checks the study, the batteries and the options that a caller names."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.options import reinforced
from essplan.model.result import BuiltOption
from essplan.model.storage import Battery
from essplan.model.study import Study, study_options, study_stages


def require_model(study: Study, model: str, call: str) -> None:
    checks.instance(study, "study", Study)
    if study.model != model:
        others = (
            "cvxpy_block1 and cvxpy_block2" if model == "one_cost" else "plan, evaluate or cvxpy_one_cost"
        )
        raise InputError(
            f'{call} needs a study with model = "{model}", and this one has "{study.model}". Use {others}.'
        )


def checked_batteries(study: Study, batteries: Iterable[Battery]) -> tuple[Battery, ...]:
    checks.instance(study, "study", Study)
    chosen: tuple[Battery, ...] = checks.sequence(batteries, "batteries")
    if chosen and not study.storage.candidates:
        raise InputError(
            "The study has no table [storage], so a battery has neither a price nor limits. Add the table, "
            "or give no battery."
        )
    known = study.grid.network.node_of
    for battery in chosen:
        checks.instance(battery, "Each of the batteries", Battery)
        if battery.bus not in known:
            raise InputError(
                f"The grid has no bus {battery.bus!r} for a battery. {checks.suggestion(battery.bus, known)}"
            )
        check_year(study, battery.year, f"The battery at bus {battery.bus}")
    purchases = [(known[battery.bus], battery.year, battery.future) for battery in chosen]
    for index, battery in enumerate(chosen):
        if purchases[index] in purchases[:index]:
            raise InputError(f"There are two batteries at bus {battery.bus}. Give one, of their total size.")
    # An enlargement may call its bus by another of its names.
    name_of = {known[battery.bus]: battery.bus for battery in reversed(chosen)}
    return tuple(replace(battery, bus=name_of[known[battery.bus]]) for battery in chosen)


def checked_reinforcements(study: Study, given: object) -> tuple[BuiltOption, ...]:
    """From names, a mapping from name to year, or a result's own entries."""
    entries = given.items() if isinstance(given, Mapping) else checks.sequence(given, "reinforcements")
    on_offer, built = {option.name: option for option in study_options(study)}, []
    for entry in entries:
        if isinstance(entry, BuiltOption):
            entry = entry.name, entry.year
        name, year = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, 0)
        name = checks.name(name, "Each of the reinforcements")
        if name not in on_offer:
            remedy = (
                checks.suggestion(name, on_offer) if on_offer else "Offer it in the table [reinforcement]."
            )
            raise InputError(f"The study has no reinforcement option {name!r}. {remedy}")
        year = checks.whole_number(year, f"The year of option {name!r}")
        check_year(study, year, f"Option {name!r}")
        built.append(BuiltOption(name=name, cost=on_offer[name].cost, year=year))
    checks.distinct((option.name for option in built), "The list of reinforcements")
    reinforced(study.grid, [on_offer[option.name] for option in built])  # It refuses two on one branch.
    return tuple(built)


def check_year(study: Study, year: int, purchase: str) -> None:
    starts = [stage.start for stage in study_stages(study)]
    if year not in starts:
        remedy = (
            f"Choose from {checks.listed(starts)}, or add it to growth.stage_years."
            if study.growth
            else 'Only a study with model = "one_cost" and a table [growth] has later stages.'
        )
        raise InputError(f"{purchase} is for year {year}, in which no stage starts. {remedy}")
