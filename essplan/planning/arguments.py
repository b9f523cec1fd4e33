"""Checks the study, the batteries and the options that a caller names."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.options import Option, reinforced
from essplan.model.offers.built import standing_in
from essplan.model.offers.purchases import purchases
from essplan.model.offers.standing import Standing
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
        _check_future(study, battery.future, battery.year, f"The battery at bus {battery.bus}")
    places = [(known[battery.bus], battery.year, battery.future) for battery in chosen]
    for index, battery in enumerate(chosen):
        if places[index] in places[:index]:
            raise InputError(f"There are two batteries at bus {battery.bus}. Give one, of their total size.")
    # An enlargement may call its bus by another of its names.
    name_of = {known[battery.bus]: battery.bus for battery in reversed(chosen)}
    return tuple(replace(battery, bus=name_of[known[battery.bus]]) for battery in chosen)


def checked_reinforcements(study: Study, given: object) -> tuple[BuiltOption, ...]:
    """From names, pairs or a mapping of name and year, or a result's own entries. They are priced anew."""
    entries = given.items() if isinstance(given, Mapping) else checks.sequence(given, "reinforcements")
    on_offer = {option.name: option for option in study_options(study)}
    stages: dict[tuple[int, str | None], list[Option]] = defaultdict(list)
    for entry in entries:
        future = entry.future if isinstance(entry, BuiltOption) else None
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
        _check_future(study, future, year, f"Option {name!r}")
        stages[year, future].append(on_offer[name])
    built: list[BuiltOption] = []
    for year, future in sorted(stages, key=lambda stage: (stage[0], stage[1] is None, stage[1])):
        options = stages[year, future]
        checks.distinct((option.name for option in options), "The list of reinforcements")
        if future is None and any(one.future for one in built):
            raise InputError(
                f"Option {options[0].name!r} is for every future in year {year}, when the futures have "
                "purchases of their own. List it once for each future."
            )
        reinforced(study.grid, options)  # It refuses two in one place.
        standing = standing_in(study, built, year, future)
        for option in options:
            _check_adds_something(study, standing, option, year)
        built += purchases(study, standing, options, year, future)[0]
    return tuple(built)


def _check_adds_something(study: Study, standing: Standing, option: Option, year: int) -> None:
    there = [study_options(study)[standing[slot].option] for slot in option.slots if slot in standing]
    if len(there) == len(option.slots) and all(one is option for one in there):
        raise InputError(f"Option {option.name!r} stands already in year {year}. List it once.")
    if option.family and there and there[0].family == option.family and there[0].added > option.added:
        raise InputError(
            f"Option {option.name!r} in year {year} has fewer copies than {there[0].name!r}, which stands by "
            "then. Copies add up: name the number that there are to be in all."
        )


def _check_future(study: Study, future: str | None, year: int, purchase: str) -> None:
    names = [one.name for one in study.futures]
    if future is not None and future not in names:
        remedy = checks.suggestion(future, names) if names else "Leave its future out."
        raise InputError(f"{purchase} is for future {future!r}, which the study does not have. {remedy}")
    if future is not None and not year:
        raise InputError(
            f"{purchase} is for future {future!r} in year 0, when it is not known which future comes. "
            "Leave its future out, or give a later year."
        )


def check_year(study: Study, year: int, purchase: str) -> None:
    starts = [stage.start for stage in study_stages(study)]
    if year not in starts:
        remedy = (
            f"Choose from {checks.listed(starts)}, or add it to growth.stage_years."
            if study.growth
            else 'Only a study with model = "one_cost" and a table [growth] has later stages.'
        )
        raise InputError(f"{purchase} is for year {year}, in which no stage starts. {remedy}")
